// A small map of values that the page already has: raw data, aggregates, or places to survey.
import { h } from "../common/dom.js";
import { extent } from "../common/format.js";
import { MapCanvas } from "./canvas.js";
import { colourScale, legend } from "./legend.js";
import { paintNumbers, paintOutlines, paintRegions, paintSites } from "./painters.js";
import { nearest, unproject } from "./sketch.js";

const PALETTES = JSON.parse(document.body.dataset.palettes);
// A few extreme places should not take all the colours.
const SHARE_PAST_EACH_END = 0.02;

/**
 * @param content `regions`, and any of: `areas` (`{ id, value, text }`), `dots` (`{ point, value, text }`), `numbered`
 *   (points), and a `key` (`{ title, caption, centre }`) if values are to be coloured. A null value has no colour.
 */
export function plainMap(label, signal, { regions, areas = [], dots = [], numbered = [], key }) {
  const values = [...areas, ...dots].map(({ value }) => value).filter(Number.isFinite);
  const scale = key && values.length > 0 && scaleOfValues(values, key.centre);
  const colourOf = scale && colourScale(scale);
  const colour = (value) => (colourOf && Number.isFinite(value) ? colourOf(value) : "#fff");
  const fills = new Map(areas.map(({ id, value }) => [id, colour(value)]));
  const texts = new Map(areas.map(({ id, text }) => [id, text]));
  const sites = dots.map((dot) => ({ ...dot, colour: colour(dot.value) }));
  const canvas = new MapCanvas(label, signal, (pen, view) => {
    paintRegions(pen, view, regions, fills);
    paintOutlines(pen, view, regions);
    paintSites(pen, view, sites);
    paintNumbers(pen, view, numbered);
  });
  canvas.describe = (lon, lat) => {
    const id = regions.at(lon, lat);
    return [id && regions.name(id), nearest(sites, canvas.map, lon, lat)?.text ?? texts.get(id)];
  };
  const corners = regions.polygons.flatMap(({ left, right, top, bottom }) => [
    [left, top],
    [right, bottom],
  ]);
  canvas.open(boxAround([...corners, ...dots.map(({ point }) => point), ...numbered]));
  return h("div.plain-map", canvas.node, scale && h("div.legend", legend(scale, key.title, key.caption)));
}

function scaleOfValues(values, centre) {
  const sorted = values.toSorted((a, b) => a - b);
  const cut = Math.floor(SHARE_PAST_EACH_END * sorted.length);
  const [low, high] = [sorted[cut], sorted.at(-1 - cut)];
  if (centre === 1) {
    const reach = Math.max(high, 1 / (sorted.slice(cut).find((value) => value > 0) ?? 1), 1.01);
    return { range: [1 / reach, reach], colours: PALETTES.centred, isLog: true, centre };
  }
  const reach = Math.max(-low, high) || 1;
  if (centre === 0) return { range: [-reach, reach], colours: PALETTES.centred, isLog: false, centre };
  return {
    range: high > low ? [low, high] : [low - reach / 10, high + reach / 10],
    colours: PALETTES.rising,
    isLog: false,
  };
}

/** West, south, east and north. East passes 180 where the points lie closer together across it. */
function boxAround(points) {
  const xs = points.map(([x]) => x - Math.floor(x)).sort((a, b) => a - b);
  const gaps = xs.map((x, at) => x - (at ? xs[at - 1] : xs.at(-1) - 1));
  const first = gaps.indexOf(extent(gaps)[1]);
  const [left, right] = gaps[first] > 0.5 ? [xs[first], xs[first] + 1 - gaps[first]] : extent(points.map(([x]) => x));
  const [top, bottom] = extent(points.map(([, y]) => y));
  return [...unproject(left, bottom), ...unproject(right, top)];
}
