// The columns and rasters that a model may regress on, each as a line, a curve or categories.
import { fill, h } from "../common/dom.js";
import { checkbox, reveal } from "../common/inputs.js";

export function covariatesList() {
  const node = h("div.covariates");
  let entries = [];
  const ticked = (box) => entries.filter((entry) => isTicked(entry[box]));

  /** Each column has a `name` and a `kind`. */
  function use(columns) {
    const box = (name, list, words) =>
      checkbox(words, { name: `/model/${list}/${name}`, "aria-label": `${name} ${words}` });
    entries = columns.map(({ name, kind }) => ({
      used: checkbox(name, { name: `/model/covariates/${name}` }),
      curve: box(name, "curves", "as a curve"),
      category: box(name, "categorical", "as categories"),
      term: `${name.replace(/[^\p{L}\p{N}]+/gu, "_").slice(0, 50)}_curve`,
      name,
      kind,
    }));
    fill(
      node,
      entries.map(({ used, curve, category }) => h("div", used.node, curve.node, category.node)),
    );
  }

  /** Tick what a model has. Returns the names of the terms that are thereby accounted for. */
  function set({ covariates = [], categorical = [], terms = {} }) {
    return entries.flatMap((entry) => {
      const isCurve = ([, { type, over, by }]) => type === "smooth" && over === entry.name && !by;
      const [term] = (!covariates.includes(entry.name) && Object.entries(terms).find(isCurve)) || [];
      entry.used.input.checked = covariates.includes(entry.name) || term !== undefined;
      entry.curve.input.checked = term !== undefined;
      entry.category.input.checked = categorical.includes(entry.name);
      entry.term = term ?? entry.term;
      return term ?? [];
    });
  }

  /** `taken` are the columns that have another use. */
  function arrange(taken) {
    for (const { name, kind, used, curve, category } of entries) {
      reveal(used.input, !taken.includes(name));
      reveal(category.input, isTicked(used) && (["count", "raster"].includes(kind) || category.input.checked));
      reveal(curve.input, isTicked(used) && !["text", "binary"].includes(kind) && !isTicked(category));
    }
  }

  const spec = () => ({
    covariates: ticked("used")
      .filter(({ curve }) => !isTicked(curve))
      .map(({ name }) => name),
    categorical: ticked("category").map(({ name }) => name),
    terms: Object.fromEntries(ticked("curve").map(({ name, term }) => [term, { type: "smooth", over: name }])),
  });
  return { node, use, set, arrange, spec };
}

export const isTicked = ({ input }) => input.checked && !input.disabled;
