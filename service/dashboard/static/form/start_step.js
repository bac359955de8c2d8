// The end of a form: the fit's name, and the button that starts it.
import { read } from "../common/api.js";
import { fill, h } from "../common/dom.js";
import { field } from "../common/inputs.js";
import { problemBox, waiting } from "../common/notices.js";

/** `submit` is given the name and a way to send, and resolves to the new fit. `address` gives the page to go to then. */
export function startStep(draft, signal, submit, address = (fit) => `#/fits/${fit.id}`) {
  const name = h("input", { name: "/name", maxlength: 200 });
  const problems = h("div", { tabindex: -1 });
  const button = h("button.primary", "Start fit");
  const node = h("div.card", h("div.fields", field("Name", name)), problems, h("div.actions", button));
  const send = (path, upload) => read(path, { ...upload, headers: { "Idempotency-Key": draft.keyOf(upload.body) } });

  async function run() {
    if (button.ariaBusy) return;
    button.ariaBusy = "true";
    fill(problems, waiting("Sending and checking…"));
    try {
      const fit = await submit(name.value.trim() || name.placeholder || undefined, send);
      draft.accepted();
      if (!signal.aborted) location.hash = address(fit);
    } catch (error) {
      fill(problems, problemBox(error)).focus();
    }
    button.ariaBusy = null;
  }
  draft.restore(node);
  return {
    node,
    run,
    clear: () => fill(problems),
    suggestName: (text) => (name.placeholder = text.slice(0, 200)),
  };
}

export const step = (order, title, content) => h("section.card", h("h2", h("span.step", order), title), content);
