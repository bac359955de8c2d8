// One place through time: its estimate with a band, what was observed there, and its forecast.
import { bandChart } from "../charts/band.js";
import { chartKey } from "../charts/chart.js";
import { searchOf } from "../common/address.js";
import { latestOnly } from "../common/api.js";
import { fill, h } from "../common/dom.js";
import { listed } from "../common/format.js";
import { waiting } from "../common/notices.js";
import { STATISTICS } from "../data/question.js";
import { observedPlace, predictAt } from "./predict.js";
import { placeTitle } from "./prediction.js";
import { failure } from "./retry.js";

// An address holds no more.
const MOST_TIMES = 400;
const [HEIGHT, PIXELS_A_LABEL] = [210, 85];

export function seriesPanel(context, state) {
  const { axis, model, signal } = context;
  const hasWalk = Object.values(model.terms).some(({ type, over }) => type === "rw1" && over === model.time);
  const body = h("div.part");
  const node = h("section.series", { "aria-label": "Series", hidden: true }, body);
  const nextSignal = latestOnly(signal);
  let [key, series] = [];

  async function show() {
    const { question, place } = state;
    node.hidden = !place || question.time === undefined || question.obstacle !== null;
    const wanted = node.hidden ? "" : searchOf({ ...question.valueQuery, ...place, time: null, threshold: null });
    if (key === (key = wanted)) return draw();
    const signal = nextSignal();
    series = null;
    if (node.hidden) return fill(body);
    fill(body, waiting("Predicting every time…"));
    try {
      series = await load(question, place, signal);
      draw();
    } catch (error) {
      if (signal.aborted) return;
      key = undefined;
      fill(body, failure(error, state));
    }
  }

  async function load(question, place, signal) {
    const first = question.since === undefined ? 0 : axis.index(question.since);
    const stride = Math.ceil((axis.fitted.length - first) / MOST_TIMES);
    const fitted = axis.fitted.slice(first).filter((_, at, all) => (all.length - 1 - at) % stride === 0);
    const ask = (time) => predictAt(context, question, place, signal, { time, threshold: null });
    const unlessRefused = (next) => (error) => (error.status === 422 ? next(error) : Promise.reject(error));
    // Covariates that change over time have no value in a forecast, nor at a time at which a region has no row.
    const answer = await ask([...fitted, ...axis.times.slice(axis.fitted.length)])
      .catch(unlessRefused(() => ask(fitted)))
      .catch(
        unlessRefused(async (error) => {
          const region = place.region ?? (!context.hasSurface && context.regions.at(place.lon, place.lat));
          if (!region) throw error;
          return predictAt(context, question, { region }, signal, { time: null, threshold: null });
        }),
      );
    const predictions = answer.predictions.filter((found) => axis.index(found[axis.column]) >= first);
    return { predictions, warnings: answer.warnings, stride };
  }

  function draw() {
    if (!series) return;
    const [question, place] = [state.question.heeding(series.warnings), state.place];
    const { quantity, centre } = question;
    const title = h("h3", `Over time: ${placeTitle(context, place)}`);
    const points = series.predictions
      .map(quantity.scaled, quantity)
      .map((found) => ({ ...found, at: axis.index(found[axis.column]), centre: found[centre] }));
    if (points.every((point) => point.centre === null))
      return fill(body, title, h("p.lead", "There is no estimate here."));
    const observed = observedPlace(context, place, points[0]);
    const pools = axis.fitted
      .map((time, at) => [at, quantity.isObservable && context.observations?.at(observed, time)])
      .filter(([, pool]) => pool && pool.value !== null);
    const dots = pools.map(([at, { value }]) => [at, value * quantity.factor]);
    const [width, last] = [node.clientWidth ? body.clientWidth : 600, axis.fitted.length - 1];
    const hasForecast = points.at(-1).at > last;
    const x = axis.chartAxis(points[0].at, points.at(-1).at, Math.floor(width / PIXELS_A_LABEL));
    const cursor = axis.index(question.time);
    const marks = {
      dots,
      level: quantity.centre,
      cursor: cursor <= x.range[1] ? cursor : undefined,
      forecastFrom: last,
      size: [width, HEIGHT],
    };
    const notes = [
      dots.length > 0 && "The band is for the underlying level, so single observations often lie outside it.",
      dots.length > 0 && otherCovariates(question, pools[0][1].row),
      !dots.length &&
        quantity.isObservable &&
        context.observations &&
        context.hasSurface &&
        !place.region &&
        "Click a dot on the map to see a site’s observations too.",
      hasForecast
        ? "The forecast holds only if things go on as they have."
        : "There is no forecast, since covariates that change over time have no value for it.",
      hasForecast && hasWalk && "The trend is a random walk, which carries on neither a slope nor a season.",
      series.stride > 1 && `One time in ${series.stride} is drawn.`,
    ];
    const entries = [
      ["solid", `${STATISTICS[centre]}, with its 95% band`],
      hasForecast && ["solid forecast", "Forecast"],
      dots.length > 0 && ["observed-key", quantity.isRelative ? "Raw ratio" : "Observed"],
    ];
    fill(
      body,
      title,
      h(
        "small",
        question.with({ time: undefined })[place.region && question.regionQuery.support ? "areaCaption" : "caption"],
      ),
      bandChart(`Series of ${question.title}`, x, undefined, points, marks),
      chartKey(entries.filter(Boolean)),
      h("small", notes.filter(Boolean).join(" ")),
    );
  }

  let drawnWidth;
  const resizing = new ResizeObserver(
    () => drawnWidth !== (drawnWidth = body.clientWidth) && requestAnimationFrame(draw),
  );
  resizing.observe(node);
  signal.addEventListener("abort", () => resizing.disconnect());
  state.follow(["question", "place"], show);
  return node;
}

function otherCovariates({ covariates }, row) {
  const others = covariates.filter(({ name, value }) => value !== "" && String(row[name]) !== value);
  return (
    others.length > 0 &&
    `The estimate is for other covariates than the observations, the first of which has ${listed(others.map(({ name }) => `${name} = ${row[name]}`))}.`
  );
}
