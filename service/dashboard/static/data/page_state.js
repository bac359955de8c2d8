// All that a page of results shows at one moment. Controls write to it; the address, the map, the cards, the downloads
// and the report's link are drawn from it.
import { addressKeeper, currentSearch, numbersIn } from "../common/address.js";
import { Question } from "./question.js";

const COVARIATE = "covariate.";
const NUMBERS = ["threshold", "low", "high"];
const SWITCHES = { graph: ["off", "on"], observations: ["off", "on"], table: [undefined, "open"] };

/** Fires `question`, `place` or `view` when that has changed. */
export class PageState extends EventTarget {
  #context;
  #keep;
  #switches;
  /** What the controls say; until they have said anything, what the address asks of them. */
  choices;
  question;
  /** The pin: `{ lon, lat }`, `{ region }` or null. */
  place;
  /** `[lon, lat, zoom]`, or null while the whole map is shown. */
  view;

  constructor(context) {
    super();
    const address = currentSearch();
    const [lon, lat] = numbersIn(address.get("at"), 2) ?? [];
    [this.#context, this.#keep] = [context, addressKeeper(context.signal)];
    this.choices = choicesIn(address);
    this.place = address.get("region") ? { region: address.get("region") } : Math.abs(lat) <= 90 ? { lon, lat } : null;
    this.view = numbersIn(address.get("view"), 3);
    const stated = Object.keys(SWITCHES).filter((key) => address.has(key));
    this.#switches = new Map(stated.map((key) => [key, address.get(key) === SWITCHES[key][1]]));
  }

  ask(choices) {
    const isFirst = !this.question;
    [this.choices, this.question] = [choices, new Question(this.#context, choices)];
    if (!isFirst) this.#announce("question");
  }

  /** Every part that could not answer the question tries again. */
  retry() {
    this.#announce("question");
  }

  pin(place) {
    this.place = place;
    this.#announce("place");
  }

  look(view) {
    this.view = view;
    this.#announce("view");
  }

  /** Whether an overlay or the table is on; undefined if the user has not said. */
  isOn(key) {
    return this.#switches.get(key);
  }

  turn(key, isOn) {
    this.#switches.set(key, isOn);
    this.#keep(this.#address);
  }

  /** Call `listener` now, and after each of these changes. */
  follow(changes, listener) {
    for (const change of changes) this.addEventListener(change, () => listener());
    listener();
  }

  #announce(change) {
    this.#keep(this.#address);
    this.dispatchEvent(new Event(change));
  }

  get #address() {
    const { place, view, choices } = this;
    return {
      ...choicesAsAddress(choices),
      region: place?.region,
      at: place?.lon === undefined ? undefined : `${place.lon},${place.lat}`,
      view: view?.map((value, at) => Number(value.toFixed(at < 2 ? 6 : 2))).join(),
      ...Object.fromEntries([...this.#switches].map(([key, isOn]) => [key, SWITCHES[key][Number(isOn)]])),
    };
  }
}

function choicesIn(address) {
  const texts = ["show", "units", "time", "since", "statistic", "scale"].map((key) => [key, address.get(key)]);
  const covariates = [...address].filter(([key]) => key.startsWith(COVARIATE));
  return {
    ...Object.fromEntries(texts),
    ...Object.fromEntries(NUMBERS.map((key) => [key, numbersIn(address.get(key), 1)?.[0]])),
    covariates: new Map(covariates.map(([key, value]) => [key.slice(COVARIATE.length), value])),
    isStandingIn: address.get("for") === "response",
    insistsOnMean: address.get("statistic") === "mean",
    isClipped: address.get("clip") !== "none",
  };
}

function choicesAsAddress(choices) {
  const { show, isStandingIn, units, time, since, statistic, insistsOnMean, scale, covariates, isClipped } = choices;
  return {
    show,
    for: isStandingIn ? "response" : undefined,
    units,
    time,
    since,
    statistic: statistic === "mean" && !insistsOnMean ? undefined : statistic,
    scale,
    ...Object.fromEntries(NUMBERS.map((key) => [key, choices[key]])),
    ...Object.fromEntries([...covariates].map(([name, value]) => [COVARIATE + name, value])),
    clip: isClipped ? undefined : "none",
  };
}
