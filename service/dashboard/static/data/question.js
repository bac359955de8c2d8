// What the controls ask of a fit at one moment. The map, the table, the panel and the files are all made from one.
import { listed, number } from "../common/format.js";
import { Quantity, TYPICAL } from "./quantity.js";

export const STATISTICS = {
  mean: "Mean",
  median: "Median",
  sd: "Standard deviation",
  lower: "Lower bound (95%)",
  upper: "Upper bound (95%)",
  exceedance: "Chance of exceeding",
  rose: "Chance that it rose",
};

export class Question {
  #context;
  #choices;

  /** `choices` are those of `PageState`. Numbers are in the page's units, and covariates without a value are "". */
  constructor(context, choices) {
    [this.#context, this.#choices] = [context, choices];
    const { show, units, since, time, statistic, threshold, scale, low, high } = choices;
    this.quantity = new Quantity(context.model, show, units, since !== undefined);
    Object.assign(this, { since, statistic, low, high, isLog: scale === "log" });
    this.time = this.quantity.variesInTime ? time : undefined;
    this.threshold = statistic === "rose" ? 0 : threshold;
    this.isChance = statistic === "exceedance" || statistic === "rose";
    /** The statistic that stands for a place in the panel, the table and the series. */
    this.centre = statistic === "median" || (choices.isSkewed && statistic !== "mean") ? "median" : "mean";
    const isOneSided = low >= this.quantity.centre || high <= this.quantity.centre;
    /** The value that has the middle colour, if one does. */
    this.colourCentre = this.isChance || statistic === "sd" || isOneSided ? undefined : this.quantity.centre;
    const own = this.quantity.needsCovariates ? askedCovariates(context) : [];
    this.covariates = own.map((covariate) => ({ ...covariate, value: choices.covariates.get(covariate.name) ?? "" }));
    /** Nothing is assumed for these, so nothing is shown until they have a value. */
    this.missing = this.covariates.filter(({ isNeeded, value }) => isNeeded && value === "").map(({ name }) => name);
    this.usesRegionValues = this.covariates.some(({ value }) => value === "");
  }

  with(changes) {
    return new Question(this.#context, { ...this.#choices, ...changes });
  }

  /** With the median for the mean, if the service warns that means mislead and the user has not asked for them. */
  heeding(warnings) {
    if (!warnings.some(({ code }) => code === "mean_from_variance")) return this;
    const givesWay = this.statistic === "mean" && !this.#choices.insistsOnMean;
    return this.with({ isSkewed: true, statistic: givesWay ? "median" : this.statistic });
  }

  /** The same choices, put to another fit of the same quantity. */
  of(context) {
    return new Question(context, this.#choices);
  }

  /** What the user has to give before there are values, if anything. */
  get obstacle() {
    return this.missing.length
      ? `To see ${this.#context.model.response}, give a value for ${listed(this.missing)}.`
      : null;
  }

  /** The same, before there is a map. */
  get mapObstacle() {
    if (this.obstacle) return this.obstacle;
    if (this.isChance)
      return this.threshold === undefined ? "Set a threshold to map the chance of being above it." : null;
    if (this.low >= this.high) return "The colours’ lowest value must lie below their highest.";
    return this.isLog && (this.low <= 0 || this.high <= 0) ? "A log scale needs a range above 0." : null;
  }

  get title() {
    const { title } = this.quantity;
    return this.since === undefined ? title : `${title}: change since ${this.#context.axis.label(this.since)}`;
  }

  get chanceTitle() {
    return this.quantity.isChange && this.threshold === 0 ? STATISTICS.rose : `Chance above ${exactly(this.threshold)}`;
  }

  get statisticTitle() {
    return this.isChance ? this.chanceTitle : STATISTICS[this.statistic];
  }

  get caption() {
    return this.title + this.conditions;
  }

  /** Means over areas are of the readings themselves, also where a point's value is their median. */
  get areaCaption() {
    return this.caption.replace(TYPICAL, "");
  }

  /** To follow a title: the time, and what the covariates are taken to be. */
  get conditions() {
    const when = this.time !== undefined && `at ${this.#context.axis.title(this.time)}`;
    const rasters = this.quantity.needsCovariates ? Object.keys(this.#context.model.rasters) : [];
    const given = [
      ...this.covariates.map(({ name, value }) => (value === "" ? `${name} as in each region` : `${name} = ${value}`)),
      ...(rasters.length ? [`${listed(rasters)} as in the raster${rasters.length > 1 ? "s" : ""}`] : []),
    ];
    return (when ? `, ${when}` : "") + (given.length ? `, with ${given.join(", ")}` : "");
  }

  /** Observations are pooled whatever their covariates, which the values beside them are not. */
  get observedLabel() {
    const given = this.covariates.filter(({ value }) => value !== "").map(({ name }) => name);
    return this.quantity.observedLabel + (given.length ? `, whatever the ${listed(given)}` : "");
  }

  /** The options of a request's body. */
  get body() {
    const { target, term } = this.quantity;
    const given = this.covariates.filter(({ value }) => value !== "").map(({ name, value }) => [name, value]);
    const threshold = this.quantity.unscaled(this.threshold);
    return { target, term, time: this.time, since: this.since, threshold, covariates: Object.fromEntries(given) };
  }

  get valueQuery() {
    const { covariates, ...options } = this.body;
    return {
      ...options,
      ...Object.fromEntries(Object.entries(covariates).map(([name, value]) => [`covariate.${name}`, value])),
    };
  }

  /** Over a surface, a region's value is its mean: that at its centre may be far from it. */
  get regionQuery() {
    return { ...this.valueQuery, support: this.#context.regionSupport === "area" ? "area" : undefined };
  }

  /** A report has no linear predictor. It finds out for itself that the response lacks a covariate, and says so. */
  get reportQuery() {
    if (this.#choices.isStandingIn || this.quantity.target === "link")
      return this.with({ show: "response", isStandingIn: false, statistic: "mean", threshold: undefined }).reportQuery;
    const { target, threshold, ...query } = this.valueQuery;
    const key = this.quantity.isChange ? "change_threshold" : "threshold";
    return { ...query, target: this.quantity.isResponse ? undefined : target, [key]: threshold };
  }

  get surfaceQuery() {
    return { ...this.valueQuery, clip: this.#choices.isClipped ? undefined : "none" };
  }

  get tileQuery() {
    const threshold = this.isChance ? this.body.threshold : undefined;
    return { ...this.surfaceQuery, threshold, statistic: this.isChance ? "exceedance" : this.statistic };
  }
}

const exactly = (value) => (Number(value.toPrecision(4)) === value ? number(value) : String(value));

/** The covariates that a user may give a value for, and whether each `isNeeded` for want of the regions' own. */
export function askedCovariates({ covariates, regions, hasOutlines, hasMap }) {
  return covariates
    .filter((covariate) => !covariate.is_coordinate && !covariate.raster)
    .map(({ name, levels, regions_with_value }) => {
      const hasOwn = regions_with_value > 0 && (hasOutlines || !hasMap);
      // Any covariate is constant in a region with one row, so values in only a few regions are no default for a map.
      return { name, levels, isNeeded: !hasOwn || regions_with_value < regions.length / 2 };
    });
}
