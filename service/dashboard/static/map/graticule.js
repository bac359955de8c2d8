// Labelled meridians and parallels, which place a map that has no base map.
import { degrees, ticks, wrapLongitude } from "../common/format.js";
import { project } from "./sketch.js";

const PIXELS_APART = 130;
// Labels keep clear of the zoom buttons and the readout.
const CLEAR = { left: 70, right: 30, top: 135, bottom: 36 };

export function graticule(pen, view) {
  const { bounds, width, height } = view;
  Object.assign(pen, { font: "11px sans-serif", lineJoin: "round", fillStyle: "#4d5b66" });
  const rule = (x0, y0, x1, y1) => {
    Object.assign(pen, { strokeStyle: "rgb(30 50 70 / 9%)", lineWidth: 1 });
    pen.stroke(new Path2D(`M${x0},${y0}L${x1},${y1}`));
  };
  const label = (text, x, y, textAlign) => {
    Object.assign(pen, { strokeStyle: "rgb(244 247 249 / 90%)", lineWidth: 3, textAlign });
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  };
  for (const { value, decimals } of ticks(bounds.getWest(), bounds.getEast(), width / PIXELS_APART)) {
    const x = Math.round(view.x(project(value, 0)[0])) + 0.5;
    rule(x, 0, x, height);
    if (x > CLEAR.left && x < width - CLEAR.right)
      label(degrees(wrapLongitude(value), "EW", decimals), x, 15, "center");
  }
  for (const { value, decimals } of ticks(bounds.getSouth(), bounds.getNorth(), height / PIXELS_APART + 1)) {
    const y = Math.round(view.y(project(0, value)[1])) + 0.5;
    rule(0, y, width, y);
    if (y > CLEAR.top && y < height - CLEAR.bottom) label(degrees(value, "NS", decimals), 6, y - 4, "left");
  }
}
