// What a value is: its name, and the units that the page gives it in.
import { count, listed, number, tidy } from "../common/format.js";
import { FAMILIES } from "../common/words.js";

const RELATIVE = "relative";
const EXPECTED_COUNTS = /expect(ed|[^a-z]|$)|exp.?(cases|count)|^(e|exp)$/i;
const PEOPLE = /pop|people|person|birth|inhabitant|resident|pyears|at_?risk/i;
const VALUES = ["mean", "sd", "median", "lower", "upper"];
const TERM = "term:";
/** A lognormal response is the median of the readings, which would be taken for the statistic of that name. */
export const TYPICAL = "Typical ";

/** The `[value, label]` choices of what to show: the response, each term in space, and the linear predictor. */
export function showChoices(model) {
  const inSpace = Object.entries(model.terms).filter(([, { over }]) => !over);
  return [
    ["response", model.response],
    ["field", termTitle("field", model.field)],
    ...inSpace.map(([name, term]) => [TERM + name, termTitle(name, term)]),
    ["link", "Linear predictor"],
  ];
}

function termTitle(name, { by }) {
  if (by) return `Local coefficient of ${by}`;
  return name === "field" ? "Spatial effect alone" : `Term “${name}” alone`;
}

/** The `[value, label]` choices of a response's units, the likeliest first. */
export function unitChoices({ standardise, disaggregate, exposure, trials, family }) {
  const per = (factor) => [String(factor), `Per ${count(factor)}`];
  const relative = [RELATIVE, "Relative risk"];
  if (standardise) return [relative];
  if (disaggregate) return [per(100_000), per(1000), ["1", "Per person"]];
  if (trials || family === "bernoulli") return [["1", "Share (0 to 1)"], ["100", "Per cent"], per(1000), per(100_000)];
  if (!exposure) return [["1"]];
  const plain = ["1", `Per unit of ${exposure}`];
  if (EXPECTED_COUNTS.test(exposure)) return [relative, plain];
  return PEOPLE.test(exposure) ? [per(100_000), per(1000), plain] : [plain, per(1000), per(100_000), relative];
}

export class Quantity {
  /** `show` and `units` are among the choices above. `isChange` says that values are differences between two times. */
  constructor(model, show = "response", units = unitChoices(model)[0][0], isChange = false) {
    const { link } = FAMILIES[model.family];
    const isTerm = show.startsWith(TERM);
    Object.assign(this, { model, link, isChange, target: isTerm ? "term" : show });
    this.term = isTerm ? show.slice(TERM.length) : undefined;
    this.isResponse = show === "response";
    this.needsCovariates = this.isResponse || show === "link";
    /** Whether observations are in the same units. */
    this.isObservable = this.isResponse && !isChange;
    this.isRelative = this.isResponse && units === RELATIVE;
    this.factor = this.isResponse && !this.isRelative ? Number(units) : 1;
    this.isPositive = this.isObservable && link !== "identity";
    /** Ratios, and amounts whose noise grows with them, are read by their multiples. */
    this.suitsLog = this.isPositive && (this.isRelative || ["lognormal", "gamma"].includes(model.family));
    /** The value that means "no difference", if one does. */
    this.centre = isChange ? 0 : this.isRelative ? 1 : this.needsCovariates ? undefined : 0;
    this.variesInTime = Boolean(model.time && (this.needsCovariates || this.#termSpec.time));
  }

  get #termSpec() {
    return this.term ? this.model.terms[this.term] : this.model.field;
  }

  /** Of the values themselves, even where changes in them are shown. */
  get title() {
    if (this.isResponse) return this.model.family === "lognormal" ? TYPICAL + this.#units : this.#units;
    const { response, field, terms } = this.model;
    const scale = { identity: response, log: `log ${response}`, logit: `log odds of ${response}` }[this.link];
    if (this.needsCovariates) return `Linear predictor, in ${scale}`;
    // The field is not the whole pattern in space where further terms have one too.
    const others = Object.keys(terms).filter((name) => !this.term && !field.by && !terms[name].over);
    const without = others.length ? `, without ${listed(others.map((name) => `“${name}”`))}` : "";
    return `${termTitle(this.term ?? "field", this.#termSpec)}${without}, in ${scale}`;
  }

  /** Of an observation, or a mean of some. */
  get observedTitle() {
    return this.isRelative ? `${this.model.response}, observed over expected` : this.#units;
  }

  get #units() {
    const { response, trials, exposure, disaggregate, family } = this.model;
    if (this.isRelative) return `Relative risk of ${response}`;
    if (disaggregate) return `${response} per ${this.factor === 1 ? "person" : `${count(this.factor)} people`}`;
    if (trials && this.factor <= 100)
      return `${response} as a ${this.factor === 1 ? "share" : "percentage"} of ${trials}`;
    if (this.factor > 1) return `${response} per ${count(this.factor)} ${trials ?? exposure ?? "rows"}`;
    if (exposure) return `${response} per unit of ${exposure}`;
    return family === "bernoulli" ? `Probability of ${response}` : response;
  }

  /** A prediction or an aggregate, in these units. */
  scaled(found) {
    return {
      ...found,
      ...Object.fromEntries(VALUES.map((key) => [key, found[key] === null ? null : found[key] * this.factor])),
    };
  }

  /** From these units to the service's. */
  unscaled(value) {
    return value === undefined ? undefined : tidy(value / this.factor);
  }

  /** Why a threshold can tell no places apart, if it lies outside all that the values can be. */
  doubtAbout(threshold) {
    const most = this.isResponse && this.link === "logit" ? this.factor : Infinity;
    if (threshold >= most) {
      const meant = most === 1 && threshold <= 100 ? ` For ${threshold}%, give ${tidy(threshold / 100)}.` : "";
      return `No value here is above ${count(most)}.${meant}`;
    }
    return this.isPositive && threshold <= 0 ? "Every value here is above 0." : null;
  }

  /** A pool of observations, with the counts behind a rate. */
  observed({ value, total, size }) {
    if (value === null) return "censored";
    const { trials, exposure, disaggregate } = this.model;
    const shown = number(value * this.factor, Math.max(value * this.factor, this.isRelative ? 1 : 0) / 10);
    if (this.isRelative) return `${shown} (${count(total)} / ${number(Number(size.toPrecision(4)))})`;
    return trials || exposure || disaggregate
      ? `${shown} (${count(total)} / ${number(size)})`
      : number(value * this.factor);
  }

  get observedLabel() {
    return this.isRelative ? "Raw ratio (observed / expected)" : "Observed";
  }
}
