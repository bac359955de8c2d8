// From files to a queued fit. The service reads the files and suggests a model, and the form offers what it found.
import { latestOnly, read } from "../common/api.js";
import { fill, h, heading } from "../common/dom.js";
import { form } from "../common/inputs.js";
import { notice, problemBox, waiting } from "../common/notices.js";
import { filesStep } from "./files_step.js";
import { modelStep } from "./model_step.js";
import { placesStep } from "./places_step.js";
import { preview } from "./preview.js";
import { startStep, step } from "./start_step.js";
import { suggestion } from "./suggestion.js";

export function formPage(root, signal) {
  const files = filesStep(inspect, offerColumns);
  const [advice, raw] = [suggestion(files, signal), preview(files, signal)];
  const places = placesStep(() => model.useGeography(places.geography()));
  const model = modelStep(advice.node, () => suggest(false));
  const start = startStep(signal, submit);
  const found = h("div.stack");
  const rest = h(
    "fieldset.page",
    { hidden: true, disabled: true, onchange: () => suggesting || showRawData() },
    step(2, "Places", places.node),
    step(3, "Model", model.node),
    step(4, "Raw data", raw.node),
    start.node,
  );
  const nextSignal = latestOnly(signal);
  let [inspection, suggesting] = [null, null];
  fill(
    root,
    h("header.title", heading("New fit")),
    form("form.page", () => rest.disabled || start.run(), step(1, "Data", [files.node, found]), rest),
  );
  root.classList.add("narrow");

  async function inspect() {
    const signal = nextSignal();
    rest.hidden = rest.disabled = true;
    inspection = null;
    start.clear();
    raw.clear();
    if (!files.observations()) return fill(found);
    fill(found, waiting("Reading…"));
    try {
      inspection = await read("inspections", { ...files.upload({}, ["observations", "regions"]), signal });
      fill(
        found,
        files.describe(inspection),
        inspection.warnings.map((warning) => notice(warning)),
      );
      places.use(inspection, files.hasNeighbours());
      offerColumns();
      start.suggestName(files.observations().name.replace(/(\.\w+)+$/, ""));
      rest.hidden = rest.disabled = false;
      suggest(model.isEdited() && model.spec().model.response);
    } catch (error) {
      if (!signal.aborted) fill(found, problemBox(error));
    }
  }

  function offerColumns() {
    if (!inspection) return;
    const rasters = files.rasterNames().map((name) => ({ name, kind: "raster" }));
    const columns = inspection.observations.columns.filter(({ name }) => !files.rasterNames().includes(name));
    model.use([...columns, ...rasters], places.geography());
  }

  /** The model's controls wait for the suggestion, so that it never overwrites what the user has just chosen. */
  async function suggest(keepsChoices) {
    const asking = (suggesting = advice.ask(places.spec(), keepsChoices ? "" : model.spec().model.response));
    raw.clear();
    model.hold(true);
    const suggested = await asking.catch(() => null);
    if (suggesting !== asking) return;
    suggesting = null;
    model.hold(false);
    if (suggested) model.suggest(suggested);
    if (inspection) showRawData();
  }

  const showRawData = () => raw.show(places.spec(), model.spec().model, model.isByCell());

  async function submit(name) {
    await suggesting?.catch(() => null);
    const spec = { name, ...places.spec(), ...model.spec() };
    return model.withPopulation((disaggregate) => {
      const whole = { ...spec, model: { ...spec.model, disaggregate } };
      return read("fits", files.upload(whole, ["observations", "regions", "neighbours"], model.reads));
    });
  }
}
