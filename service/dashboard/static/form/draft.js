// All that a user has put into a form. The controls show what the service proposes, with the draft's choices on top.
import { stepsOf } from "../common/controls.js";

// A draft holds files, which an entry of the history should not. The entry has the draft's ID.
const drafts = new Map();

/** The draft of this entry of the history, so that Back finds the form as it was left and a link finds it empty. */
export function currentDraft() {
  if (!drafts.has(history.state?.draft)) {
    history.replaceState({ draft: randomId() }, "");
    drafts.set(history.state.draft, new Draft());
  }
  return drafts.get(history.state.draft);
}

// `crypto.randomUUID` exists only on HTTPS and localhost.
const randomId = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

class Draft {
  /** By the `name` of a control, which is the pointer to its key: a value, a tick or a list of files. */
  choices = new Map();
  /** The remedies that were followed for keys that have no control. */
  further = [];
  /** The raster of people that was stored for a fit whose fate is not known: its `file` and `id`. */
  population = null;
  #sent = null;

  /** Note what is chosen in a form, before any of its own listeners draws from the draft. */
  watch(form) {
    const note = ({ target }) => {
      if (!target.name) return;
      const held = { checkbox: () => target.checked, file: () => [...target.files] }[target.type];
      this.choices.set(target.name, held ? held() : target.value);
    };
    for (const type of ["input", "change"]) form.addEventListener(type, note, { capture: true });
    return form;
  }

  /** Show the choices in the controls under a node. One that a control no longer offers is passed over. */
  restore(node) {
    for (const control of node.querySelectorAll("[name]")) {
      const choice = this.choices.get(control.name);
      if (choice === undefined) continue;
      if (control.type === "checkbox") control.checked = choice;
      else if (control.type === "file") control.files = fileList(choice);
      else if (!control.options || [...control.options].some(({ value }) => value === choice)) control.value = choice;
    }
  }

  /** Drop the choices at these pointers and under them. */
  forget(pointers) {
    for (const name of this.choices.keys())
      if (pointers.some((pointer) => `${name}/`.startsWith(`${pointer}/`))) this.choices.delete(name);
  }

  /** A request with the further changes made, or only those under one of `keys`. */
  amend(request, keys) {
    const wanted = this.further.filter(({ pointer }) => keys?.includes(stepsOf(pointer)[0]) ?? true);
    return wanted.reduce((changed, remedy) => withRemedy(changed, stepsOf(remedy.pointer), remedy), request);
  }

  /** The `Idempotency-Key` of an upload. It stays while the same is sent again, so a lost answer makes no second fit. */
  keyOf(body) {
    const parts = [...body].flat();
    const isSame =
      parts.length === this.#sent?.parts.length && parts.every((part, at) => part === this.#sent.parts[at]);
    if (!isSame) this.#sent = { parts, key: randomId() };
    return this.#sent.key;
  }

  /** The fit was accepted, so to send it again is to ask for another. */
  accepted() {
    this.#sent = this.population = null;
  }
}

function fileList(files) {
  const transfer = new DataTransfer();
  for (const file of files) transfer.items.add(file);
  return transfer.files;
}

function withRemedy(held, [key, ...deeper], remedy) {
  const { action, value } = remedy;
  if (key !== undefined) return { ...held, [key]: withRemedy(held?.[key], deeper, remedy) };
  if (action === "set") return value;
  const others = [held ?? []].flat().filter((one) => one !== value);
  return action === "add" ? [...others, value] : value === undefined ? undefined : others;
}
