// How a model changes over time: a trend for the whole map, and each place's own departures from it.
import { choose, field, reveal, select } from "../common/inputs.js";
import { isOnMesh } from "./mesh.js";

const USUAL = ["", "(the usual choice)"];
const TRENDS = [
  USUAL,
  ["rw1", "Random walk"],
  ["rw2", "Smooth, and carries on its slope"],
  ["ar1", "Returns to its mean"],
];
const CHANGES = [USUAL, ["rw1", "Drifts"], ["ar1", "Comes and goes"], ["iid", "New at each time"], ["none", "None"]];

export function timeTerms() {
  const [trend, local] = [
    select(TRENDS, { name: "/model/terms/trend" }),
    select(CHANGES, { name: "/model/terms/local" }),
  ];
  let names = { trend: "trend", local: "local" };
  let applies = true;

  /** Returns the names of the terms that the two controls stand for. Terms of another pattern are left as they are. */
  function set({ time, field: spatial, terms = {} }) {
    const inTime = Object.entries(terms).filter(([, term]) => time && (term.over === time || term.time));
    const [trendName] =
      inTime.find(([, { type, over, by }]) => over && !by && TRENDS.some(([value]) => value === type)) ?? [];
    const isLocal = ([, term]) =>
      term.time &&
      term.type === spatial.type &&
      (term.kernel ?? null) === (spatial.kernel ?? null) &&
      isOnMesh(term) === isOnMesh(spatial) &&
      (term.spacing_km ?? null) === (spatial.spacing_km ?? null) &&
      !term.by &&
      !term.nugget &&
      !term.anisotropy;
    const [localName] = inTime.find(isLocal) ?? [];
    const found = [trendName, localName].filter(Boolean);
    applies = !spatial.time && found.length === inTime.length && (trendName !== undefined || !inTime.length);
    names = { trend: trendName ?? "trend", local: localName ?? "local" };
    choose(trend, terms[trendName]?.type ?? "");
    choose(local, terms[localName]?.time ?? (trendName ? "none" : ""));
    return applies ? found : [];
  }

  function spec(time, spatial) {
    const { type, kernel, spacing_km } = spatial;
    const mesh = isOnMesh(spatial) && { approximation: "mesh", spacing_km };
    if (trend.disabled || !(trend.value || local.value)) return {};
    const process = local.value || (type === "gp" ? "ar1" : "rw1");
    return {
      [names.trend]: { type: trend.value || "rw1", over: time },
      ...(process !== "none" && { [names.local]: { type, kernel, ...mesh, time: process } }),
    };
  }
  return {
    fields: [field("Trend of the whole map", trend), field("Each place’s own change", local)],
    arrange: (hasTime) => [trend, local].forEach((control) => reveal(control, hasTime && applies)),
    set,
    spec,
  };
}
