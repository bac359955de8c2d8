// Pictures of the leave-one-out residuals.
import { svg } from "../common/dom.js";
import { chart } from "./chart.js";

export function calibration(counts) {
  const width = 1 / counts.length;
  const even = width * counts.reduce((sum, rows) => sum + rows);
  const x = { range: [0, 1], title: "Where the observation fell in its prediction (quantile)" };
  const y = { range: [0, 1.1 * Math.max(...counts)], title: "Rows" };
  return chart(`Rows in each tenth of their prediction: ${counts.join(", ")}`, x, y, ({ line, area }) => [
    counts.map((rows, at) => svg("path.bar", { d: area([at * width, (at + 1) * width], [0, 0], [rows, rows]) })),
    svg("path.dashed", { d: line([0, 1], [even, even]) }),
  ]);
}

export function variogram(bins) {
  const [distances, values, lows, highs] = ["distance_km", "semivariance", "lower", "upper"].map((key) =>
    bins.map((bin) => bin[key]),
  );
  const x = { range: [0, 1.03 * Math.max(...distances)], title: "Distance between sites (km)" };
  const y = { range: [0, 1.05 * Math.max(...values, ...highs)], title: "Semivariance" };
  return chart("Variogram of the residuals", x, y, ({ line, area, px, py }) => [
    svg("path.shade", { d: area(distances, lows, highs) }),
    svg("path.solid", { d: line(distances, values) }),
    distances.map((distance, at) => svg("circle.dot", { cx: px(distance), cy: py(values[at]), r: 2.5 })),
  ]);
}
