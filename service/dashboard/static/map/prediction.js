// The prediction at one place, which is picked on the map or in the table, or typed.
import { latestOnly } from "../common/api.js";
import { fill, h } from "../common/dom.js";
import { chance, interval, number, position } from "../common/format.js";
import { field, form, numberInput } from "../common/inputs.js";
import { newWarnings, problemBox } from "../common/notices.js";

const HALF_CELL = 1e-7;

/** `ask` takes `{ lon, lat }` or `{ region }`; `onAsked` is given the same. */
export function predictionPanel({ get, signal, model, hasMap, isSmooth }, settings, onAsked) {
  const hint = hasMap
    ? "Click the map, or move it with the arrow keys and press Enter."
    : "Choose a region in the table.";
  const answer = h("div.answer", { "aria-live": "polite" }, h("p.lead", hint));
  const lon = numberInput({ required: true, min: -180, max: 180 });
  const lat = numberInput({ required: true, min: -90, max: 90 });
  const nextSignal = latestOnly(signal);
  let asked;

  async function ask(place) {
    const signal = nextSignal();
    asked = place;
    [lon.value, lat.value] = [place.lon ?? "", place.lat ?? ""];
    onAsked(place);
    answer.ariaBusy = "true";
    try {
      fill(answer, describe(await predict(place, signal), place, model, settings.conditions));
    } catch (error) {
      if (signal.aborted) return;
      fill(answer, problemBox(error));
    }
    answer.ariaBusy = null;
  }

  function predict(place, signal) {
    const query = settings.valueQuery();
    if (!isSmooth || place.region || !settings.usesRegionValues)
      return get("predictions", { signal, query: { ...query, ...place } });
    // In a smooth field only maps take covariates from the region under a place, so ask for a map of one tiny cell.
    const bbox = [place.lon - HALF_CELL, place.lat - HALF_CELL, place.lon + HALF_CELL, place.lat + HALF_CELL].join();
    return get("grid", { signal, query: { ...query, bbox, step: 2 * HALF_CELL, clip: "none" } });
  }
  settings.addEventListener("change", () => asked && ask(asked));

  const typed = () => ask({ lon: Number(lon.value), lat: Number(lat.value) });
  const coordinates = form(
    "form.coordinates",
    typed,
    field("Longitude", lon),
    field("Latitude", lat),
    h("button", "Predict"),
  );
  return {
    ask,
    node: h("section.prediction", { "aria-label": "Prediction" }, h("h2", "Prediction"), answer, hasMap && coordinates),
  };
}

export function quantity(target, { response, trials, exposure, standardise, family }) {
  if (target !== "response") return target === "field" ? "Spatial effect alone" : "Linear predictor";
  if (standardise) return `Relative risk of ${response}`;
  if (trials || exposure) return trials ? `${response} as a share of ${trials}` : `${response} per unit of ${exposure}`;
  if (family === "lognormal") return `Median of ${response}`;
  return family === "bernoulli" ? `Probability of ${response}` : response;
}

function describe({ predictions: [found], target, threshold, warnings }, { lon, lat }, model, conditions) {
  const place = h("small", [found?.region, lon !== undefined && position(lon, lat)].filter(Boolean).join(" · "));
  if (!found) return [place, h("p.notice.info", "No region has every covariate here. Give their values above.")];
  if (found.mean === null) return [place, newWarnings(warnings)];
  const line = (label, value) => h("div", h("dt", label), h("dd", value));
  return [
    place,
    h("data.estimate", { value: found.mean }, number(found.mean, found.sd)),
    h("small", quantity(target, model), conditions && `, with ${conditions}`),
    h(
      "dl.lines",
      line("95% interval", interval(found)),
      line("Standard deviation", number(found.sd, found.sd)),
      threshold !== null && line(`Chance above ${threshold}`, chance(found.exceedance)),
    ),
    warnings.some(({ code }) => code === "not_converged") && h("p.notice.bad", "From a fit that has not converged."),
    newWarnings(warnings),
  ];
}
