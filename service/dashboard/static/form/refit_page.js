// A new fit of an earlier fit's data. The form opens at the model that was asked for then.
import { searchOf } from "../common/address.js";
import { read, upload } from "../common/api.js";
import { fill, h, heading } from "../common/dom.js";
import { checkbox, form } from "../common/inputs.js";
import { notice, waiting } from "../common/notices.js";
import { guideWith } from "../common/remedies.js";
import { instruction } from "../common/rewording.js";
import { fitName } from "../common/words.js";
import { currentDraft } from "./draft.js";
import { following } from "./following.js";
import { modelStep } from "./model_step.js";
import { asideOnRasters, rastersInput } from "./rasters_input.js";
import { canRefit, remedyInAddress } from "./refit_links.js";
import { startStep } from "./start_step.js";

export async function refitPage(root, signal, id) {
  fill(root, waiting("Loading the fit…"));
  const [fit, earlier] = await Promise.all([read(`fits/${id}`, { signal }), read(`fits/${id}/request`, { signal })]);
  const draft = currentDraft();
  const [model, rasters] = [modelStep(draft), rastersInput(draft, offerColumns)];
  const remedies = following(root, draft);
  const priors = checkbox("Keep the priors that were stated", { name: "/model/kept_priors", checked: true });
  priors.node.hidden = !Object.values(earlier.model.priors).some(Boolean);
  const next = (made) => `#/fits/${made.id}?${searchOf({ from: fit.status === "succeeded" ? id : undefined })}`;
  const start = startStep(draft, signal, submit, next);

  function offerColumns() {
    const asRasters = [...Object.keys(earlier.model.rasters), ...rasters.names()].map((name) => ({
      name,
      kind: "raster",
    }));
    const described = [...namedBy(earlier.model), ...earlier.columns, ...asRasters];
    const columns = [...new Map(described.map((column) => [column.name, column])).values()];
    model.use(columns, {
      placeColumns: Object.values(earlier.places),
      hasGraph: Boolean(earlier.places.region || earlier.model.disaggregate),
    });
  }

  function submit(name, send) {
    const spec = model.spec();
    const stored = Object.entries(earlier.model.rasters).filter(
      ([name]) => !rasters.names().includes(name) && model.reads(name),
    );
    const whole = {
      ...spec.model,
      rasters: Object.fromEntries(stored),
      priors: priors.input.checked ? earlier.model.priors : undefined,
    };
    // An option that is left out would keep its earlier value, and null restores its default.
    const sampler = Object.fromEntries(Object.entries(spec.sampler).map(([key, value]) => [key, value ?? null]));
    return model.withPopulation((disaggregate) => {
      const request = draft.amend({ name, model: { ...whole, disaggregate }, sampler });
      return send(`fits/${id}/refits`, upload(request, rasters.parts(model.reads)));
    });
  }

  offerColumns();
  model.propose(earlier.model, earlier.sampler);
  draft.restore(priors.node);
  start.suggestName(nextName(fitName(fit)));
  const about = h(
    "p.about",
    "A new fit of the data of ",
    h("a", { href: `#/fits/${id}` }, fitName(fit)),
    ", which stays as it is.",
  );
  const content = [
    earlier.warnings.map((warning) => notice(warning)),
    model.node,
    h("div.fields", rasters.node),
    priors.node,
    remedies.node,
  ];
  fill(
    root,
    h("header", heading("Refit"), about),
    draft.watch(form("form.page", start.run, h("section.card", h("h2", "Model"), content), start.node)),
  );
  root.classList.add("narrow");
  guideWith(signal, { offer: (remedy) => canRefit(remedy) && remedies.offer(remedy), say, aside });
  if (!draft.choices.size) remedyInAddress().forEach(remedies.follow);
}

const say = (remedy) =>
  remedy.action === "edit" ? "mend the file and start a new fit" : canRefit(remedy) ? instruction(remedy) : null;

function aside(faults) {
  if (faults.every(canRefit)) return asideOnRasters(faults);
  const link = h("a", { href: "#/new" }, "start a new fit");
  return h("p", "A refit cannot change the data or how they are read. To do that, ", link, " with the mended file.");
}

/** A model may name what the table does not spell so, such as `log(x)`. The form must offer that too. */
function namedBy({ response, trials, exposure, standard_error, time, covariates, standardise }) {
  const numbers = [response, trials, exposure, standard_error, time, ...covariates].filter(Boolean);
  return [
    ...numbers.map((name) => ({ name, kind: "number" })),
    ...(standardise?.by ?? []).map((name) => ({ name, kind: "text", distinct: 0 })),
  ];
}

function nextName(name) {
  const [, stem, order = 1] = name.match(/^(.*?)(?: \((\d{1,3})\))?$/s);
  return `${stem} (${Number(order) + 1})`;
}
