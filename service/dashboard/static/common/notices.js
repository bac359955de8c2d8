// Warnings, errors, and the states of content that has to be fetched.
import { fill, h } from "./dom.js";
import { count, sentence } from "./format.js";
import { HEADLINES } from "./words.js";

const FAULTS_SHOWN = 8;

export function notice({ code, detail }, isBad = code === "not_converged") {
  const headline = HEADLINES[code] ?? sentence(code.replaceAll("_", " "));
  return h(isBad ? "p.notice.bad" : "p.notice", h("strong", `${headline}. `), detail);
}

/** For a part of a fit's page, whose top already says if the fit has not converged. */
export const newWarnings = (warnings) =>
  warnings.filter(({ code }) => code !== "not_converged").map((one) => notice(one));

export function problemBox(error) {
  const faults = error.errors ?? [];
  const items = faults
    .slice(0, FAULTS_SHOWN)
    .map(({ pointer, detail }) => h("li", detail, " ", pointer && h("code", pointer)));
  if (faults.length > FAULTS_SHOWN) items.push(h("li", `There are ${count(faults.length - FAULTS_SHOWN)} more.`));
  return h("div.notice.bad", { role: "alert" }, items.length ? h("ul", items) : error.message);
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
