// The prediction at one place, which is picked on the map or in the table, or typed.
import { latestOnly } from "../common/api.js";
import { fill, h } from "../common/dom.js";
import { chance, estimated, interval, number, position } from "../common/format.js";
import { field, form, numberInput } from "../common/inputs.js";
import { newWarnings, waiting } from "../common/notices.js";
import { STATISTICS } from "../data/question.js";
import { observedPlace, predictAt } from "./predict.js";
import { failure } from "./retry.js";

/** Any `onAnswered` is given the answer's node once that is for a place which the user has just picked. */
export function predictionPanel(context, state, onAnswered) {
  const { signal, hasMap } = context;
  const hint = hasMap
    ? "Click the map, or move it with the arrow keys and press Enter."
    : "Choose a region in the table.";
  const answer = h("div.answer", { "aria-live": "polite" }, h("p.lead", hint));
  const lon = numberInput({ required: true, min: -180, max: 180 });
  const lat = numberInput({ required: true, min: -90, max: 90 });
  const nextSignal = latestOnly(signal);
  let shown;

  async function show() {
    if (!state.place) return;
    const [signal, question, { place }] = [nextSignal(), state.question.of(context), state];
    if (shown !== (shown = place)) {
      [lon.value, lat.value] = [place.lon ?? "", place.lat ?? ""];
      fill(answer, waiting("Predicting…"));
    }
    answer.ariaBusy = "true";
    try {
      if (question.obstacle) fill(answer, h("p.lead", question.obstacle));
      else fill(answer, describe(context, question, place, await predictAt(context, question, place, signal)));
    } catch (error) {
      if (signal.aborted) return;
      fill(answer, failure(error, state));
    }
    answer.ariaBusy = null;
  }

  const typed = () => state.pin({ lon: Number(lon.value), lat: Number(lat.value) });
  const coordinates = form(
    "form.coordinates",
    typed,
    field("Longitude", lon),
    field("Latitude", lat),
    h("button", "Predict"),
  );
  state.follow(["question"], show);
  state.addEventListener("place", () => show().then(() => onAnswered?.(answer)));
  return h("section.prediction", { "aria-label": "Prediction" }, h("h2", "Prediction"), answer, hasMap && coordinates);
}

/** A region by its name, or a point and the region that it lies in. */
export function placeTitle({ regions, hasSurface, regionSupport }, { region, lon, lat }) {
  if (region) return regions.label(region) + (regionSupport ? `, averaged over its ${regionSupport}` : "");
  const around = regions.at(lon, lat);
  if (!around) return position(lon, lat);
  return hasSurface ? `${position(lon, lat)}, in ${regions.label(around)}` : regions.label(around);
}

function describe(context, question, place, answer) {
  const [[raw], warnings] = [answer.predictions, answer.warnings];
  const { quantity, centre, threshold } = question.heeding(warnings);
  const where = h("b.place", placeTitle(context, place));
  if (!raw) return [where, h("p.notice.info", "No region has every covariate here. Give their values above.")];
  if (raw.mean === null) return [where, newWarnings(warnings)];
  const found = quantity.scaled(raw);
  const pool = quantity.isObservable && context.observations?.at(observedPlace(context, place, raw), question.time);
  const line = (label, value) => h("div", h("dt", label), h("dd", value));
  const spread = spreadOf(found);
  return [
    where,
    h(
      "div",
      h("data.estimate", { value: raw[centre] }, estimated(found[centre], { ...found, sd: spread })),
      " ",
      STATISTICS[centre].toLowerCase(),
    ),
    h("small", place.region && question.regionQuery.support ? question.areaCaption : question.caption),
    h(
      "dl.lines",
      line("95% interval", interval({ ...found, sd: spread })),
      line("Standard deviation", number(found.sd, found.sd)),
      threshold !== undefined && line(question.chanceTitle, chance(found.exceedance)),
      pool && line(question.observedLabel, quantity.observed(pool)),
    ),
    warnings.some(({ code }) => code === "not_converged") && h("p.notice.bad", "From a fit that has not converged."),
    newWarnings(warnings),
  ];
}

/** What digits are given by. A few wild draws can make the standard deviation far wider than the interval. */
export const spreadOf = ({ sd, lower, upper }) => Math.min(sd, (upper - lower) / 3) || sd;
