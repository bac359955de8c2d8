// A card that sends a small form to a fit, and shows the answer until the form or the map's question changes.
import { download, latestOnly } from "../common/api.js";
import { card, fill, h } from "../common/dom.js";
import { form } from "../common/inputs.js";
import { actionButton, problemBox, waiting } from "../common/notices.js";
import { forOwnFiles } from "../common/remedies.js";
import { FORMATS, fileName } from "./downloads.js";

/**
 * @param tool Its `title`, `lead`, `fields`, `action` (the button's label) and `route`; `arrange()`, which fits the
 *   fields to the question; `request(options)`, which gives the POST with these options added; `describe(answer, signal)`,
 *   which is given it as GeoJSON; and any `recover(error)`, which says whether another request may do better. `fileKeys`
 *   are the pointers of the options for reading a file that it has fields for.
 */
export function toolCard(
  { fit, get, signal },
  state,
  { title, lead, fields, action, route, fileKeys, arrange, request, recover, describe },
) {
  const result = h("div.stack");
  const nextSignal = latestOnly(signal);
  const button = h("button", action);
  let answer = null;

  async function run() {
    const signal = nextSignal();
    answer = null;
    fill(result, waiting("Working…"));
    try {
      answer = await get(route, { ...(await request({ format: "geojson" })), signal });
      show();
    } catch (error) {
      if (signal.aborted) return;
      if (recover?.(error)) run();
      else
        fill(
          result,
          forOwnFiles(fileKeys, () => problemBox(error)),
        );
    }
  }

  function show() {
    const problems = h("div");
    const buttons = ["csv", "geojson"].map((format) => {
      const save = async () => {
        const options = await request({ format, provenance: true });
        const name = fileName(fit, route, JSON.parse(options.body.get("spec")), format);
        await download(`fits/${fit.id}/${route}`, options, name);
      };
      return actionButton(FORMATS[format][0], problems, save, { "aria-label": `${title} as ${FORMATS[format][0]}` });
    });
    fill(
      result,
      forOwnFiles(fileKeys, () => describe(answer, nextSignal())),
      h("div.actions", buttons),
      problems,
    );
  }

  function reset() {
    nextSignal();
    answer = null;
    fill(result);
    arrange();
  }
  const asked = () => JSON.stringify([state.question.body, state.question.caption, state.choices.time]);
  let [before, statistic] = [asked(), state.question.statistic];
  state.addEventListener("question", () => {
    if (before !== (before = asked())) reset();
    // An answer has every statistic, so another needs no new one.
    if (statistic !== (statistic = state.question.statistic) && answer) show();
  });
  const node = card(
    title,
    lead,
    form("form.stack", run, h("div.fields", { onchange: reset }, fields), h("div.actions", button)),
    result,
  );
  arrange();
  return node;
}
