// What the map, the table of regions and predictions show, and the controls that choose it.
import { h } from "../common/dom.js";
import { checkbox, field, numberIn, numberInput, select } from "../common/inputs.js";

export const STATISTICS = {
  mean: "Mean",
  sd: "Standard deviation",
  lower: "Lower bound (95%)",
  upper: "Upper bound (95%)",
  exceedance: "Chance of exceeding",
};

/** Fires `change` when the user changes any of them. */
export class Settings extends EventTarget {
  #statistic = select(Object.entries(STATISTICS));
  #threshold = numberInput({ placeholder: "none" });
  #clip = checkbox("Clip to regions", { checked: true });
  #target;
  #covariates;
  #time;

  constructor({ model, summary, covariates, regions, hasMap, hasOutlines, isSmooth }) {
    super();
    this.#target = select([
      ["response", model.response],
      ["field", "Spatial effect alone"],
      ["link", "Linear predictor"],
    ]);
    const times = summary.time?.times.map((time) => [String(time)]);
    this.#time = times && { column: summary.time.column, input: select(times.toReversed()) };
    this.#covariates = covariates
      .filter((covariate) => !covariate.is_coordinate && !covariate.raster)
      .map((covariate) => {
        const hasOwn = covariate.regions_with_value > 0 && (hasOutlines || !hasMap);
        // Any covariate is constant in a region with one row, so values in only a few regions are no default for a map.
        const isNeeded = !hasOwn || covariate.regions_with_value < regions.length / 2;
        const blank = isNeeded ? "needed" : "each region’s own";
        const levels = covariate.levels?.map((level) => [level]);
        return {
          name: covariate.name,
          isNeeded,
          input: levels ? select([["", `(${blank})`], ...levels]) : numberInput({ placeholder: blank }),
        };
      });
    this.node = h(
      "div.settings",
      field("Show", this.#target),
      this.#time && field(this.#time.column, this.#time.input),
      hasMap && field("Statistic", this.#statistic),
      field("Threshold", this.#threshold),
      this.#covariates.length > 0 &&
        h(
          "fieldset",
          h("legend", "Covariates"),
          this.#covariates.map(({ name, input }) => field(name, input)),
        ),
    );
    this.clipSwitch = isSmooth && hasOutlines && this.#clip.node;
    for (const node of [this.node, this.#clip.node])
      node.addEventListener("change", () => this.dispatchEvent(new Event("change")));
  }

  /** The covariates that have no value. Nothing is assumed for them: until they have, the field is shown instead. */
  get missing() {
    if (this.#target.value === "field") return [];
    return this.#covariates.filter(({ input, isNeeded }) => isNeeded && input.value === "").map(({ name }) => name);
  }

  get target() {
    return this.missing.length ? "field" : this.#target.value;
  }

  get threshold() {
    return numberIn(this.#threshold);
  }

  get lacksThreshold() {
    return this.#statistic.value === "exceedance" && this.threshold === undefined;
  }

  get statistic() {
    return this.lacksThreshold ? "mean" : this.#statistic.value;
  }

  get usesRegionValues() {
    return this.target !== "field" && this.#covariates.some(({ input }) => input.value === "");
  }

  /** Undefined in a fit without time. */
  get time() {
    return this.#time?.input.value;
  }

  /** In words, the time and what the covariates are taken to be. */
  get conditions() {
    const covariates = (this.target === "field" ? [] : this.#covariates).map(({ name, input }) =>
      input.value === "" ? `${name} as in each region` : `${name} = ${input.value}`,
    );
    return [...(this.#time ? [`${this.#time.column} = ${this.time}`] : []), ...covariates].join(", ");
  }

  valueQuery() {
    const covariates =
      this.target === "field" ? [] : this.#covariates.map(({ name, input }) => [`covariate.${name}`, input.value]);
    return { target: this.target, threshold: this.threshold, time: this.time, ...Object.fromEntries(covariates) };
  }

  surfaceQuery() {
    return { ...this.valueQuery(), clip: this.#clip.input.checked ? undefined : "none" };
  }
}
