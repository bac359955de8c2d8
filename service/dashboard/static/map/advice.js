// Above a map: which covariates the response still needs, and a quick way to give them.
import { fill, h } from "../common/dom.js";
import { listed } from "../common/format.js";

export function covariateAdvice(contexts, state, settings) {
  const node = h("div.advice", { role: "status" });
  const typical = (name) =>
    contexts.map(({ observations }) => observations?.typical(name)).find((value) => value !== undefined);

  function advice() {
    const [{ question, choices }, { missing }] = [state, settings];
    if (!missing.length || !(choices.isStandingIn || question.quantity.needsCovariates)) return null;
    const { response } = contexts[0].model;
    const offer =
      missing.every((name) => typical(name) !== undefined) &&
      h("button.link", { onclick: () => settings.fillMissing(typical) }, "Use typical values from the data");
    const shown = choices.isStandingIn ? `This is not ${response} itself. ` : "";
    return [`${shown}To see ${response}, give a value for ${listed(missing)}. `, offer];
  }

  state.follow(["question"], () => {
    // A click on the map is often what enters the last value, so the notice keeps its room and the map stays put.
    const words = advice() ?? (node.hasChildNodes() && `Showing: ${state.question.caption}.`);
    node.style.minHeight = `${node.getBoundingClientRect().height}px`;
    fill(node, words && h("p.notice.info", words));
  });
  return node;
}
