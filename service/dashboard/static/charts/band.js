// An estimate with its interval along a column: a place's series, or a term's curve.
import { svg } from "../common/dom.js";
import { extent } from "../common/format.js";
import { chart } from "./chart.js";

/**
 * @param points Each `{ at, centre, lower, upper }`, in order. One whose centre is null leaves a gap.
 * @param marks Any of: `dots` (`[at, value]` pairs), `level` (a value to rule across), `cursor` (an `at` to rule
 *   down), `forecastFrom` (the last `at` that was fitted) and `size`.
 */
export function bandChart(description, x, yTitle, points, { dots = [], level, cursor, forecastFrom = Infinity, size }) {
  const known = points.filter(({ centre }) => centre !== null);
  const values = [
    ...known.flatMap(({ lower, centre, upper }) => [lower, centre, upper]),
    ...dots.map(([, value]) => value),
  ];
  const [low, high] = extent(level === undefined ? values : [...values, level]);
  const y = { range: [low - (high - low) / 25, high + (high - low) / 25], title: yTitle };
  const draw = ({ line, area, px, py }) => {
    const stretches = (some, kind) =>
      unbroken(some).map((run) => {
        const column = (key) => run.map((point) => point[key]);
        return [
          svg(`path.shade${kind}`, { d: area(column("at"), column("lower"), column("upper")) }),
          svg(`path.solid${kind}`, { d: line(column("at"), column("centre")) }),
        ];
      });
    const ahead = points.filter(({ at }) => at >= forecastFrom);
    return [
      stretches(
        points.filter(({ at }) => at <= forecastFrom),
        "",
      ),
      ahead.length > 1 && stretches(ahead, ".forecast"),
      level !== undefined && svg("path.guide", { d: line(x.range, [level, level]) }),
      cursor !== undefined && svg("path.guide", { d: line([cursor, cursor], y.range) }),
      dots.map(([at, value]) => svg("circle.observed", { cx: px(at), cy: py(value), r: dots.length > 80 ? 1.6 : 2.8 })),
    ];
  };
  return chart(description, x, y, draw, size);
}

function unbroken(points) {
  const runs = [[]];
  for (const point of points) point.centre === null ? runs.push([]) : runs.at(-1).push(point);
  return runs.filter((run) => run.length);
}
