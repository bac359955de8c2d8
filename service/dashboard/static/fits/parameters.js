// The posterior of each parameter, and how it was sampled.
import { card, facts, h, table } from "../common/dom.js";
import { count, duration, interval, number } from "../common/format.js";
import { KERNELS, PARAMETERS } from "../common/words.js";

const COLUMNS = [
  "Parameter",
  ...["Mean", "95% interval", "SD", "R-hat", "Bulk ESS", "Tail ESS"].map((title) => [title, "number"]),
];

export function parametersCard({ parameters, coefficients, diagnostics, model, verdicts }) {
  const { rule, failing } = verdicts.find(({ check }) => check === "convergence");
  const rowsOf = (estimates, meaning) =>
    Object.entries(estimates).map(([name, estimate]) =>
      row(name, meaning(name), estimate, Object.hasOwn(failing, name) ? failing[name] : []),
    );
  const rows = [
    ...rowsOf(parameters, (name) => PARAMETERS[name.split(".").at(-1)]),
    ...rowsOf(coefficients, () => "Coefficient, on the link scale"),
  ];
  return card("Parameters", rule, table("Parameters", COLUMNS, rows), sampling(diagnostics, model));
}

function row(name, meaning, estimate, failing) {
  const { mean, sd, rhat, ess_bulk, ess_tail } = estimate;
  const label = [h("span.term", name), h("small", meaning)];
  if (sd === 0 && rhat === null) return [label, number(mean), "fixed", "–", "–", "–", "–"];
  const size = (value) => (value === null ? "–" : count(value));
  const diagnostics = [
    flagged(rhat?.toFixed(3) ?? "–", failing.includes("rhat")),
    flagged(size(ess_bulk), failing.includes("ess_bulk")),
    size(ess_tail),
  ];
  return [label, number(mean, sd), interval(estimate), number(sd, sd), ...diagnostics];
}

const flagged = (text, fails) =>
  fails ? h("strong.flagged", { title: "Fails the rule for convergence" }, `${text} !`) : text;

function sampling(diagnostics, model) {
  const { method, remedy, chains, draws, approximation, neighbours, knots, knot_spacing_km, divergences } = diagnostics;
  const { mesh_nodes, mesh_spacing_km } = diagnostics;
  return facts([
    ["Sampler", (method === "nuts" ? "NUTS" : "Tuned") + (remedy === "lengthened" ? ", run longer" : "")],
    ["Chains × draws", `${chains} × ${count(draws)}`],
    model.field.kernel && ["Kernel", model.field.spacing_km ? "Matérn, smoothness 1" : KERNELS[model.field.kernel]],
    ["Approximation", { exact: "None", mesh: "Mesh" }[approximation] ?? `Vecchia, ${neighbours} neighbours`],
    mesh_nodes > 0 && ["Nodes of the mesh", `${count(mesh_nodes)}, at least ${mesh_spacing_km} km apart`],
    knots > 0 && ["Knots of the field", `${count(knots)}, ${number(knot_spacing_km, knot_spacing_km / 10)} km apart`],
    ["Worst R-hat, with sites", diagnostics.max_rhat.toFixed(3)],
    ["Least bulk ESS", count(diagnostics.min_ess_bulk)],
    divergences > 0 && ["Divergences", count(divergences)],
    ["Time", duration(diagnostics.seconds)],
  ]);
}
