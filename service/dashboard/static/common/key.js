// The user's API key, which lasts as long as the tab.
import { h } from "./dom.js";
import { field, form } from "./inputs.js";

const STORED_AS = "isopleth-key";
const forget = document.querySelector("#forget-key");
let asking = null;

export const currentKey = () => sessionStorage.getItem(STORED_AS);

/** Resolves to whether a key was given. Requests that are refused together share one dialog. */
export function askForKey(refusal) {
  asking ??= new Promise((resolve) => {
    const input = h("input", { type: "password", required: true, pattern: "[ -~]+", autocomplete: "off" });
    const keep = () => {
      sessionStorage.setItem(STORED_AS, input.value.trim());
      forget.hidden = false;
      dialog.close("given");
    };
    const onclose = () => {
      dialog.remove();
      asking = null;
      resolve(dialog.returnValue === "given");
    };
    const dismiss = h("button", { type: "button", onclick: () => dialog.close() }, "Not now");
    const content = [
      h("h2", "This service needs a key"),
      refusal && h("p.notice.bad", { role: "alert" }, refusal),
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
