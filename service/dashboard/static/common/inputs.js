// Form controls with their labels.
import { fill, h } from "./dom.js";

let made = 0;

export function field(label, control, hint) {
  control.id = `control-${++made}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  return h(
    "div.field",
    h("label", { for: control.id }, label),
    control,
    hint && h("small", { id: `${control.id}-hint` }, hint),
  );
}

export function checkbox(label, attributes = {}) {
  const input = h("input", { type: "checkbox", ...attributes });
  return { input, node: h("label.check", input, h("span", label)) };
}

export const numberInput = (attributes = {}) => h("input", { type: "number", step: "any", ...attributes });

/** An input's number, or undefined if it is empty. */
export const numberIn = (input) => (input.value === "" ? undefined : Number(input.value));

/** Chromium fires `cancel` when the same path is chosen again, though it has a new file. That becomes a `change`. */
export function fileInput(attributes = {}) {
  const input = h("input", { type: "file", ...attributes });
  let last;
  input.addEventListener("change", () => (last = input.files[0]));
  input.addEventListener("cancel", () => {
    if (input.files[0] !== last) input.dispatchEvent(new Event("change", { bubbles: true }));
  });
  return input;
}

export const select = (options, attributes = {}) => offer(h("select", attributes), options);

/** Set a select's `[value, label]` options, and choose the first of `preferred` that is among them. */
export function offer(control, options, ...preferred) {
  fill(
    control,
    options.map(([value, label]) => h("option", { value }, label ?? value)),
  );
  return choose(control, ...preferred);
}

/** Choose the first of `preferred` that a select offers, if any is. */
export function choose(control, ...preferred) {
  const chosen = preferred.find((wanted) => [...control.options].some(({ value }) => value === wanted));
  if (chosen !== undefined) control.value = chosen;
  return control;
}

/** Hide a control with its label. It is disabled too, so that it is neither validated nor read. */
export function reveal(control, isRevealed) {
  control.closest(".field, .check").hidden = control.disabled = !isRevealed;
}

/** A control's value, or undefined if it is empty or hidden. */
export const valueOf = (control) => (!control.disabled && control.value) || undefined;

export function form(selector, onSubmit, ...content) {
  const onsubmit = (event) => {
    event.preventDefault();
    onSubmit();
  };
  return h(selector, { onsubmit }, content);
}
