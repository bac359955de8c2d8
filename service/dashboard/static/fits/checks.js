// How well the fit predicts rows that it has not seen.
import { calibration, variogram } from "../charts/residuals.js";
import { card, facts, h, table } from "../common/dom.js";
import { count, counted, number, percent, position } from "../common/format.js";
import { eventually, newWarnings } from "../common/notices.js";

const WORST_ROWS_SHOWN = 5;
// The checks of a larger fit would hold up its map.
const MOST_SITES_UNASKED = 5000;
const SIGNIFICANCE = 0.05;

export function checksCard(context) {
  const { get, signal, summary } = context;
  const run = () =>
    eventually("Predicting each row from the others…", signal, async () => checks(await get("checks"), context));
  const offer = h("div.actions", h("button", { onclick: () => offer.replaceWith(run()) }, "Run the checks"));
  const content = summary.diagnostics.sites > MOST_SITES_UNASKED ? offer : run();
  return card("Checks", "Each row is predicted from all the others, and set against what was observed.", content);
}

function checks({ loo, worst_rows, morans_i, variogram: pairs, cross_validation, forecast, warnings }, context) {
  const advice = "Flat is good. A U means that intervals are too narrow, and a hump that they are too wide.";
  return [
    newWarnings(warnings),
    scores(loo),
    h(
      "div.columns",
      part("Calibration", advice, calibration(loo.pit_histogram)),
      morans_i && part("Pattern left among neighbours", verdict(morans_i), moran(morans_i)),
      pairs &&
        part(
          "Pattern left by distance",
          `${verdict(pairs)} The band is what chance alone would give.`,
          variogram(pairs.bins),
        ),
    ),
    cross_validation && crossValidation(cross_validation),
    forecast && forecastValidation(forecast, context.axis),
    worst_rows?.length > 0 &&
      part(
        "Most surprising rows",
        `Worth a look for errors in the data. Rows count from 1, below the header.${context.model.standardise ? " Each stands for all the strata of its place." : ""}`,
        worstRows(worst_rows, context),
      ),
    loo.approximations.length > 0 &&
      h(
        "details",
        h("summary", "How these scores were approximated"),
        h(
          "ul",
          loo.approximations.map((text) => h("li", text)),
        ),
      ),
  ];
}

const part = (title, lead, content) => h("div.part", h("h3", title), h("p.lead", lead), content);

function scores({ rows, total_rows = rows, log_score, log_score_se, rmse, crps, coverage }) {
  return facts([
    ...coverage.map(({ level, share }) => [`In the ${percent(level)} interval`, percent(share)]),
    ["Typical error (RMSE)", number(rmse, rmse / 10)],
    ["CRPS", number(crps, crps / 10)],
    ["Log score", `${number(log_score, log_score_se)} ± ${number(log_score_se, log_score_se)}`],
    ["Rows scored", rows < total_rows ? `${count(rows)} of ${count(total_rows)}` : count(rows)],
  ]);
}

function verdict({ p_value }) {
  const finding =
    p_value < SIGNIFICANCE
      ? "Nearby residuals are more alike than chance would make them"
      : "No sign of a pattern that the model missed";
  return `${finding} (p\u00a0=\u00a0${p_value.toPrecision(2)}).`;
}

function moran({ statistic, expected, regions }) {
  return facts([
    ["Moran’s I", number(statistic, 0.01)],
    ["By chance", number(expected, 0.01)],
    ["Regions", count(regions)],
  ]);
}

function crossValidation({ folds, blocked_by, scores: overall }) {
  const lead = `${counted(folds.length, "block")} (${blocked_by}), each predicted by a fit to the rest.`;
  return part("Cross-validation", lead, overall ? scores(overall) : h("p", "No fold could be fitted."));
}

function forecastValidation({ fitted_until, steps, scores: overall }, axis) {
  const lead = `The last ${counted(steps.length, "time")}, forecast by a fit up to ${axis.label(fitted_until)}.`;
  return part("Forecasts", lead, overall ? scores(overall) : h("p", "That fit failed."));
}

function worstRows(rows, { regions, axis }) {
  const columns = ["Row", "Place", ["Observed", "number"], ["Predicted", "number"], ["95% interval", "number"]];
  const cells = rows.slice(0, WORST_ROWS_SHOWN).map(({ row, region, lon, lat, time, observed, mean, lower, upper }) => {
    const sd = (upper - lower) / 4;
    const shown = (value) => (Number.isInteger(value) ? count(value) : number(value, sd));
    const seen = observed === null ? "censored" : shown(observed);
    const place = [region ? regions.label(region) : position(lon, lat), axis?.label(time)].filter(Boolean).join(" · ");
    return [String(row + 1), place, seen, number(mean, sd), `${shown(lower)} to ${shown(upper)}`];
  });
  return table("Most surprising rows", columns, cells);
}
