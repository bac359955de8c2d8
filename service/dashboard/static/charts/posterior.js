// One parameter's chains, and its prior beside its posterior.
import { svg } from "../common/dom.js";
import { extent } from "../common/format.js";
import { chart } from "./chart.js";

const POINTS_PER_CHAIN = 300;
const CHAIN_COLOURS = 6;

export const chainClass = (chain) => `chain chain-${chain % CHAIN_COLOURS}`;

export function trace(name, chains) {
  const stride = Math.ceil(chains[0].length / POINTS_PER_CHAIN);
  const kept = chains.map((chain) => chain.filter((_, draw) => draw % stride === 0));
  const draws = kept[0].map((_, at) => at * stride);
  const x = { range: [0, chains[0].length], title: stride > 1 ? `Draw (1 in ${stride} shown)` : "Draw" };
  return chart(`Trace of ${name}`, x, { range: extent(kept.flat()) }, ({ line }) =>
    kept.map((chain, at) => svg("path", { class: chainClass(at), d: line(draws, chain) })),
  );
}

export function priorAndPosterior(name, { grid, prior_density: prior, posterior_density: posterior }) {
  // A prior may rise without bound at the end of its range, which would flatten the posterior.
  const peak = Math.max(...posterior);
  const top = Math.min(Math.max(peak, ...prior), 2 * peak);
  const y = { range: [0, top], isBare: true, title: "Density" };
  return chart(`Prior and posterior of ${name}`, { range: extent(grid), title: "Value" }, y, ({ line, area }) => [
    svg("path.shade", {
      d: area(
        grid,
        grid.map(() => 0),
        posterior,
      ),
    }),
    svg("path.solid", { d: line(grid, posterior) }),
    svg("path.dashed", {
      d: line(
        grid,
        prior.map((density) => Math.min(density ?? top, top)),
      ),
    }),
  ]);
}
