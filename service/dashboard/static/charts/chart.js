// Small SVG charts.
import { h, svg } from "../common/dom.js";
import { ticks } from "../common/format.js";

const [TOP, RIGHT, BOTTOM] = [8, 14, 36];
const CHARACTER_WIDTH = 6.6;

/**
 * Axes, with the marks that `draw` returns.
 * @param x `{ range, title }`, and any `ticks` of its own; `y` is the same, and has no ticks if `isBare`.
 * @param draw Is given `line(xs, ys)` and `area(xs, lows, highs)`, which make path data, and the scales `px` and `py`.
 */
export function chart(description, x, y, draw, [width, height] = [420, 150]) {
  const yTicks = y.isBare ? [] : ticks(...y.range, 4);
  const left = (y.title ? 24 : 12) + CHARACTER_WIDTH * Math.max(0, ...yTicks.map(({ label }) => label.length));
  const floor = height - BOTTOM;
  const [px, py] = [scale(x.range, left, width - RIGHT), scale(y.range, floor, TOP)];
  const through = (xs, ys) => xs.map((value, at) => `${px(value)},${py(ys[at])}`);
  const line = (xs, ys) => `M${through(xs, ys).join("L")}`;
  const area = (xs, lows, highs) => `${line(xs, highs)}L${through(xs, lows).reverse().join("L")}Z`;
  return svg(
    "svg.chart",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description },
    yTicks.map(({ value, label }) => [
      svg("path.rule", { d: `M${left},${py(value)}H${width - RIGHT}` }),
      svg("text.end", { x: left - 6, y: py(value) + 4 }, label),
    ]),
    draw({ line, area, px, py }),
    svg("path.axis", { d: `M${left},${floor}H${width - RIGHT}` }),
    (x.ticks ?? ticks(...x.range, 5)).map(({ value, label }) => [
      svg("path.axis", { d: `M${px(value)},${floor}v4` }),
      svg("text", { x: px(value), y: floor + 16 }, label),
    ]),
    svg("text", { x: (left + width - RIGHT) / 2, y: height - 4 }, x.title),
    y.title && svg("text", { transform: `translate(11,${(TOP + floor) / 2}) rotate(-90)` }, y.title),
  );
}

function scale([low, high], from, to) {
  return (value) => Math.round(10 * (from + (to - from) * (high > low ? (value - low) / (high - low) : 0.5))) / 10;
}

/** A key to marks, from `[class, label]` pairs. */
export function chartKey(entries) {
  const swatch = (kind) =>
    svg("svg", { viewBox: "0 0 20 10", width: 20, height: 10 }, svg("path", { class: kind, d: "M0,5H20" }));
  return h(
    "ul.key",
    entries.map(([kind, label]) => h("li", swatch(kind), label)),
  );
}
