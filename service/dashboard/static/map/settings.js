// The controls that choose what the map, the table of regions and predictions show.
import { h } from "../common/dom.js";
import { tidy } from "../common/format.js";
import { checkbox, choose, field, numberIn, numberInput, offer, reveal, select, valueOf } from "../common/inputs.js";
import { Quantity, showChoices, unitChoices } from "../data/quantity.js";
import { askedCovariates, STATISTICS } from "../data/question.js";
import { TimeSlider } from "./time_slider.js";

/** They start from the choices of a `PageState`, and then give it theirs. */
export class Settings {
  #context;
  #state;
  #show;
  #units;
  #since;
  #covariates;
  #statistic = select(Object.entries(STATISTICS));
  #threshold = numberInput({ placeholder: "none" });
  #thresholdUnits = h("span");
  #thresholdDoubt = h("b.flagged", { role: "status" });
  #scale = select([
    ["linear", "Linear"],
    ["log", "Log"],
  ]);
  #low = numberInput({ placeholder: "auto" });
  #high = numberInput({ placeholder: "auto" });
  #colours;
  #clip = checkbox("Clip to regions");
  /** Whether the spatial effect is shown only for want of covariates, and not by the user's choice. */
  #isStandingIn = false;
  /** Whether the mean is the user's own choice, which no warning overrules. */
  #insistsOnMean = false;
  /** The threshold and the colours belong to one quantity. Each keeps its own, in the service's units. */
  #kept = new Map();

  /** In a comparison, all the `compared` fits are asked the same: for their response, with the covariates of any. */
  constructor(context, state, compared) {
    const { model, axis, hasMap, hasOutlines, isSmooth, signal } = context;
    [this.#context, this.#state] = [context, state];
    this.#show = select(showChoices(model).slice(0, compared ? 1 : undefined));
    this.#show.addEventListener("change", () => (this.#isStandingIn = false));
    this.#statistic.addEventListener("change", () => (this.#insistsOnMean = this.#statistic.value === "mean"));
    this.#units = select(unitChoices(model));
    this.#since = select([["", "(none)"], ...(axis?.fitted ?? []).map((time) => [time, axis.label(time)])]);
    this.slider = axis && new TimeSlider(axis, state.choices.time, signal, () => this.#update());
    this.#covariates = covariateInputs(compared ?? [context]);
    this.#colours = h(
      "details.colours",
      h("summary", "Colours"),
      h("div", field("Scale", this.#scale), field("Lowest", this.#low), field("Highest", this.#high)),
    );
    this.node = h(
      "div.settings",
      h("div", field("Show", this.#show)),
      field("Units", this.#units),
      field("Change since", this.#since),
      field("Statistic", this.#statistic),
      field("Threshold", this.#threshold, [this.#thresholdUnits, this.#thresholdDoubt]),
      this.#covariates.length > 0 &&
        h(
          "fieldset",
          h("legend", "Covariates"),
          this.#covariates.map(({ name, input }) => field(name, input)),
        ),
      this.#colours,
    );
    reveal(this.#statistic, hasMap);
    this.clipSwitch = isSmooth && hasOutlines && !model.disaggregate && this.#clip.node;
    for (const node of [this.node, this.#clip.node])
      node.addEventListener("change", () => {
        this.#update();
        this.slider?.stop();
      });
    this.#restore(state.choices);
  }

  /** Those that the response needs a value for. */
  get missing() {
    return this.#covariates.filter(({ input, isNeeded }) => isNeeded && input.value === "").map(({ name }) => name);
  }

  /** Give each missing covariate the value that `typical` has for its name. */
  fillMissing(typical) {
    for (const { name, input } of this.#covariates) if (this.missing.includes(name)) input.value = typical(name) ?? "";
    this.#update();
  }

  showMedian() {
    this.#statistic.value = "median";
    this.#update();
  }

  #restore(wanted) {
    for (const { name, input } of this.#covariates) input.value = wanted.covariates.get(name) ?? "";
    for (const { input } of this.#covariates) if (input.selectedIndex < 0) input.value = "";
    choose(this.#show, wanted.show ?? (this.missing.length ? "field" : "response"));
    this.#isStandingIn = (wanted.isStandingIn || !wanted.show) && this.#show.value === "field";
    this.#insistsOnMean = wanted.insistsOnMean;
    choose(this.#units, wanted.units);
    choose(this.#since, wanted.since);
    choose(this.#statistic, wanted.statistic);
    this.#clip.input.checked = !this.clipSwitch || wanted.isClipped;
    this.#arrange();
    // The numbers of an address are meant for the quantity that it names, and for no other.
    const named = { show: this.#show, units: this.#units, since: this.#since };
    if (wanted.show && Object.entries(named).every(([key, { value }]) => (wanted[key] ?? value) === value)) {
      choose(this.#scale, wanted.scale);
      for (const [key, input] of Object.entries(this.#numbers)) input.value = wanted[key] ?? "";
      this.#colours.open = this.#low.value !== "" || this.#high.value !== "";
    }
    this.#update();
  }

  get #numbers() {
    return { threshold: this.#threshold, low: this.#low, high: this.#high };
  }

  #update() {
    if (this.#isStandingIn && !this.missing.length) [this.#show.value, this.#isStandingIn] = ["response", false];
    this.#arrange();
    this.#state.ask(this.#read());
    const { quantity, threshold } = this.#state.question;
    this.#thresholdDoubt.textContent = quantity.doubtAbout(threshold);
  }

  /** Offer only what applies to the quantity that is chosen. */
  #arrange() {
    const { model, hasMap } = this.#context;
    const level = new Quantity(model, this.#show.value);
    reveal(this.#units, level.isResponse && this.#units.length > 1);
    reveal(this.#since, level.variesInTime);
    const since = valueOf(this.#since);
    if (this.slider) {
      this.slider.node.hidden = !level.variesInTime;
      this.slider.startAfter(since);
    }
    const statistics = Object.entries(STATISTICS).filter(([name]) => name !== "rose" || since);
    if (statistics.length !== this.#statistic.length) offer(this.#statistic, statistics, this.#statistic.value);
    const statistic = this.#statistic.value;
    const quantity = new Quantity(model, this.#show.value, this.#units.value, Boolean(since));
    // The response's own name would promise counts where the map has rates.
    this.#show.options[0].textContent = new Quantity(model, "response", this.#units.value).title;
    reveal(this.#threshold, statistic !== "rose");
    reveal(this.#scale, quantity.isPositive);
    this.#thresholdUnits.textContent = since ? `Change in: ${quantity.title}` : quantity.title;
    this.#colours.hidden = !hasMap || statistic === "exceedance" || statistic === "rose";

    const key = `${this.#show.value} ${quantity.isChange}`;
    const colourKey = `${key} ${statistic === "sd"}`;
    this.#carry(this.#threshold, key, quantity.factor);
    for (const input of [this.#low, this.#high]) this.#carry(input, colourKey, quantity.factor);
    const suitsLog = quantity.suitsLog && statistic !== "sd";
    this.#carry(this.#scale, `${colourKey} ${suitsLog}`, undefined, suitsLog ? "log" : "linear");
  }

  /** Put away a control's value for the quantity that it was set for, and bring out that of the one `key` names. */
  #carry(control, key, factor, initial = "") {
    const before = this.#kept.get(control) ?? { values: new Map() };
    if (before.key === key && before.factor === factor) return;
    before.values.set(before.key, factor && control.value !== "" ? control.value / before.factor : control.value);
    const value = before.values.get(key) ?? initial;
    control.value = factor && value !== "" ? tidy(value * factor) : value;
    this.#kept.set(control, { values: before.values, key, factor });
  }

  #read() {
    return {
      show: this.#show.value,
      isStandingIn: this.#isStandingIn,
      units: this.#units.length > 1 ? this.#units.value : undefined,
      since: valueOf(this.#since),
      time: this.slider?.time,
      isPlaying: Boolean(this.slider?.isPlaying),
      statistic: valueOf(this.#statistic) ?? "mean",
      insistsOnMean: this.#insistsOnMean,
      scale: valueOf(this.#scale),
      ...Object.fromEntries(Object.entries(this.#numbers).map(([key, input]) => [key, numberIn(input)])),
      covariates: new Map(this.#covariates.map(({ name, input }) => [name, input.value])),
      isClipped: this.#clip.input.checked,
    };
  }
}

function covariateInputs(contexts) {
  return [...Map.groupBy(contexts.flatMap(askedCovariates), ({ name }) => name)].map(([name, uses]) => {
    const isNeeded = uses.some((use) => use.isNeeded);
    const blank = isNeeded ? "needed" : "each region’s own";
    const levels = uses.find((use) => use.levels)?.levels.map((level) => [level]);
    return {
      name,
      isNeeded,
      input: levels ? select([["", `(${blank})`], ...levels]) : numberInput({ placeholder: blank }),
    };
  });
}
