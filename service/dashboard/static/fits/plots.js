// A trace, and a prior against a posterior, for each parameter that is not fixed.
import { chartKey } from "../charts/chart.js";
import { chainClass, priorAndPosterior, trace } from "../charts/posterior.js";
import { card, h } from "../common/dom.js";
import { number } from "../common/format.js";
import { eventually } from "../common/notices.js";

const SHOWN_AT_ONCE = 8;
const LEAD = "Chains should overlap, without drifting. Where a posterior looks like its prior, the data said little.";

export function plotsCard({ get, signal }) {
  return card(
    "Chains and priors",
    LEAD,
    eventually("Loading draws…", signal, async () => plots(...(await Promise.all([get("draws"), get("priors")])))),
  );
}

function plots(draws, curves) {
  const pending = ["parameters", "coefficients"]
    .flatMap((group) => Object.entries(curves[group]).map(([name, curve]) => [name, curve, draws[group][name]]))
    .filter(([, curve]) => curve.grid.length);
  if (!pending.length) return h("p", "Every parameter is fixed.");
  const list = h("div.plots");
  const showMore = () => {
    list.append(...pending.splice(0, SHOWN_AT_ONCE).map((parameter) => plot(...parameter)));
    more.hidden = !pending.length;
  };
  const more = h("div.actions", h("button", { onclick: showMore }, "Show more"));
  showMore();
  const chains = Array.from({ length: draws.chains }, (_, at) => [chainClass(at), `Chain ${at + 1}`]);
  return [chartKey([...chains, ["solid", "Posterior"], ["dashed", "Prior"]]), list, more];
}

function plot(name, curve, chains) {
  const { dist, ...settings } = curve.prior;
  const stated = Object.entries(settings)
    .filter(([, value]) => value !== null)
    .map(([key, value]) => `${key} ${number(value)}`);
  const caption = h("figcaption", h("span.term", name), h("small", `Prior: ${dist} (${stated.join(", ")})`));
  return h("figure", caption, trace(name, chains), priorAndPosterior(name, curve));
}
