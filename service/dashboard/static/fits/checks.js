// How well the fit predicts rows that it has not seen.
import { calibration, variogram } from "../charts/residuals.js";
import { card, facts, h, table } from "../common/dom.js";
import { count, counted, number, percent, position, sentence } from "../common/format.js";
import { eventually, newWarnings } from "../common/notices.js";

const WORST_ROWS_SHOWN = 5;
const FLAT_IS_GOOD = "Flat is good. A U means that intervals are too narrow, and a hump that they are too wide.";

/** `onJudged` is given the service's verdicts. */
export function checksCard(context, onJudged) {
  const content = eventually("Predicting each row from the others…", context.signal, async () => {
    const found = await context.get("checks");
    onJudged(found.verdicts);
    return checks(found, context);
  });
  return card("Checks", "Each row is predicted from all the others, and set against what was observed.", content);
}

/** The checks that failed, apart from convergence, which the fit's own badge and warnings tell of. */
export const failedChecks = (verdicts) =>
  verdicts.filter(({ check, outcome }) => outcome === "failed" && check !== "convergence");

function checks(found, context) {
  const { loo, worst_rows, morans_i, variogram: pairs, residuals_in_time, cross_validation, forecast } = found;
  const details = {
    calibration: () => [calibration(loo.pit_histogram), h("small", FLAT_IS_GOOD)],
    morans_i: () => moran(morans_i),
    variogram: () => [variogram(pairs.bins), h("small", "The band is what chance alone would give.")],
    residuals_in_time: () => persistence(residuals_in_time),
  };
  const judged = ({ check, title, outcome, finding, rule }) =>
    part(
      title,
      [h(outcome === "failed" ? "b.flagged" : "b", { title: rule }, `${sentence(outcome)}. `), finding],
      details[check]?.(),
    );
  return [
    newWarnings(found.warnings),
    scores(loo),
    h("div.columns", found.verdicts.filter(({ check }) => check !== "convergence").map(judged)),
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

function persistence({ autocorrelation, pairs }) {
  return facts([
    ["Correlation", number(autocorrelation, 0.1)],
    ["Pairs of successive times", count(pairs)],
  ]);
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
  const cells = rows.slice(0, WORST_ROWS_SHOWN).map((row) => {
    const { row_number, region, lon, lat, time, observed, mean, lower, upper } = row;
    const sd = (upper - lower) / 4;
    const shown = (value) => (Number.isInteger(value) ? count(value) : number(value, sd));
    const seen = observed === null ? "censored" : shown(observed);
    const place = [region ? regions.label(region) : position(lon, lat), axis?.label(time)].filter(Boolean).join(" · ");
    return [String(row_number), place, seen, number(mean, sd), `${shown(lower)} to ${shown(upper)}`];
  });
  return table("Most surprising rows", columns, cells);
}
