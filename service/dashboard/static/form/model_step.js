// The response, its family, the field and the covariates.
import { fill, h } from "../common/dom.js";
import { checkbox, choose, field, numberIn, numberInput, offer, reveal, select, valueOf } from "../common/inputs.js";
import { FAMILIES, FIELDS, KERNELS } from "../common/words.js";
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

/** `advice` is shown under the response, which `onResponse` is told of. */
export function modelStep(advice, onResponse) {
  const response = select([], { required: true, onchange: onResponse });
  const family = select(Object.entries(FAMILIES).map(([name, { title }]) => [name, title]));
  const [type, kernel] = [FIELDS, KERNELS].map((words) => select(Object.entries(words)));
  const sizes = { trials: select([], { required: true }), exposure: select([]), standard_error: select([]) };
  const [time, step, censored] = [select([]), select(STEPS), numberInput()];
  const cutoff = numberInput({ min: 0, placeholder: "none" });
  const [mesh, spacing] = [checkbox("Draw the surface on a mesh"), numberInput({ min: 0, placeholder: "automatic" })];
  const [drop, zeros] = [checkbox("Leave out rows that lack a covariate"), checkbox("Allow extra zeros")];
  const sampler = {
    draws: numberInput({ min: 10, step: 1, placeholder: "until converged" }),
    folds: numberInput({ min: 2, max: 20, step: 1, placeholder: "none" }),
    forecast_steps: numberInput({ min: 1, step: 1, placeholder: "none" }),
    seed: numberInput({ min: 0, step: 1, placeholder: "0" }),
  };
  const [covariates, inTime, cells] = [covariatesList(), timeTerms(), disaggregation()];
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
  /** The model that was last shown. What no control stands for is carried over from it. */
  let base = { field: {} };
  let [strata, otherTerms, isFieldChosen, isEdited] = [[], [], false, false];
  type.addEventListener("change", () => (isFieldChosen = true));

  const choices = h(
    "fieldset.stack",
    { onchange: () => (isEdited = true) },
    h(
      "div.fields",
      field("Kind of response", family),
      field("Trials", sizes.trials, "How many were examined in each row."),
      field("Exposure", sizes.exposure, "Population or expected counts, to map a rate."),
      field("Known standard error", sizes.standard_error, "For survey estimates that come with one."),
      field("Time", time, "Years or dates, for a map that changes."),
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
  let [dateColumns, hasRegions] = [[], false];

  const fieldType = () => (cells.isChosen() ? "gp" : type.value);

  function arrange() {
    const { sizeColumn, canBeCensored, isCount } = FAMILIES[family.value];
    const isByCell = cells.arrange(hasRegions && isCount && sizeColumn === "exposure");
    for (const [name, control] of Object.entries(sizes)) reveal(control, name === sizeColumn && !isByCell);
    for (const control of [time, type]) reveal(control, !isByCell);
    reveal(mesh.input, fieldType() === "gp" && !isByCell);
    reveal(spacing, isTicked(mesh));
    reveal(kernel, fieldType() === "gp" && !isTicked(mesh));
    reveal(cutoff, fieldType() === "gp" && !isByCell && !isTicked(mesh));
    reveal(censored, canBeCensored);
    reveal(zeros.input, isCount && family.value !== "bernoulli");
    reveal(step, dateColumns.includes(valueOf(time)));
    reveal(sampler.forecast_steps, Boolean(valueOf(time)));
    inTime.arrange(Boolean(valueOf(time)));
    const taken = [response.value, sizeColumn && valueOf(sizes[sizeColumn]), valueOf(time)];
    for (const { name, box } of strata) reveal(box.input, Boolean(valueOf(sizes.exposure)) && !taken.includes(name));
    strataBox.hidden = strata.every(({ box }) => box.input.disabled);
    covariates.arrange([...taken, ...chosenStrata()]);
  }

  function useGeography({ hasPoints, hasGraph }) {
    hasRegions = Boolean(hasGraph);
    if (!isFieldChosen) type.value = hasPoints ? "gp" : hasGraph ? "bym2" : "iid";
    arrange();
  }

  /** Offer some columns, as an inspection describes them. Choices are kept where the columns still are. */
  function use(all, geography) {
    const columns = all.filter(({ kind }) => kind !== "empty");
    const free = columns.filter(({ name, kind }) => kind !== "raster" && !geography.placeColumns.includes(name));
    const numbers = (blank) => [["", blank], ...free.filter(({ kind }) => kind !== "text").map(({ name }) => [name])];
    offer(response, numbers("(choose a column)"), response.value);
    for (const control of Object.values(sizes))
      offer(control, numbers(control.required ? "(choose a column)" : "(none)"), control.value);
    offer(time, [["", "(none)"], ...free.map(({ name }) => [name])], time.value);
    dateColumns = free.filter(({ kind }) => kind === "text").map(({ name }) => name);
    const before = chosenStrata();
    strata = free
      .filter(({ kind, distinct }) => ["text", "binary", "count"].includes(kind) && distinct <= MOST_LEVELS)
      .map(({ name }) => ({
        name,
        box: checkbox(name, { "aria-label": `Strata by ${name}`, checked: before.includes(name) }),
      }));
    fill(
      strataList,
      strata.map(({ box }) => h("div", box.node)),
    );
    covariates.use(columns);
    useGeography(geography);
  }

  /** Show a model that the service suggests. The user's covariates stay. */
  function suggest(model) {
    [base, isEdited] = [model, false];
    choose(response, model.response);
    choose(family, model.family);
    choose(type, model.field.type);
    choose(kernel, model.field.kernel ?? "matern32");
    for (const [name, control] of Object.entries({ ...sizes, time })) choose(control, model[name] ?? "");
    choose(step, model.time_step, "");
    for (const { name, box } of strata) box.input.checked = model.standardise?.by.includes(name) ?? false;
    censored.value = typeof model.censored_below === "number" ? model.censored_below : "";
    censored.placeholder = typeof model.censored_below === "string" ? `as in ${model.censored_below}` : "";
    cutoff.value = model.cutoff_km ?? "";
    mesh.input.checked = isOnMesh(model.field);
    spacing.value = model.field.spacing_km ?? "";
    zeros.input.checked = Boolean(model.zero_inflated);
    inTime.set(model);
    arrange();
  }

  /** Show the whole model of a fit, and its sampler's options. */
  function set(model, options) {
    isFieldChosen = true;
    cells.set(model);
    for (const [name, input] of Object.entries(sampler)) input.value = options[name] ?? "";
    suggest(model);
    drop.input.checked = model.missing === "drop";
    const shown = [...covariates.set(model), ...inTime.set(model)];
    otherTerms = Object.entries(model.terms)
      .filter(([name]) => !shown.includes(name))
      .map(([name, term]) => ({ name, term, box: checkbox(`${name} (${term.type})`, { checked: true }) }));
    fill(
      termList,
      otherTerms.map(({ box }) => h("div", box.node)),
    );
    termBox.hidden = !otherTerms.length;
    arrange();
  }

  function fieldSpec() {
    const spatial = { ...(fieldType() === base.field.type && base.field), type: fieldType(), kernel: valueOf(kernel) };
    if (isTicked(mesh)) {
      const without = { anisotropy: undefined, jitter: undefined };
      return { ...spatial, ...without, approximation: "mesh", spacing_km: numberIn(spacing) };
    }
    return isOnMesh(spatial) ? { ...spatial, approximation: undefined, spacing_km: undefined } : spatial;
  }

  function spec() {
    const { sizeColumn } = FAMILIES[family.value];
    const spatial = fieldSpec();
    const { terms, ...regression } = covariates.spec();
    const kept = otherTerms.filter(({ box }) => isTicked(box)).map(({ name, term }) => [name, term]);
    const by = chosenStrata();
    const limitColumn = typeof base.censored_below === "string" ? base.censored_below : undefined;
    const model = {
      family: family.value,
      response: response.value,
      field: spatial,
      time: valueOf(time),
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
      ...(sizeColumn && { [sizeColumn]: valueOf(sizes[sizeColumn]) }),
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
    useGeography,
    suggest,
    set,
    spec,
    isEdited: () => isEdited,
    hold: (isHeld) => (choices.disabled = isHeld),
    reads,
    isByCell: cells.isChosen,
    withPopulation: cells.withPopulation,
  };
}
