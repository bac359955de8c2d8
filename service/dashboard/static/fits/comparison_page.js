// Fits of the same observations, side by side: their scores, their maps on one colour scale, and their estimates.
import { currentSearch } from "../common/address.js";
import { read } from "../common/api.js";
import { card, fill, h, heading, table } from "../common/dom.js";
import { count, interval, listed, number } from "../common/format.js";
import { eventually, notice, waiting } from "../common/notices.js";
import { fitName, modelInWords } from "../common/words.js";
import { fitContext } from "../data/fit_context.js";
import { PageState } from "../data/page_state.js";
import { covariateAdvice } from "../map/advice.js";
import { colourOptions } from "../map/colour_options.js";
import { mapView } from "../map/map_view.js";
import { predictionPanel } from "../map/prediction.js";
import { Settings } from "../map/settings.js";
import { failedChecks } from "./checks.js";
import { badge } from "./status.js";

const MOST_MAPS = 4;
const VERDICTS = {
  best: "Best",
  narrowly_best: "Best, but not clearly",
  tied: "As good, within chance",
  worse: "Worse",
};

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
    const judged = contexts.map(async (context) => ({ ...context, summary: await context.get("summary") }));
    return scores({ ...comparison, warnings: comparison.warnings.map(named) }, await Promise.all(judged));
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
  const cells = fits.map((ranked, at) => {
    const { fit, model, summary } = contexts.find((context) => context.fit.id === ranked.id);
    const { log_score, difference, difference_se, rmse, crps } = ranked;
    const failed = failedChecks(summary.verdicts).map(({ title }) =>
      h("div.flagged", `Failed: ${title.toLowerCase()}`),
    );
    return [
      h("div.fit-name", link(fit), h("small", modelInWords(model))),
      [VERDICTS[ranked.verdict], !fit.converged && h("div", badge(fit)), failed],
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
  const state = new PageState(contexts[0]);
  const [settings, colours] = [new Settings(contexts[0], state, contexts), colourOptions(contexts)];
  const sides = contexts.map((context) => ({
    fit: context.fit,
    view: mapView(context, state, colours, () => settings.showMedian()),
    panel: predictionPanel(context, state),
  }));
  if (settings.slider)
    settings.slider.prepare = async (time) =>
      (await Promise.all(sides.map(({ view }) => view.preload(time)))).every(Boolean);
  return card(
    "Maps",
    "They share one colour scale, and move together.",
    others.length > 0 &&
      h(
        "p.notice.info",
        `Not drawn: ${listed(others)}. Up to ${MOST_MAPS} maps are shown, and only those of one quantity at the same times.`,
      ),
    h("div.shared-choices", settings.node),
    covariateAdvice(contexts, state, settings),
    settings.slider?.node,
    h(
      "div.sides",
      sides.map(({ fit, view, panel }) =>
        h("div.side", h("div.named", h("h3", link(fit)), badge(fit)), view.node, view.under, panel),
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
