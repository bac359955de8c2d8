// From a fit's warning to a refit that has its remedy filled in.
import { currentSearch, searchOf } from "../common/address.js";
import { isOfAFit } from "../common/controls.js";
import { h } from "../common/dom.js";
import { instruction } from "../common/rewording.js";

const FOLLOWABLE = ["set", "add", "remove"];

/** Whether a fault or a remedy is in what a refit can change. */
export const canRefit = ({ pointer }) => /^\/(model|sampler|name|raster\.)/.test(pointer);

/** The guide of a fit's page. */
export const byRefit = (id) => ({
  say(remedy) {
    const clause = instruction(remedy);
    if (!clause || !isOfAFit(remedy.pointer)) return clause;
    return `${canRefit(remedy) ? "refit" : "start a new fit"} and ${clause}`;
  },
  offer({ pointer, action, value }) {
    // A term that was added by default is not in the request that a refit starts from.
    if (!canRefit({ pointer }) || !FOLLOWABLE.includes(action) || pointer.startsWith("/model/terms")) return null;
    const href = `#/fits/${id}/refit?${searchOf({ remedy: JSON.stringify({ pointer, action, value }) })}`;
    return h("a.button.writes", { href }, `Refit and ${instruction({ pointer, action, value })}`);
  },
});

export function remedyInAddress() {
  try {
    return [JSON.parse(currentSearch().get("remedy"))].filter(
      (one) => canRefit(one) && FOLLOWABLE.includes(one.action),
    );
  } catch {
    return [];
  }
}
