// Asks the service for a question's answer at one place.

const HALF_CELL = 1e-7;

/** `place` is `{ lon, lat }` or `{ region }`. `changes` replace options of the query, such as its `time`. */
export function predictAt({ get, isSmooth }, question, place, signal, changes = {}) {
  const ask = (route, query) => get(route, { signal, query: { ...query, ...changes } });
  if (place.region) return ask("predictions", { ...question.regionQuery, ...place });
  if (!isSmooth || !question.usesRegionValues) return ask("predictions", { ...question.valueQuery, ...place });
  // In a smooth field only maps take covariates from the region under a place, so ask for a map of one tiny cell.
  const bbox = [place.lon - HALF_CELL, place.lat - HALF_CELL, place.lon + HALF_CELL, place.lat + HALF_CELL].join();
  return ask("grid", { ...question.valueQuery, bbox, step: 2 * HALF_CELL, clip: "none" });
}

/** The place whose observations go with a prediction: in an areal field, the region that holds the click. */
export const observedPlace = ({ hasSurface }, place, found) =>
  !hasSurface && found.region ? { region: found.region } : place;
