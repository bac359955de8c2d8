// Warnings, errors, and the states of content that has to be fetched.
import { fill, h } from "./dom.js";
import { counted, sentence } from "./format.js";
import { asideOn, inWords, remedyButtons } from "./remedies.js";
import { placeOfFault } from "./rewording.js";
import { HEADLINES, IN_OWN_WORDS } from "./words.js";

const [FAULTS_UNFOLDED, LINES_SHOWN] = [2, 10];

export function notice(warning, isBad = warning.code === "not_converged") {
  const headline = HEADLINES[warning.code] ?? sentence(warning.code.replaceAll("_", " "));
  const words = IN_OWN_WORDS[warning.code] ?? inWords(warning);
  return h(isBad ? "p.notice.bad" : "p.notice", h("strong", `${headline}. `), words, remedyButtons(warning));
}

/** For a part of a fit's page, whose top already says if the fit has not converged. */
export const newWarnings = (warnings) =>
  warnings.filter(({ code }) => code !== "not_converged").map((one) => notice(one));

/** Every fault is shown, by column, so that the many of one column do not hide the one of another. */
export function problemBox(error) {
  const faults = error.errors ?? [];
  const columns = Map.groupBy(faults, ({ pointer }) => pointer.replace(/\/\d+(?=\/|$)/, ""));
  const content = faults.length ? [h("ul", [...columns.values()].map(faultItems)), asideOn(faults)] : null;
  return h("div.notice.bad", { role: "alert" }, content ?? inWords({ detail: error.message }));
}

function faultItems(faults) {
  const mistakes = [...Map.groupBy(faults, ({ gist, detail }) => gist ?? detail).values()];
  const items = mistakes.map(faultItem);
  const shown = items.slice(0, items.length > FAULTS_UNFOLDED + 1 ? FAULTS_UNFOLDED : items.length);
  const folded = items.slice(shown.length);
  const remedies = new Map(faults.flatMap(({ remedies = [] }) => remedies).map((one) => [JSON.stringify(one), one]));
  const rest = [
    folded.length > 0 && h("details", h("summary", `${folded.length} more in this column`), h("ul", folded)),
    remedyButtons({ remedies: [...remedies.values()] }),
  ];
  shown.at(-1).append(...rest.filter(Boolean));
  return shown;
}

/** One mistake in many lines is said once, with its lines. */
function faultItem([first, ...others]) {
  const lines = others.flatMap(({ line }) => line ?? []).slice(0, LINES_SHOWN);
  const where = lines.length
    ? `line ${lines.join("; ")}${others.length > lines.length ? " and more" : ""}`
    : counted(others.length, "more place");
  const more = others.length > 0 && ` So too in ${where}.`;
  return h("li", h("strong", placeOfFault(first)), inWords(first), more);
}

export const waiting = (text) => h("p.waiting", { role: "status" }, text);

/** A node that shows what `make` resolves to; until then `text`, and on failure the reason and a way to retry. */
export function eventually(text, signal, make) {
  const node = h("div.stack");
  const attempt = async () => {
    fill(node, waiting(text));
    try {
      fill(node, await make());
    } catch (error) {
      if (!signal.aborted)
        fill(node, problemBox(error), h("div.actions", h("button", { onclick: attempt }, "Try again")));
    }
  };
  attempt();
  return node;
}

/** A button that runs one `action` at a time, and puts any failure in `problems`. */
export function actionButton(label, problems, action, attributes = {}) {
  const onclick = async () => {
    if (button.ariaBusy) return;
    button.ariaBusy = "true";
    fill(problems);
    await action().catch((error) => fill(problems, problemBox(error)));
    button.ariaBusy = null;
  };
  const button = h("button", { type: "button", onclick, ...attributes }, label);
  return button;
}

export function outageBanner() {
  const node = h(
    "p.notice",
    { role: "status", hidden: true },
    "The service is not answering. Fits are not lost; trying again…",
  );
  return { node, show: (isOut) => (node.hidden = !isOut) };
}
