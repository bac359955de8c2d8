// An estimate and its interval, small enough for a cell of a table.
import { svg } from "../common/dom.js";

const WIDTH = 140;

/** `range` is shared by the table's rows, and `level` is a value to mark on it, such as a ratio of 1. */
export function intervalBar(centre, { lower, upper }, [low, high], level) {
  const x = (value) => 4 + ((WIDTH - 8) * (Math.min(Math.max(value, low), high) - low)) / (high - low || 1);
  const marks = [
    level > low && level < high && svg("path.guide", { d: `M${x(level)},0v16` }),
    svg("path.solid", { d: `M${x(lower)},8H${x(upper)}` }),
    svg("circle.dot", { cx: x(centre), cy: 8, r: 3.5 }),
  ];
  return svg("svg.interval", { width: WIDTH, height: 16, "aria-hidden": "true" }, marks);
}
