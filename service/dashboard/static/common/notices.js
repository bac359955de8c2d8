// Warnings, errors, and the states of content that has to be fetched.
import { fill, h } from "./dom.js";
import { count, counted, sentence } from "./format.js";
import { inPageWords, placeOfFault } from "./rewording.js";
import { HEADLINES } from "./words.js";

const FAULTS_SHOWN = 5;
const LINE = / \(Line ([\d,]+) of the file\.\)/;

export function notice({ code, detail }, isBad = code === "not_converged") {
  const headline = HEADLINES[code] ?? sentence(code.replaceAll("_", " "));
  return h(isBad ? "p.notice.bad" : "p.notice", h("strong", `${headline}. `), inPageWords(detail));
}

/** For a part of a fit's page, whose top already says if the fit has not converged. */
export const newWarnings = (warnings) =>
  warnings.filter(({ code }) => code !== "not_converged").map((one) => notice(one));

export function problemBox(error) {
  // One mistake in many lines is said once, with its lines.
  const alike = [...Map.groupBy(error.errors ?? [], ({ detail }) => detail.replace(LINE, "")).values()];
  const items = alike.slice(0, FAULTS_SHOWN).map(([{ pointer, detail }, ...others]) => {
    const lines = others.flatMap((other) => other.detail.match(LINE)?.[1] ?? []).slice(0, FAULTS_SHOWN);
    const more =
      others.length > 0 &&
      ` So too in ${counted(others.length, "more place")}${lines.length ? `, such as line ${lines.join("; ")}` : ""}.`;
    return h("li", h("strong", placeOfFault(pointer, detail)), inPageWords(detail), more);
  });
  if (alike.length > FAULTS_SHOWN) items.push(h("li", `There are ${count(alike.length - FAULTS_SHOWN)} more.`));
  return h("div.notice.bad", { role: "alert" }, items.length ? h("ul", items) : inPageWords(error.message));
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
