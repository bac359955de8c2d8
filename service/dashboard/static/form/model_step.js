// The response, its family, the field and the covariates.
import { fill, h } from "../common/dom.js";
import { checkbox, field, numberIn, numberInput, offer, reveal, select } from "../common/inputs.js";
import { FAMILIES, FIELDS, KERNELS } from "../common/words.js";

const FAMILY_BY_KIND = { binary: "bernoulli", count: "poisson", proportion: "beta", number: "gaussian" };

export function modelStep() {
  const response = select([], { required: true, onchange: suggestFamily });
  const family = select(Object.entries(FAMILIES).map(([name, { title }]) => [name, title]));
  const [type, kernel] = [FIELDS, KERNELS].map((words) => select(Object.entries(words)));
  const sizes = { trials: select([], { required: true }), exposure: select([]), standard_error: select([]) };
  const time = select([]);
  const censored = numberInput();
  const drop = checkbox("Leave out rows that lack a covariate");
  const sampler = {
    draws: numberInput({ min: 10, step: 1, placeholder: "until converged" }),
    folds: numberInput({ min: 2, max: 20, step: 1, placeholder: "none" }),
    seed: numberInput({ min: 0, step: 1, placeholder: "0" }),
  };
  const list = h("div.covariates");
  let [columns, covariates, isFieldChosen] = [[], [], false];
  type.addEventListener("change", () => (isFieldChosen = true));

  const node = h(
    "div.stack",
    { onchange: showWhatApplies },
    h(
      "div.fields",
      field("Response", response, "The column to map."),
      field("Kind of response", family),
      field("Trials", sizes.trials, "How many were examined in each row."),
      field("Exposure", sizes.exposure, "Population or expected counts, to map a rate."),
      field("Known standard error", sizes.standard_error, "For survey estimates that come with one."),
      field("Time", time, "Years or dates, for a map that changes."),
      field("Spatial effect", type),
    ),
    h("fieldset", h("legend", "Covariates (optional)"), list),
    h(
      "details",
      h("summary", "More options"),
      h(
        "div.fields",
        field("Kernel", kernel),
        field("Empty cells are below", censored, "For counts that were suppressed, or a limit of detection."),
        field("Draws a chain", sampler.draws),
        field("Cross-validation folds", sampler.folds),
        field("Seed", sampler.seed),
        drop.node,
      ),
    ),
  );

  function suggestFamily() {
    family.value = FAMILY_BY_KIND[columns.find(({ name }) => name === response.value)?.kind] ?? family.value;
  }

  function showWhatApplies() {
    const size = FAMILIES[family.value].sizeColumn;
    for (const [name, control] of Object.entries(sizes)) reveal(control, name === size);
    reveal(kernel, type.value === "gp");
    reveal(censored, FAMILIES[family.value].canBeCensored);
    for (const { name, used, category, kind } of covariates) {
      reveal(used.input, ![response.value, sizes[size]?.value, time.value].includes(name));
      reveal(category.input, kind === "count" && isTicked(used));
    }
  }

  function useGeography({ hasPoints, hasGraph }) {
    if (!isFieldChosen) type.value = hasPoints ? "gp" : hasGraph ? "bym2" : "iid";
    showWhatApplies();
  }

  /** Choices are kept where the new files still have their columns. */
  function use(inspection, geography) {
    columns = inspection.observations.columns.filter(({ kind }) => kind !== "empty");
    const numbers = columns.filter(({ name, kind }) => kind !== "text" && !geography.placeColumns.includes(name));
    const choices = (blank) => [["", blank], ...numbers.map(({ name, kind }) => [name, `${name} (${kind})`])];
    offer(response, choices("(choose a column)"), response.value);
    for (const control of Object.values(sizes))
      offer(control, choices(control.required ? "(choose a column)" : "(none)"), control.value);
    const times = columns.filter(({ name }) => !geography.placeColumns.includes(name)).map(({ name }) => [name]);
    offer(time, [["", "(none)"], ...times], time.value);
    const before = new Map(covariates.map((covariate) => [covariate.name, covariate]));
    covariates = columns.map(({ name, kind }) => ({
      used: checkbox(name),
      category: checkbox("as categories", { "aria-label": `${name} as categories` }),
      ...before.get(name),
      name,
      kind,
    }));
    fill(
      list,
      covariates.map(({ used, category }) => h("div", used.node, category.node)),
    );
    useGeography(geography);
  }

  function spec() {
    const ticked = (box) => covariates.filter((covariate) => isTicked(covariate[box])).map(({ name }) => name);
    const size = FAMILIES[family.value].sizeColumn;
    const model = {
      family: family.value,
      response: response.value,
      field: { type: type.value, kernel: kernel.disabled ? undefined : kernel.value },
      time: time.value || undefined,
      covariates: ticked("used"),
      categorical: ticked("category"),
      censored_below: censored.disabled ? undefined : numberIn(censored),
      missing: drop.input.checked ? "drop" : undefined,
      ...(sizes[size]?.value && { [size]: sizes[size].value }),
    };
    return {
      model,
      sampler: Object.fromEntries(Object.entries(sampler).map(([name, input]) => [name, numberIn(input)])),
    };
  }
  return { node, use, useGeography, spec };
}

const isTicked = ({ input }) => input.checked && !input.disabled;
