// Above a map: which covariates the response still needs, and a quick way to give them.
import { fill, h } from "../common/dom.js";
import { listed } from "../common/format.js";

export function covariateAdvice(contexts, settings) {
  const node = h("div.advice", { role: "status" });
  const typical = (name) =>
    contexts.map(({ observations }) => observations?.typical(name)).find((value) => value !== undefined);
  function advise() {
    const { missing, question, isStandingIn } = settings;
    if (!missing.length || !(isStandingIn || question.quantity.needsCovariates)) return fill(node);
    const { response } = contexts[0].model;
    const offer =
      missing.every((name) => typical(name) !== undefined) &&
      h("button.link", { onclick: () => settings.fillMissing(typical) }, "Use typical values from the data");
    const shown = isStandingIn ? `This is not ${response} itself. ` : "";
    fill(node, h("p.notice.info", `${shown}To see ${response}, give a value for ${listed(missing)}. `, offer));
  }
  settings.addEventListener("change", advise);
  advise();
  return node;
}
