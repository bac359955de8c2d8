// The colour scale that the service drew the tiles with.
import { h } from "../common/dom.js";
import { percent, ticks } from "../common/format.js";
import { STATISTICS } from "./settings.js";

const SHADES = 256;

export function legend({ statistic, units, range: [low, high], stops }, conditions) {
  const isChance = statistic === "exceedance";
  const ramp = h("div.ramp", {
    style: { background: `linear-gradient(to right, ${stops.map((stop) => stop.colour).join()})` },
  });
  const labels = ticks(low, high, 5).map(({ value, label }) =>
    h("span", { style: { left: `${(100 * (value - low)) / (high - low)}%` } }, isChance ? percent(value) : label),
  );
  const title = h("div", h("b", STATISTICS[statistic]), h("small", units, conditions && `, with ${conditions}`));
  return [title, h("div.scale", ramp, h("div.labels", labels))];
}

/** A function from a value to its colour. */
export function colourScale({ range: [low, high], stops }) {
  const channels = stops.map(({ colour }) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16)));
  const shades = Array.from({ length: SHADES + 1 }, (_, shade) => {
    const place = (shade / SHADES) * (stops.length - 1);
    const below = Math.min(Math.floor(place), stops.length - 2);
    return `rgb(${channels[below].map((from, at) => Math.round(from + (place - below) * (channels[below + 1][at] - from)))})`;
  });
  return (value) => shades[Math.round(SHADES * Math.max(0, Math.min(1, (value - low) / (high - low))))];
}
