// What every part of a page knows of a fit that has succeeded.
import { read, remembered } from "../common/api.js";
import { Regions } from "../map/regions.js";
import { MOST_ROWS, Observations } from "./observations.js";
import { TimeAxis } from "./time_axis.js";

// More rows are fetched only when the user asks to see them.
const MOST_ROWS_UNASKED = 50_000;

/** `rows` is their number, and is null for a read key. `observations` is null then too, and where they are many. */
export async function fitContext(fit, signal) {
  const get = (route, options) => read(`fits/${fit.id}/${route}`, { signal, ...options });
  const [summary, { covariates, steps }, { features }, rows] = await Promise.all([
    // The checks of a large fit would hold up its map.
    get("summary", { query: { checks: false } }),
    get("covariates"),
    get("regions"),
    get("observations", { query: { limit: 0 }, asksForFullKey: false }).then(({ total }) => total, unlessReadKey),
  ]);
  const { model } = summary;
  const regions = new Regions(features);
  const hasOutlines = features.some((feature) => feature.geometry);
  const isSmooth = [model.field, ...Object.values(model.terms)].every(({ type, over }) => type === "gp" || over);
  const hasSurface = [model.field, ...Object.values(model.terms)].some(({ type }) => type === "gp");
  const loadObservations = remembered(async () => {
    const { observations } = await get("observations", { query: { limit: MOST_ROWS } });
    return new Observations(observations, model, regions);
  });
  return {
    fit,
    get,
    signal,
    summary,
    model,
    covariates,
    steps,
    regions,
    rows,
    hasOutlines,
    isSmooth,
    hasSurface,
    /** What a region's value is a mean over, if values vary within it. */
    regionSupport: model.disaggregate ? "people" : hasSurface && hasOutlines ? "area" : undefined,
    hasMap: isSmooth || hasOutlines || !features.length,
    axis: summary.time && new TimeAxis(summary.time),
    observations: rows !== null && rows <= MOST_ROWS_UNASKED ? await loadObservations() : null,
    loadObservations,
  };
}

function unlessReadKey(error) {
  if (error.code !== "read_only_key") throw error;
  return null;
}
