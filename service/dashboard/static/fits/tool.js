// A card that sends a small form to a fit, and shows the answer until the form or the map's question changes.
import { download, latestOnly } from "../common/api.js";
import { card, fill, h } from "../common/dom.js";
import { form } from "../common/inputs.js";
import { actionButton, problemBox, waiting } from "../common/notices.js";
import { FORMATS, fileName } from "./downloads.js";

/**
 * @param tool Its `title`, `lead`, `fields`, `action` (the button's label) and `route`; `arrange()`, which fits the
 *   fields to the question; `request(format)`, which gives the options of the POST; and `describe(answer, signal)`,
 *   which is given it as GeoJSON.
 */
export function toolCard(
  { fit, get, signal },
  settings,
  { title, lead, fields, action, route, arrange, request, describe },
) {
  const result = h("div.stack");
  const nextSignal = latestOnly(signal);
  const button = h("button", action);

  async function run() {
    const signal = nextSignal();
    fill(result, waiting("Working…"));
    try {
      fill(result, describe(await get(route, { ...request("geojson"), signal }), signal), files());
    } catch (error) {
      if (!signal.aborted) fill(result, problemBox(error));
    }
  }

  function files() {
    const problems = h("div");
    const buttons = ["csv", "geojson"].map((format) => {
      const options = request(format);
      const name = fileName(fit, route, JSON.parse(options.body.get("spec")), format);
      const save = () => download(`fits/${fit.id}/${route}`, options, name);
      return actionButton(FORMATS[format][0], problems, save, { "aria-label": `${title} as ${FORMATS[format][0]}` });
    });
    return [h("div.actions", buttons), problems];
  }

  function reset() {
    nextSignal();
    fill(result);
    arrange();
  }
  const asked = () => JSON.stringify([settings.question.body, settings.question.caption]);
  let before = asked();
  settings.addEventListener("change", () => before !== (before = asked()) && reset());
  const node = card(
    title,
    lead,
    form("form.stack", run, h("div.fields", { onchange: reset }, fields), h("div.actions", button)),
    result,
  );
  arrange();
  return node;
}
