// What can be switched on over the map. Each is fetched when it is first wanted.
import { remembered } from "../common/api.js";
import { fill, h } from "../common/dom.js";
import { count, counted } from "../common/format.js";
import { checkbox } from "../common/inputs.js";
import { problemBox } from "../common/notices.js";
import { MOST_ROWS } from "../data/observations.js";
import { colourScale } from "./legend.js";
import { paintGraph, paintOutlines, paintSites } from "./painters.js";
import { nearest, project } from "./sketch.js";

// A map of points without outlines opens with its observations, if they are few.
const MOST_ROWS_UNASKED = 5000;

export function overlays(context, state, redraw) {
  const { get, signal, model, regions, rows, axis, hasOutlines, isSmooth } = context;
  const [problems, captions] = [h("div"), h("div.captions")];
  const graph = overlay(
    "graph",
    "Neighbour graph",
    remembered(async () => placeGraph(await get("graph"), regions)),
  );
  const sites = overlay("observations", "Observations", context.loadObservations);
  let [question, scale, dots] = [null, null, []];

  function overlay(key, label, load) {
    const onchange = () => {
      state.turn(key, input.checked);
      show(input.checked);
    };
    const { input, node } = checkbox(label, { onchange });
    const start = (isOn) => (state.isOn(key) ?? isOn) && show(true);
    const layer = { node, start, shown: null };
    async function show(isOn) {
      input.checked = isOn;
      fill(problems);
      try {
        const loaded = isOn && (await load());
        layer.shown = input.checked ? loaded : null;
      } catch (error) {
        input.checked = false;
        if (!signal.aborted) fill(problems, problemBox(error));
      }
      refresh();
    }
    return layer;
  }

  function refresh() {
    const time = question?.time;
    const sharesScale = scale && question.quantity.isObservable && !question.isChance && question.statistic !== "sd";
    const colour = sharesScale ? colourScale(scale) : null;
    const pools = !sites.shown ? [] : axis && time === undefined ? sites.shown.allSites() : sites.shown.sites(time);
    dots = pools.map((site) => ({
      ...site,
      colour: colour && site.value !== null ? colour(site.value * question.quantity.factor) : "#fff",
    }));
    const when = time === undefined ? "" : ` at ${axis.label(time)}`;
    const caption = !dots.length
      ? `Nothing was observed${when}.`
      : sharesScale
        ? `Dots show, on the same scale, what was observed at each site${when}${context.covariates.length ? ", whatever its covariates" : ""}.`
        : `Dots mark the sites with observations${when}.`;
    fill(
      captions,
      sites.shown &&
        h("small", caption, rows > MOST_ROWS && ` They hold the first ${count(MOST_ROWS)} of ${count(rows)} rows.`),
      graph.shown && h("small", graph.shown.caption),
    );
    redraw();
  }

  const hasGraph = hasOutlines && !isSmooth && model.field.type !== "iid";
  if (rows !== null) sites.start(!hasOutlines && rows <= MOST_ROWS_UNASKED);
  if (hasGraph) graph.start(false);
  return {
    notes: [captions, problems],
    switches: [
      rows === null ? h("small", "A read key may not see the observations.") : sites.node,
      hasGraph && graph.node,
    ],
    /** Follow the map's question, and its colour scale if it has one. */
    use(...map) {
      [question, scale] = map;
      refresh();
    },
    paint(pen, view) {
      if (hasOutlines) paintOutlines(pen, view, regions);
      if (graph.shown) paintGraph(pen, view, graph.shown, regions);
      if (sites.shown) paintSites(pen, view, dots);
    },
    siteAt: (map, lon, lat) => nearest(dots, map, lon, lat),
  };
}

function placeGraph({ edges, components, islands }, regions) {
  const point = (id) => project(regions.centre(id).lon, regions.centre(id).lat);
  const rings = islands.length ? ` Rings mark ${counted(islands.length, "region")} without a neighbour.` : "";
  const caption = `Lines join ${counted(edges.length, "pair")} of neighbours, in ${counted(components.length, "connected piece")}.${rings}`;
  return { edges: edges.map((pair) => pair.map(point)), islands: islands.map(point), caption };
}
