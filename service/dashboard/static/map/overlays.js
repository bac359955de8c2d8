// What can be switched on over the map. Each is fetched when it is first wanted.
import { fill, h } from "../common/dom.js";
import { count, counted } from "../common/format.js";
import { checkbox } from "../common/inputs.js";
import { problemBox } from "../common/notices.js";
import { colourScale } from "./legend.js";
import { paintGraph, paintOutlines, paintSites } from "./painters.js";
import { project } from "./sketch.js";

const MOST_ROWS = 250_000;
// A map of points without outlines opens with its observations, if they are few.
const MOST_ROWS_UNASKED = 5000;
const NEAR_PIXELS = 7;

export function overlays({ get, signal, model, regions, rows, hasOutlines, isSmooth }, settings, redraw) {
  let legend;
  const [problems, captions] = [h("div"), h("div.captions")];
  const graph = overlay("Neighbour graph", async () => placeGraph(await get("graph"), regions));
  const sites = overlay("Observations", async () => {
    const { observations } = await get("observations", { query: { limit: MOST_ROWS } });
    const byTime = Map.groupBy(observations, (row) => model.time && String(row[model.time]));
    return new Map([...byTime].map(([time, some]) => [time, poolBySite(some, model, regions)]));
  });
  const dots = () => sites.shown?.get(settings.time ?? null) ?? [];

  function overlay(label, load) {
    const { input, node } = checkbox(label, { onchange: () => show(input.checked) });
    const state = { node, show, shown: null };
    let loading;
    async function show(isOn) {
      input.checked = isOn;
      fill(problems);
      try {
        const loaded = isOn && (await (loading ??= load()));
        state.shown = input.checked ? loaded : null;
      } catch (error) {
        [loading, input.checked] = [undefined, false];
        if (!signal.aborted) fill(problems, problemBox(error));
      }
      refresh();
    }
    return state;
  }

  function refresh() {
    const sharesScale =
      legend && settings.target === "response" && ["mean", "lower", "upper"].includes(legend.statistic);
    const colour = sharesScale ? colourScale(legend) : null;
    for (const site of dots()) site.colour = colour && site.size ? colour(site.total / site.size) : "#fff";
    const caveat = (settings.time ? ` at ${settings.time}` : "") + (model.covariates.length ? ", whatever its covariates" : "");
    const caption = sharesScale
      ? `Dots show, on the same scale, what was observed at each site${caveat}.`
      : "Dots mark the sites with observations.";
    fill(
      captions,
      sites.shown &&
        h("small", caption, rows > MOST_ROWS && ` They hold the first ${count(MOST_ROWS)} of ${count(rows)} rows.`),
      graph.shown && h("small", graph.shown.caption),
    );
    redraw();
  }

  if (!hasOutlines && rows !== null && rows <= MOST_ROWS_UNASKED) sites.show(true);
  const hasGraph = hasOutlines && !isSmooth && model.field.type !== "iid";
  return {
    notes: [captions, problems],
    switches: [
      rows === null ? h("small", "A read key may not see the observations.") : sites.node,
      hasGraph && graph.node,
    ],
    useLegend(next) {
      legend = next;
      refresh();
    },
    paint(pen, view) {
      if (hasOutlines) paintOutlines(pen, view, regions);
      if (graph.shown) paintGraph(pen, view, graph.shown, regions);
      if (sites.shown) paintSites(pen, view, dots());
    },
    /** The site whose dot is at a place, if any is. */
    siteAt(map, lon, lat) {
      const [[x, y], reach] = [project(lon, lat), NEAR_PIXELS / map.options.crs.scale(map.getZoom())];
      return dots().find(
        ({ point }) => Math.abs(point[1] - y) < reach && Math.abs(point[0] - x - Math.round(point[0] - x)) < reach,
      );
    },
  };
}

function placeGraph({ edges, components, islands }, regions) {
  const point = (id) => project(regions.centre(id).lon, regions.centre(id).lat);
  const rings = islands.length ? ` Rings mark ${counted(islands.length, "region")} without a neighbour.` : "";
  const caption = `Lines join ${counted(edges.length, "pair")} of neighbours, in ${counted(components.length, "connected piece")}.${rings}`;
  return { edges: edges.map((pair) => pair.map(point)), islands: islands.map(point), caption };
}

/** A site's `total / size` is its rate, share or mean, as the response is on the map. Censored rows add nothing. */
function poolBySite(rows, model, regions) {
  const sizeColumn = model.standardise ? "expected" : (model.trials ?? model.exposure);
  const sites = new Map();
  for (const row of rows) {
    const { lon, lat } = row.lon === undefined || row.lat === undefined ? regions.centre(row.region) : row;
    const key = `${lon} ${lat}`;
    const site =
      sites.get(key) ?? sites.set(key, { lon, lat, point: project(lon, lat), total: 0, size: 0, rows: 0 }).get(key);
    site.rows += 1;
    if (row[model.response] === null) continue;
    site.total += row[model.response];
    site.size += sizeColumn ? row[sizeColumn] : 1;
  }
  return [...sites.values()];
}
