// From files to a queued fit. The service reads the files, and the form offers what it found.
import { latestOnly, read } from "../common/api.js";
import { fill, h, heading } from "../common/dom.js";
import { field, form } from "../common/inputs.js";
import { notice, problemBox, waiting } from "../common/notices.js";
import { filesStep } from "./files_step.js";
import { modelStep } from "./model_step.js";
import { placesStep } from "./places_step.js";

export function formPage(root, signal) {
  const [files, places, model] = [
    filesStep(inspect),
    placesStep(() => model.useGeography(places.geography())),
    modelStep(),
  ];
  const name = h("input", { maxlength: 200 });
  const [found, problems] = [h("div.stack"), h("div", { tabindex: -1 })];
  const start = h("button.primary", "Start fit");
  const rest = h(
    "fieldset.page",
    { hidden: true, disabled: true },
    step(2, "Places", places.node),
    step(3, "Model", model.node),
    h("div.card", h("div.fields", field("Name", name)), problems, h("div.actions", start)),
  );
  const nextSignal = latestOnly(signal);
  fill(
    root,
    h("header.title", heading("New fit")),
    form("form.page", submit, step(1, "Data", [files.node, found]), rest),
  );
  root.classList.add("narrow");

  async function inspect() {
    const signal = nextSignal();
    rest.hidden = rest.disabled = true;
    fill(problems);
    if (!files.observations()) return fill(found);
    fill(found, waiting("Reading…"));
    try {
      const body = files.body({}, ["observations", "regions"]);
      const inspection = await read("inspections", { method: "POST", body, signal });
      fill(
        found,
        files.describe(inspection),
        inspection.warnings.map((warning) => notice(warning)),
      );
      places.use(inspection, files.hasNeighbours());
      model.use(inspection, places.geography());
      name.placeholder = files.observations().name.replace(/(\.\w+)+$/, "");
      rest.hidden = rest.disabled = false;
    } catch (error) {
      if (!signal.aborted) fill(found, problemBox(error));
    }
  }

  async function submit() {
    if (rest.disabled || start.ariaBusy) return;
    start.ariaBusy = "true";
    fill(problems, waiting("Uploading and checking…"));
    try {
      const spec = { name: name.value.trim() || name.placeholder || undefined, ...places.spec(), ...model.spec() };
      const fit = await read("fits", {
        method: "POST",
        body: files.body(spec, ["observations", "regions", "neighbours"]),
      });
      if (!signal.aborted) location.hash = `#/fits/${fit.id}`;
    } catch (error) {
      fill(problems, problemBox(error)).focus();
    }
    start.ariaBusy = null;
  }
}

const step = (order, title, content) => h("section.card", h("h2", h("span.step", order), title), content);
