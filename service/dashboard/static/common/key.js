// The user's API key, which lasts as long as the tab, and what it allows.
import { fill, h } from "./dom.js";
import { field, form } from "./inputs.js";

const STORED_AS = "isopleth-key";
const forget = document.querySelector("#forget-key");
let asking = null;

export const currentKey = () => sessionStorage.getItem(STORED_AS);

/** Keep a key if the service knows it. Whatever has the class `writes` is then shown only if the key may write. */
async function adopt(key) {
  const answer = await fetch("v1/caller", { headers: { Authorization: `Bearer ${key}` } }).catch(() => null);
  const said = await answer?.json().catch(() => null);
  if (!answer?.ok || !said) throw new Error(said?.detail ?? "The service cannot be reached.");
  sessionStorage.setItem(STORED_AS, key);
  document.body.classList.toggle("reads-only", !said.may_write);
  forget.hidden = false;
}

/** Settles once it is known what the stored key allows. If it no longer works, the next request asks for another. */
export const keyTried = currentKey() && adopt(currentKey()).catch(() => null);

/** Resolves to whether a working key was given. Requests that are refused together share one dialog. */
export function askForKey(refusal) {
  asking ??= new Promise((resolve) => {
    const input = h("input", { type: "password", required: true, pattern: "[ -~]+", autocomplete: "off" });
    const problem = h("p.notice.bad", { role: "alert", hidden: !refusal }, refusal);
    const keep = () =>
      adopt(input.value.trim()).then(
        () => dialog.close("given"),
        (error) => {
          fill(problem, error.message).hidden = false;
          input.select();
        },
      );
    const onclose = () => {
      dialog.remove();
      asking = null;
      resolve(dialog.returnValue === "given");
    };
    const dismiss = h("button", { type: "button", onclick: () => dialog.close() }, "Not now");
    const content = [
      h("h2", "This service needs a key"),
      problem,
      field("API key", input, "Whoever runs the service can give you one. It is kept until you close this tab."),
      h("div.actions", h("button.primary", "Continue"), dismiss),
    ];
    const dialog = h("dialog", { onclose, "aria-label": "Key needed" }, form("form.stack", keep, content));
    document.body.append(dialog);
    dialog.showModal();
  });
  return asking;
}

forget.hidden = !currentKey();
forget.addEventListener("click", () => {
  sessionStorage.removeItem(STORED_AS);
  location.reload();
});
