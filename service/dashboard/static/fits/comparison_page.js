// Fits of the same observations, side by side: their scores, their maps on one colour scale, and their estimates.
import { addressKeeper, currentSearch } from "../common/address.js";
import { read } from "../common/api.js";
import { card, fill, h, heading, table } from "../common/dom.js";
import { count, interval, listed, number } from "../common/format.js";
import { eventually, notice, waiting } from "../common/notices.js";
import { fitName, modelInWords } from "../common/words.js";
import { fitContext } from "../data/fit_context.js";
import { covariateAdvice } from "../map/advice.js";
import { colourOptions } from "../map/colour_options.js";
import { mapView, viewInAddress } from "../map/map_view.js";
import { predictionPanel } from "../map/prediction.js";
import { Settings } from "../map/settings.js";
import { badge } from "./status.js";

const MOST_MAPS = 4;
// The service's own advice: within this many standard errors, a difference is a tie.
const TIE = 2;

export async function comparisonPage(root, signal) {
  const ids = [...new Set(currentSearch().getAll("fit"))].filter((id) => /^[\w-]+$/.test(id));
  if (ids.length < 2) throw new Error("Tick two fits or more in the list of fits, and press Compare.");
  const title = h("header.title", heading("Comparison"));
  fill(root, title, waiting("Loading the fits…"));
  const fits = await Promise.all(ids.map((id) => read(`fits/${id}`, { signal })));
  const contexts = await Promise.all(fits.map((fit) => fitContext(fit, signal)));
  const named = (message) => ({
    ...message,
    detail: fits.reduce((text, fit) => text.replaceAll(fit.id, () => `“${fitName(fit)}”`), message.detail),
  });
  async function ranks() {
    const comparison = await read("comparisons", { query: { fit: ids }, signal }).catch((error) => {
      throw Object.assign(error, { errors: error.errors?.map(named) });
    });
    return scores({ ...comparison, warnings: comparison.warnings.map(named) }, contexts);
  }
  fill(
    root,
    title,
    card(
      "Which predicts best",
      "Each row is predicted from all the others. A higher log score is better.",
      eventually("Scoring each fit…", signal, ranks),
    ),
    maps(contexts),
    estimates(contexts),
  );
}

const link = (fit) => h("a", { href: `#/fits/${fit.id}` }, fitName(fit));

function scores({ fits, rows, total_rows, warnings }, contexts) {
  const columns = [
    "Fit",
    "Verdict",
    ...["Log score", "Behind the best", "Typical error (RMSE)", "CRPS"].map((title) => [title, "number"]),
  ];
  const isTie = ({ difference, difference_se }) => Math.abs(difference) <= TIE * difference_se;
  const cells = fits.map((ranked, at) => {
    const { fit, model } = contexts.find((context) => context.fit.id === ranked.id);
    const { log_score, difference, difference_se, rmse, crps } = ranked;
    const verdict = at
      ? isTie(ranked)
        ? "As good, within chance"
        : "Worse"
      : fits.slice(1).some(isTie)
        ? "Best, but not clearly"
        : "Best";
    return [
      h("div.fit-name", link(fit), h("small", modelInWords(model))),
      [verdict, !fit.converged && h("div", badge(fit))],
      number(log_score, 1),
      at ? `${number(-difference, difference_se)} ± ${number(difference_se, difference_se)}` : "–",
      number(rmse, rmse / 100),
      number(crps, crps / 100),
    ];
  });
  return [
    warnings.map((warning) => notice(warning)),
    table("Scores", columns, cells),
    rows < total_rows && h("small", `Scored on ${count(rows)} of ${count(total_rows)} rows.`),
  ];
}

/** What a map's values are. Fits that differ in it cannot share controls or colours. */
const kindOfMap = ({ model, axis }) =>
  JSON.stringify([
    model.response,
    model.trials,
    model.exposure,
    model.disaggregate,
    model.standardise?.by,
    axis?.times,
  ]);

function maps(all) {
  const mapped = all.filter(({ hasMap }) => hasMap);
  if (!mapped.length) return null;
  const contexts = mapped.filter((context) => kindOfMap(context) === kindOfMap(mapped[0])).slice(0, MOST_MAPS);
  const others = mapped.filter((context) => !contexts.includes(context)).map(({ fit }) => `“${fitName(fit)}”`);
  const [settings, colours, keep] = [
    new Settings(contexts[0], contexts),
    colourOptions(contexts),
    addressKeeper(all[0].signal),
  ];
  let place;
  const pick = (picked) => {
    place = picked;
    for (const { view } of sides) view.mark(place);
    predict();
  };
  const sides = contexts.map((context) => ({
    context,
    view: mapView(context, colours, pick),
    panel: predictionPanel(context, pick),
  }));
  const predict = () =>
    place && sides.forEach(({ context, panel }) => panel.show(settings.question.of(context), place));
  function follow() {
    for (const { context, view } of sides) view.draw(settings.question.of(context));
    predict();
  }
  settings.addEventListener("change", follow);
  follow();
  for (const { view } of sides)
    view.canvas.onMoved = () => {
      keep(viewInAddress(view.canvas));
      for (const {
        view: { canvas },
      } of sides)
        if (canvas !== view.canvas && canvas.isOpen) canvas.follow(view.canvas.view);
    };
  if (settings.slider)
    settings.slider.prepare = async (time) =>
      (
        await Promise.all(sides.map(({ context, view }) => view.preload(settings.question.of(context).with({ time }))))
      ).every(Boolean);
  return card(
    "Maps",
    "They share one colour scale, and move together.",
    others.length > 0 &&
      h(
        "p.notice.info",
        `Not drawn: ${listed(others)}. Up to ${MOST_MAPS} maps are shown, and only those of one quantity at the same times.`,
      ),
    h("div.shared-choices", settings.node),
    covariateAdvice(contexts, settings),
    settings.slider?.node,
    h(
      "div.sides",
      sides.map(({ context: { fit }, view, panel }) =>
        h("div.side", h("div.named", h("h3", link(fit)), badge(fit)), view.canvas.node, view.under, panel.node),
      ),
    ),
  );
}

function estimates(contexts) {
  const rows = ["coefficients", "parameters"].flatMap((group) =>
    [...new Set(contexts.flatMap(({ summary }) => Object.keys(summary[group])))].map((name) => [
      h("span.term", name),
      ...contexts.map(({ summary }) => {
        const found = Object.hasOwn(summary[group], name) && summary[group][name];
        return found ? [number(found.mean, found.sd), h("small", interval(found))] : "–";
      }),
    ]),
  );
  const lead =
    "Means and 95% intervals, on each model’s link scale. One name may mean different things in different models.";
  return card(
    "Parameters",
    lead,
    table("Parameters", ["Parameter", ...contexts.map(({ fit }) => [fitName(fit), "number wraps"])], rows),
  );
}
