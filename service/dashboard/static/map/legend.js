// A colour scale, and the legend that explains it. A scale has a `range`, `colours`, `isLog`, and maybe a `centre`.
import { h } from "../common/dom.js";
import { logTicks, number, percent, ticks } from "../common/format.js";

const SHADES = 256;
// Of the length of the narrowest ramp.
const SHARE_A_LETTER = 0.028;

/** The scale that the service drew the tiles with, in the page's units. */
export function scaleOfTiles({ range, stops, centre }, { isChance, isLog, quantity }) {
  return {
    range: range.map((end) => (isChance ? end : end * quantity.factor)),
    colours: stops.map(({ colour }) => colour),
    isLog: isLog && !isChance,
    centre: centre ?? undefined,
    isChance,
  };
}

/** From a value to how far along the colours it lies, from 0 to 1. A centre lies halfway, whatever the range. */
function along({ range, isLog, centre }) {
  const spaced = (value) => (isLog ? Math.log(Math.max(value, 0)) : value);
  const [low, high] = range.map(spaced);
  const middle = centre === undefined ? (low + high) / 2 : spaced(centre);
  return (value) => {
    const offset = spaced(value) - middle;
    return Math.max(0, Math.min(1, 0.5 + offset / (offset < 0 ? middle - low : high - middle) / 2));
  };
}

/** Round values along a scale, starting from any centre, and none so close as to overlap. */
function labelled(scale) {
  const { range, isLog, centre } = scale;
  const round = (...ends) => (isLog ? logTicks : ticks)(...ends);
  const sides = () =>
    [
      centre,
      ...[...round(range[0], centre, 2.5).reverse(), ...round(centre, range[1], 2.5)].map(({ value }) => value),
    ].map((value) => ({ value, label: number(value) }));
  const kept = [];
  for (const tick of centre === undefined ? round(...range, 5) : sides()) {
    const share = along(scale)(tick.value);
    if (
      kept.every(
        (other) => Math.abs(other.share - share) > (SHARE_A_LETTER * (other.label.length + tick.label.length + 2)) / 2,
      )
    )
      kept.push({ ...tick, share });
  }
  return kept;
}

export function legend(scale, title, caption) {
  const { range, colours, isLog, isChance } = scale;
  const ramp = h("div.ramp", { style: { background: `linear-gradient(to right, ${colours.join()})` } });
  const labels = labelled(scale).map(({ value, label, share }) =>
    h("span", { style: { left: `${100 * share}%` } }, isChance ? percent(value) : label),
  );
  const [low, high] = range.map((end) =>
    number(end, (isLog ? Math.min(end, range[1] - range[0]) : range[1] - range[0]) / 5),
  );
  const ends =
    !isChance && h("small", `${isLog ? "Log scale. " : ""}Colours stop changing below ${low} and above ${high}.`);
  return [h("div", h("b", title), h("small", caption)), h("div.scale", ramp, h("div.labels", labels), ends)];
}

/** A function from a value to its colour. */
export function colourScale(scale) {
  const channels = scale.colours.map((colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16)));
  const shades = Array.from({ length: SHADES + 1 }, (_, shade) => {
    const place = (shade / SHADES) * (channels.length - 1);
    const below = Math.min(Math.floor(place), channels.length - 2);
    return `rgb(${channels[below].map((from, at) => Math.round(from + (place - below) * (channels[below + 1][at] - from)))})`;
  });
  const share = along(scale);
  return (value) => shades[Math.round(SHADES * share(value))];
}
