// What the covariates and the terms along a column do to the response: ratios, and curves.
import { bandChart } from "../charts/band.js";
import { intervalBar } from "../charts/interval.js";
import { card, fill, h, table } from "../common/dom.js";
import { count, extent, interval, number } from "../common/format.js";
import { numberIn, numberInput } from "../common/inputs.js";
import { eventually } from "../common/notices.js";
import { FAMILIES } from "../common/words.js";

const MOST_LEVELS_SHOWN = 30;
const CURVE_SIZE = [420, 190];

export function effectsCard(context) {
  const { model, summary, get, signal } = context;
  const along = Object.keys(model.terms).filter((name) => model.terms[name].over);
  if (!along.length && !Object.keys(summary.coefficients).length) return null;
  const measure = measureOf(model);
  const curves = async () => {
    const terms = await Promise.all(along.map((name) => get(`terms/${encodeURIComponent(name)}`)));
    return h(
      "div.columns",
      terms.map((term) => termPart(context, measure, term)),
    );
  };
  return card(
    "Effects",
    `Each holds all else the same, the place included. ${measure.isRatio ? "A ratio of 1" : "A difference of 0"} means no effect. These are associations, and need not be causes.`,
    Object.keys(summary.coefficients).length > 0 && coefficientTable(context, measure),
    along.length > 0 && eventually("Loading curves…", signal, curves),
  );
}

/** How an effect on the linear predictor reads in the response. Quantiles carry over exactly, so medians are shown. */
export function measureOf({ family, response }) {
  const { link, isCount } = FAMILIES[family];
  const isRatio = link !== "identity";
  const title =
    link === "logit"
      ? "Odds ratio"
      : !isRatio
        ? `Difference in ${response}`
        : isCount
          ? "Rate ratio"
          : `Ratio of ${response}`;
  const convert = ({ median, lower, upper }, step = 1) => {
    const [centre, low, high] = [median, lower, upper].map((value) =>
      isRatio ? Math.exp(value * step) : value * step,
    );
    return { centre, lower: low, upper: high, sd: Math.min((high - low) / 4, isRatio ? centre : Infinity) };
  };
  return { isRatio, title, convert, level: isRatio ? 1 : 0 };
}

function coefficientTable({ summary, covariates, steps }, measure) {
  const rows = Object.entries(summary.coefficients).map(([name, estimate]) => {
    const category = covariates.find((one) => one.levels?.some((level) => name === `${one.name}[${level}]`));
    const isPiece = /^piece\[.*\]$/s.test(name);
    const baseline = category ? category.levels[0] : isPiece ? "the largest piece of the map" : null;
    const [centre, range] = [h("span"), h("span")];
    const step = numberInput({ min: 0, value: steps[name], "aria-label": `Rise in ${name}` });
    const show = () => {
      const found = (baseline || numberIn(step) > 0) && measure.convert(estimate, baseline ? 1 : numberIn(step));
      const isShown =
        found && [found.lower, found.upper].every((end) => Number.isFinite(end) && (end || !measure.isRatio));
      fill(centre, isShown ? number(found.centre, found.sd) : "–");
      fill(range, isShown ? interval(found) : found ? "Try a smaller rise" : "–");
    };
    step.addEventListener("input", show);
    show();
    return [
      [h("span.term", name), baseline ? h("small", `against ${baseline}`) : h("label.rise", "for a rise of", step)],
      centre,
      range,
    ];
  });
  return table("Effects of covariates", ["Covariate", [measure.title, "number"], ["95% interval", "number"]], rows);
}

function termPart({ model, axis }, measure, { name, type, over, values }) {
  const { by } = model.terms[name];
  const isTime = over === model.time;
  const points = values.map((value) => ({ ...measure.convert(value), at: value.at }));
  const lead = by
    ? `${measure.title} for one unit of ${by}, with its 95% interval.`
    : `${measure.title} against the overall level, with its 95% interval.`;
  const isLine = isTime || (type !== "iid" && points.every(({ at }) => typeof at === "number"));
  const curve = () => {
    const placed = isTime ? points.map((point) => ({ ...point, at: axis.index(point.at) })) : points;
    const range = extent(placed.map(({ at }) => at));
    const x = isTime ? axis.chartAxis(...range, 5) : { range, title: over };
    return bandChart(`Curve of ${name}`, x, measure.title, placed, { level: measure.level, size: CURVE_SIZE });
  };
  return h(
    "div.part",
    h("h3", `${name}: by ${over}`),
    h("p.lead", lead),
    isLine ? curve() : levels(name, measure, points),
  );
}

function levels(name, measure, points) {
  const ranked = points.toSorted((a, b) => b.centre - a.centre);
  const half = MOST_LEVELS_SHOWN / 2;
  const shown = ranked.length > MOST_LEVELS_SHOWN ? [...ranked.slice(0, half), ...ranked.slice(-half)] : ranked;
  const range = extent(shown.flatMap(({ lower, upper }) => [lower, upper]));
  const rows = shown.map((point) => [
    String(point.at),
    number(point.centre, point.sd),
    interval(point),
    intervalBar(point.centre, point, range, measure.level),
  ]);
  return [
    table(`Levels of ${name}`, ["Level", [measure.title, "number"], ["95% interval", "number"], "Compared"], rows),
    shown.length < ranked.length &&
      h("small", `The ${half} highest and the ${half} lowest of ${count(ranked.length)} levels.`),
  ];
}
