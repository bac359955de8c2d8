// From files to a queued fit. The service reads the files and suggests a model, and the form offers what it found.
import { latestOnly, read } from "../common/api.js";
import { fill, h, heading } from "../common/dom.js";
import { form } from "../common/inputs.js";
import { notice, problemBox, waiting } from "../common/notices.js";
import { guideWith } from "../common/remedies.js";
import { currentDraft } from "./draft.js";
import { filesStep } from "./files_step.js";
import { following } from "./following.js";
import { modelStep } from "./model_step.js";
import { placesStep } from "./places_step.js";
import { preview } from "./preview.js";
import { asideOnRasters } from "./rasters_input.js";
import { startStep, step } from "./start_step.js";
import { suggestion } from "./suggestion.js";

export function formPage(root, signal) {
  const draft = currentDraft();
  const files = filesStep(draft, inspect, () => {
    offerColumns();
    showRawData();
  });
  const [advice, raw] = [suggestion(files, signal), preview(files, signal)];
  const places = placesStep(draft, () => {
    offerColumns();
    suggest();
  });
  const model = modelStep(draft, advice.node, suggest);
  const remedies = following(root, draft, () => (inspection ? suggest() : inspect()));
  const start = startStep(draft, signal, submit);
  const found = h("div.stack");
  const rest = h(
    "fieldset.page",
    { hidden: true, disabled: true, onchange: showRawData },
    step(2, "Places", places.node),
    step(3, "Model", [model.node, remedies.node]),
    step(4, "Raw data", raw.node),
    start.node,
  );
  const nextSignal = latestOnly(signal);
  /** The service's answers: about the files, and about the response, whose columns differ if it has one for each time. */
  let [inspection, suggested, suggesting] = [null, null, null];
  const whole = form("form.page", () => rest.disabled || start.run(), step(1, "Data", [files.node, found]), rest);
  fill(root, h("header.title", heading("New fit")), draft.watch(whole));
  root.classList.add("narrow");
  guideWith(signal, { offer: remedies.offer, aside });
  inspect();

  /** One button for each file that is to be mended. */
  function aside(faults) {
    const edits = faults.flatMap(({ remedies = [] }) => remedies).filter(({ action }) => action === "edit");
    const parts = new Set([...faults, ...edits].map(({ pointer }) => `/${pointer.split("/")[1]}`));
    return [asideOnRasters(faults), h("div.remedies", [...parts].map(remedies.chooseAgain))];
  }

  async function inspect() {
    const signal = nextSignal();
    rest.hidden = rest.disabled = true;
    inspection = suggested = suggesting = null;
    for (const part of [start, advice, raw]) part.clear();
    if (!files.observations()) return fill(found);
    fill(found, waiting("Reading…"));
    try {
      inspection = await read("inspections", { ...files.upload({}, ["observations", "regions"]), signal });
    } catch (error) {
      const retry = h("div.actions", h("button", { type: "button", onclick: inspect }, "Try again"));
      return signal.aborted || fill(found, problemBox(error), !error.errors?.length && retry);
    }
    places.use(inspection, files.hasNeighbours());
    offerColumns();
    model.propose(null);
    start.suggestName(files.observations().name.replace(/(\.\w+)+$/, ""));
    rest.hidden = rest.disabled = false;
    fill(
      found,
      files.describe(inspection),
      inspection.warnings.map((warning) => notice(warning)),
    );
    suggest();
  }

  function offerColumns() {
    if (!inspection) return;
    const rasters = files.rasterNames().map((name) => ({ name, kind: "raster" }));
    const wide = inspection.observations.series.map((name) => ({ name, kind: "number", isWide: true }));
    const all = [...(suggested?.observations.columns ?? []), ...inspection.observations.columns, ...wide, ...rasters];
    model.use([...new Map(all.map((column) => [column.name, column])).values()], places.geography());
  }

  async function suggest() {
    const { response } = model.spec().model;
    const asking = (suggesting = advice.ask(places.spec(), response, draft.choices.get("/model/family")));
    raw.clear();
    const answer = await asking.catch(() => null);
    if (suggesting !== asking) return;
    [suggested, suggesting] = [answer, null];
    if (inspection.observations.series.length) offerColumns();
    model.propose(answer?.suggestion.model);
    showRawData();
  }

  function showRawData() {
    if (!inspection || suggesting) return;
    const { model: stated } = draft.amend(model.spec(), ["model"]);
    raw.show(places.spec(), stated, model.isByCell());
  }

  async function submit(name, send) {
    while (suggesting) await suggesting.catch(() => null);
    const spec = draft.amend({ name, ...places.spec(), ...model.spec() });
    return model.withPopulation((disaggregate) => {
      const whole = { ...spec, model: { ...spec.model, disaggregate } };
      return send("fits", files.upload(whole, ["observations", "regions", "neighbours"], model.reads));
    });
  }
}
