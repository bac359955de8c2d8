// The response, its family, the field and the covariates.
import { TITLES } from "../common/controls.js";
import { fill, h } from "../common/dom.js";
import { checkbox, choose, field, numberIn, numberInput, offer, reveal, select, valueOf } from "../common/inputs.js";
import { FAMILIES, TIME_FORMATS } from "../common/words.js";
import { covariatesList, isTicked } from "./covariates_list.js";
import { disaggregation } from "./disaggregation.js";
import { isOnMesh } from "./mesh.js";
import { timeTerms } from "./time_terms.js";

const STEPS = [
  ["", "(as in the data)"],
  ...["day", "week", "month", "quarter", "year"].map((step) => [step, `By ${step}`]),
];
// A column with more levels than this is no stratum.
const MOST_LEVELS = 40;
// What was chosen for one response says nothing of another.
const OF_THE_RESPONSE = "family trials exposure standard_error standardise censored_below zero_inflated"
  .split(" ")
  .map((key) => `/model/${key}`);
// These sum to zero in each piece of the map.
const INTRINSIC = ["icar", "bym", "bym2"];
const asOption = ({ name, isWide }) => [name, isWide ? `${name} (a column for each time)` : name];
const NO_MODEL = { field: {} };

/** `advice` is shown under the response, and `onBasis` is told when that or its kind is changed. */
export function modelStep(draft, advice, onBasis) {
  const at = (key, attributes) => ({ name: `/model/${key}`, ...attributes });
  const response = select([], at("response", { required: true, onchange: changeResponse }));
  const [family, type, kernel, pieces] = ["family", "field/type", "field/kernel", "field/pieces"].map((key) =>
    select(Object.entries(TITLES[`/model/${key}`]), at(key)),
  );
  family.addEventListener("change", () => onBasis?.());
  const sizes = Object.fromEntries(
    ["trials", "exposure", "standard_error"].map((key) => [key, select([], at(key, { required: key === "trials" }))]),
  );
  const [time, step] = [select([], at("time")), select(STEPS, at("time_step"))];
  const timeFormat = select([["", "(tell from the column)"], ...Object.entries(TIME_FORMATS)], at("time_format"));
  const censored = numberInput(at("censored_below"));
  const cutoff = numberInput(at("cutoff_km", { min: 0, placeholder: "none" }));
  const mesh = checkbox("Draw the surface on a mesh", at("field/mesh"));
  const spacing = numberInput(at("field/spacing_km", { min: 0, placeholder: "automatic" }));
  const drop = checkbox("Leave out rows that lack a covariate", at("missing"));
  const zeros = checkbox("Allow extra zeros", at("zero_inflated"));
  const sampler = {
    draws: numberInput({ min: 10, step: 1, placeholder: "until converged" }),
    folds: numberInput({ min: 2, max: 20, step: 1, placeholder: "none" }),
    forecast_steps: numberInput({ min: 1, step: 1, placeholder: "none" }),
    seed: numberInput({ min: 0, step: 1, placeholder: "0" }),
  };
  for (const [key, input] of Object.entries(sampler)) input.name = `/sampler/${key}`;
  const [covariates, inTime, cells] = [covariatesList(), timeTerms(), disaggregation(draft)];
  const [strataList, termList] = [h("div.covariates"), h("div.covariates")];
  const strataBox = h(
    "fieldset",
    h("legend", "Strata (optional)"),
    h(
      "small",
      "Where a row is one group, such as an age and sex. Expected counts are worked out, and the map shows relative risk.",
    ),
    strataList,
  );
  const termBox = h("fieldset", { hidden: true }, h("legend", "Further terms"), termList);
  /** What lies under the draft's choices: a suggestion, or an earlier fit's. What no control stands for carries over. */
  let [base, baseSampler] = [NO_MODEL, {}];
  let [candidates, strata, otherTerms, geography] = [[], [], [], {}];

  const choices = h(
    "div.stack",
    h(
      "div.fields",
      field("Kind of response", family),
      field("Trials", sizes.trials, "How many were examined in each row."),
      field("Exposure", sizes.exposure, "Population or expected counts, to map a rate."),
      field("Known standard error", sizes.standard_error, "For survey estimates that come with one."),
      field("Time", time, "Years or dates, for a map that changes."),
      field("Read times as", timeFormat),
      field("Time step", step, "To pool finer dates."),
      field("Spatial effect", type),
      field("Kernel", kernel, "How smooth the surface is."),
    ),
    cells.nodes,
    strataBox,
    h("fieldset", h("legend", "Covariates (optional)"), covariates.node, drop.node),
    termBox,
    h(
      "details",
      h("summary", "More options"),
      h(
        "div.fields",
        inTime.fields,
        field("Empty cells are below", censored, "For counts that were suppressed, or a limit of detection."),
        field("Merge places within, km", cutoff, "Any finer pattern then counts as noise."),
        field("Separate pieces", pieces, "Where the map falls into parts that do not touch."),
        field("Draws a chain", sampler.draws),
        field("Cross-validation folds", sampler.folds),
        field("Times held out to test forecasts", sampler.forecast_steps),
        field("Seed", sampler.seed),
        zeros.node,
        mesh.node,
        field("Mesh spacing, km", spacing, "Any finer pattern then counts as noise."),
      ),
    ),
  );
  const node = h(
    "div.stack",
    { onchange: arrange },
    h("div.fields", field("Response", response, "The column to map.")),
    advice,
    choices,
  );
  const chosenStrata = () => strata.filter(({ box }) => isTicked(box)).map(({ name }) => name);

  const fieldType = () => (cells.isChosen() ? "gp" : type.value);

  function arrange() {
    const { sizeColumn, canBeCensored, isCount } = FAMILIES[family.value];
    const isByCell = cells.arrange(Boolean(geography.hasGraph) && isCount && sizeColumn === "exposure");
    for (const [name, control] of Object.entries(sizes)) reveal(control, name === sizeColumn && !isByCell);
    for (const control of [time, type]) reveal(control, !isByCell);
    reveal(mesh.input, fieldType() === "gp" && !isByCell);
    reveal(spacing, isTicked(mesh));
    reveal(kernel, fieldType() === "gp" && !isTicked(mesh));
    reveal(pieces, INTRINSIC.includes(fieldType()));
    reveal(cutoff, fieldType() === "gp" && !isByCell && !isTicked(mesh));
    reveal(censored, canBeCensored);
    reveal(zeros.input, isCount && family.value !== "bernoulli");
    reveal(step, Boolean(valueOf(time)));
    for (const control of [timeFormat, sampler.forecast_steps]) reveal(control, Boolean(valueOf(time)));
    inTime.arrange(Boolean(valueOf(time)));
    const taken = [response.value, sizeColumn && valueOf(sizes[sizeColumn]), valueOf(time)];
    for (const { name, box } of strata) reveal(box.input, Boolean(valueOf(sizes.exposure)) && !taken.includes(name));
    strataBox.hidden = strata.every(({ box }) => box.input.disabled);
    covariates.arrange([...taken, ...chosenStrata()]);
  }

  function changeResponse() {
    if (!onBasis) return;
    draft.forget(OF_THE_RESPONSE);
    onBasis();
  }

  /** Offer some columns, as an inspection describes them. */
  function use(all, placed) {
    geography = placed;
    const columns = all.filter(({ kind }) => kind !== "empty");
    const free = columns.filter(({ name, kind }) => kind !== "raster" && !geography.placeColumns.includes(name));
    const numbers = (blank) => [["", blank], ...free.filter(({ kind }) => kind !== "text").map(asOption)];
    for (const control of [response, ...Object.values(sizes)])
      offer(control, numbers(control.required ? "(choose a column)" : "(none)"));
    offer(time, [["", "(none)"], ...free.map(({ name }) => [name])]);
    candidates = free;
    covariates.use(columns);
    draw();
  }

  /** Lay a model under the user's choices, or with null take the last one away. */
  function propose(model, options = {}) {
    [base, baseSampler] = [model ?? NO_MODEL, options];
    draw();
  }

  function draw() {
    const { hasPoints, hasGraph } = geography;
    choose(family, base.family ?? "gaussian");
    choose(type, base.field.type ?? (hasPoints ? "gp" : hasGraph ? "bym2" : "iid"));
    choose(kernel, base.field.kernel ?? "matern32");
    choose(pieces, base.field.pieces ?? "shared");
    for (const [key, control] of Object.entries({ response, ...sizes, time })) choose(control, base[key], "");
    choose(timeFormat, base.time_format, "");
    choose(step, base.time_step, "");
    censored.value = typeof base.censored_below === "number" ? base.censored_below : "";
    censored.placeholder = typeof base.censored_below === "string" ? `as in ${base.censored_below}` : "";
    cutoff.value = base.cutoff_km ?? "";
    mesh.input.checked = isOnMesh(base.field);
    spacing.value = base.field.spacing_km ?? "";
    zeros.input.checked = Boolean(base.zero_inflated);
    drop.input.checked = base.missing === "drop";
    for (const [key, input] of Object.entries(sampler)) input.value = baseSampler[key] ?? "";
    cells.set(base);
    drawStrata(base.standardise?.by ?? []);
    drawOtherTerms([...covariates.set(base), ...inTime.set(base)]);
    draft.restore(node);
    arrange();
  }

  function drawStrata(proposed) {
    const couldBe = ({ kind, distinct }) => ["text", "binary", "count"].includes(kind) && distinct <= MOST_LEVELS;
    strata = candidates
      .filter((column) => couldBe(column) || proposed.includes(column.name))
      .map(({ name }) => {
        const attributes = { "aria-label": `Strata by ${name}`, checked: proposed.includes(name) };
        return { name, box: checkbox(name, at(`standardise/by/${name}`, attributes)) };
      });
    fill(
      strataList,
      strata.map(({ box }) => h("div", box.node)),
    );
  }

  function drawOtherTerms(shown) {
    const box = (name, { type }) => checkbox(`${name} (${type})`, at(`kept_terms/${name}`, { checked: true }));
    otherTerms = Object.entries(base.terms ?? {})
      .filter(([name]) => !shown.includes(name))
      .map(([name, term]) => ({ name, term, box: box(name, term) }));
    fill(
      termList,
      otherTerms.map(({ box }) => h("div", box.node)),
    );
    termBox.hidden = !otherTerms.length;
  }

  function fieldSpec() {
    const chosen = { type: fieldType(), kernel: valueOf(kernel), pieces: valueOf(pieces) };
    const spatial = { ...(fieldType() === base.field.type && base.field), ...chosen };
    if (isTicked(mesh)) {
      const without = { anisotropy: undefined, jitter: undefined };
      return { ...spatial, ...without, approximation: "mesh", spacing_km: numberIn(spacing) };
    }
    return isOnMesh(spatial) ? { ...spatial, approximation: undefined, spacing_km: undefined } : spatial;
  }

  function spec() {
    const spatial = fieldSpec();
    const { terms, ...regression } = covariates.spec();
    const kept = otherTerms.filter(({ box }) => isTicked(box)).map(({ name, term }) => [name, term]);
    const by = chosenStrata();
    const limitColumn = typeof base.censored_below === "string" ? base.censored_below : undefined;
    const model = {
      ...base,
      family: family.value,
      response: response.value,
      field: spatial,
      time: valueOf(time),
      time_format: valueOf(timeFormat),
      time_step:
        valueOf(step) ??
        (valueOf(time) === base.time && typeof base.time_step === "number" ? base.time_step : undefined),
      standardise: by.length
        ? { by, rates: String(by) === String(base.standardise?.by) ? base.standardise.rates : undefined }
        : undefined,
      ...regression,
      terms: { ...terms, ...inTime.spec(time.value, spatial), ...Object.fromEntries(kept) },
      censored_below: censored.disabled ? undefined : (numberIn(censored) ?? limitColumn),
      cutoff_km: cutoff.disabled ? undefined : numberIn(cutoff),
      zero_inflated: isTicked(zeros) || undefined,
      missing: drop.input.checked ? "drop" : undefined,
      ...Object.fromEntries(Object.entries(sizes).map(([key, control]) => [key, valueOf(control)])),
    };
    const options = Object.entries(sampler).map(([name, input]) => [
      name,
      input.disabled ? undefined : numberIn(input),
    ]);
    return { model, sampler: Object.fromEntries(options) };
  }

  /** Whether a covariate or a term reads a column, by itself or in a product or a function. */
  function reads(column) {
    const { covariates, field, terms } = spec().model;
    const names = [...covariates, ...[field, ...Object.values(terms)].flatMap(({ over, by }) => [over, by])];
    return names.some((name) => name === column || name?.split(/[:()]/).includes(column));
  }
  return {
    node,
    use,
    propose,
    spec,
    reads,
    isByCell: cells.isChosen,
    withPopulation: cells.withPopulation,
  };
}
