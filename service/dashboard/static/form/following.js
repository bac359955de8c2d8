// Follows a remedy in a form, as the user would: through the control whose name is its pointer.
import { LABELS, isOfAFit } from "../common/controls.js";
import { fill, h } from "../common/dom.js";
import { sentence } from "../common/format.js";
import { checkbox } from "../common/inputs.js";
import { instruction, labelOf } from "../common/rewording.js";

/** `onFurther` is told when a key that has no control is changed. `node` lists such changes, to undo them. */
export function following(root, draft, onFurther = () => {}) {
  const list = h("div");
  const node = h("fieldset", h("legend", "Further options"), list);

  /** A list's controls are checkboxes, each named by the list's pointer and its own item. */
  function controlsOf({ pointer, action, value }) {
    const isOfAnItem = ["add", "remove"].includes(action) && value !== undefined;
    const items = isOfAnItem || Array.isArray(value) ? [value].flat() : [];
    const named = [...root.querySelectorAll("[name]")];
    const own = named.filter(({ name }) => name === (isOfAnItem ? `${pointer}/${value}` : pointer));
    const under = named.filter(({ name }) => name.startsWith(`${pointer}/`) && !isOfAnItem);
    return (own.length ? own : under).map((control) => {
      const isListed = own.length || items.some((item) => control.name === `${pointer}/${item}`);
      if (control.type === "checkbox") return [control, action !== "remove" && Boolean(isListed)];
      return [control, action === "remove" ? "" : String(value)];
    });
  }

  function canFollow(remedy) {
    const takes = ([{ options, type }, wanted]) =>
      type !== "file" && (!options || [...options].some(({ value }) => value === wanted));
    const controls = controlsOf(remedy);
    if (controls.length) return controls.every(takes);
    return isOfAFit(remedy.pointer) && !LABELS[remedy.pointer] && !/\/\d+(\/|$)/.test(remedy.pointer);
  }

  function follow(remedy) {
    const controls = controlsOf(remedy);
    for (const [control, wanted] of controls) {
      control[control.type === "checkbox" ? "checked" : "value"] = wanted;
      control.closest("details")?.toggleAttribute("open", true);
      control.dispatchEvent(new Event("change", { bubbles: true }));
    }
    const replaces = ({ pointer, value }) =>
      pointer === remedy.pointer && (remedy.action !== "add" || value === remedy.value);
    if (!controls.length) setFurther([...draft.further.filter((one) => !replaces(one)), remedy]);
  }

  function setFurther(remedies) {
    draft.further = remedies;
    drawFurther();
    onFurther();
  }

  function drawFurther() {
    const undo = (remedy) => () => setFurther(draft.further.filter((one) => one !== remedy));
    const box = (remedy) => checkbox(sentence(instruction(remedy)), { checked: true, onchange: undo(remedy) }).node;
    fill(list, draft.further.map(box));
    node.hidden = !draft.further.length;
  }

  function chooseAgain(pointer) {
    const [[control] = []] = controlsOf({ pointer });
    const label = pointer === "/observations" ? "the file" : labelOf(pointer);
    return control?.files?.length > 0 && button(`Choose ${label} again`, () => control.click());
  }

  function offer(remedy) {
    if (remedy.action === "edit") return null;
    if (remedy.action === "choose") {
      const [control] = controlsOf(remedy).find(([{ disabled, files }]) => !disabled && !files?.length) ?? [];
      return control && LABELS[remedy.pointer] && button(`Go to ${labelOf(remedy.pointer)}`, () => goTo(control));
    }
    if (!canFollow(remedy)) return null;
    return button(sentence(instruction(remedy)), ({ target }) => {
      target.disabled = true;
      target.append(" ✓");
      follow(remedy);
    });
  }
  drawFurther();
  return { node, offer, chooseAgain, follow: (remedy) => canFollow(remedy) && follow(remedy) };
}

const button = (label, onclick) => h("button", { type: "button", onclick }, label);

function goTo(control) {
  control.closest("details")?.toggleAttribute("open", true);
  control.focus();
}
