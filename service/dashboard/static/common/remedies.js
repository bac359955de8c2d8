// Messages with their remedies, as the page that is shown can follow them.
import { h } from "./dom.js";
import { inPageWords, instruction } from "./rewording.js";

const MOST_CANDIDATES = 3;
const NO_GUIDE = { say: instruction, offer: () => null };
let guide = NO_GUIDE;

/**
 * Until the user leaves the page, `offer(remedy)` gives any button that follows a remedy, and `say(remedy)` its clause.
 * `aside(faults)` gives anything more that is to be said under a refusal.
 */
export function guideWith(signal, own) {
  if (signal.aborted) return;
  guide = { ...NO_GUIDE, ...own };
  signal.addEventListener("abort", () => (guide = NO_GUIDE));
}

/** What `render` gives for a card that sends files of its own, and has controls for the keys that are `offered`. */
export function forOwnFiles(offered, render) {
  const ofPage = guide;
  const isOfFiles = ({ pointer }) => /^\/(files|columns|region_id|region_name|crs)(\/|$)/.test(pointer);
  const say = (remedy) => (offered.includes(remedy.pointer) ? instruction(remedy) : null);
  guide = { ...ofPage, say: (remedy) => (isOfFiles(remedy) ? say : ofPage.say)(remedy) };
  try {
    return render();
  } finally {
    guide = ofPage;
  }
}

export const inWords = ({ detail, remedies }) => inPageWords(detail, remedies, guide.say);

export function remedyButtons({ remedies = [] }) {
  const buttons = remedies.flatMap(spelledOut).map(guide.offer).filter(Boolean);
  return buttons.length > 0 && h("span.remedies", buttons);
}

export const asideOn = (faults) => guide.aside?.(faults);

/** A choice among a few candidates is offered as each of them. */
function spelledOut(remedy) {
  const isFew = remedy.action === "choose" && remedy.value?.length <= MOST_CANDIDATES;
  return isFew ? remedy.value.map((value) => ({ pointer: remedy.pointer, action: "set", value })) : remedy;
}
