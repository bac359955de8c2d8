// Regions, the neighbour graph, observations and numbered places, as drawn on a `Sketch`.

const INK = "#17232c";
// Past this many, dots lose their rims and become squares, which are far quicker to draw.
const MOST_ROUND_DOTS = 5000;

function trace(pen, view, { rings, left, right, top, bottom }) {
  const turns = view.turns((left + right) / 2);
  const isInView =
    view.x(right + turns) > 0 && view.x(left + turns) < view.width && view.y(bottom) > 0 && view.y(top) < view.height;
  if (!isInView) return;
  for (const ring of rings) ring.forEach(([x, y], at) => pen[at ? "lineTo" : "moveTo"](view.x(x + turns), view.y(y)));
}

/** `colours` are by region ID; a region without one stays empty. */
export function paintRegions(pen, view, { polygons }, colours) {
  for (const polygon of polygons.filter(({ id }) => colours.has(id))) {
    pen.beginPath();
    trace(pen, view, polygon);
    Object.assign(pen, { fillStyle: colours.get(polygon.id) }).fill("evenodd");
  }
}

/** Each of `points` bears its position in the list, from 1. The first lie on top. */
export function paintNumbers(pen, view, points) {
  Object.assign(pen, { font: "bold 11px sans-serif", textAlign: "center", strokeStyle: "#fff", lineWidth: 1.5 });
  for (const [at, [x, y]] of [...points.entries()].reverse()) {
    const [across, down] = [view.x(x + view.turns(x)), view.y(y)];
    pen.beginPath();
    pen.arc(across, down, 10, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: "#9c2a16" }).fill();
    pen.stroke();
    Object.assign(pen, { fillStyle: "#fff" }).fillText(at + 1, across, down + 4);
  }
}

export function paintOutlines(pen, view, { polygons, typicalWidth }) {
  pen.beginPath();
  for (const polygon of polygons) if ((polygon.right - polygon.left) * view.pixels >= 2) trace(pen, view, polygon);
  // The borders of small regions would hide their colours.
  Object.assign(pen, {
    strokeStyle: "rgb(15 25 35 / 55%)",
    lineWidth: Math.min(0.7, (typicalWidth * view.pixels) / 30),
  });
  pen.stroke();
}

/** `edges` are pairs of points; `islands` are ringed. */
export function paintGraph(pen, view, { edges, islands }, { typicalWidth }) {
  const weight = Math.max(0.15, Math.min(1, (typicalWidth * view.pixels) / 25));
  pen.beginPath();
  for (const [[x0, y0], [x1, y1]] of edges) {
    const start = x0 + view.turns(x0);
    pen.moveTo(view.x(start), view.y(y0));
    pen.lineTo(view.x(x1 + Math.round(start - x1)), view.y(y1));
  }
  for (const [x, y] of islands) {
    const across = view.x(x + view.turns(x));
    pen.moveTo(across + 7, view.y(y));
    pen.arc(across, view.y(y), 7, 0, 2 * Math.PI);
  }
  // White on a dark casing shows on every colour of the scales.
  for (const [strokeStyle, width] of [
    ["rgb(15 25 35 / 60%)", 2.6],
    ["#fff", 1.2],
  ]) {
    Object.assign(pen, { strokeStyle, lineWidth: width * weight, lineCap: "round" }).stroke();
  }
}

/** Each site has a `point` and a `colour`. */
export function paintSites(pen, view, sites) {
  const placed = sites.map(({ point: [x, y], colour }) => [view.x(x + view.turns(x)), view.y(y), colour]);
  const inView = placed.filter(([x, y]) => x > -5 && y > -5 && x < view.width + 5 && y < view.height + 5);
  const radius = Math.max(2, Math.min(4.5, 60 / Math.sqrt(inView.length)));
  if (inView.length > MOST_ROUND_DOTS) {
    // Without rims, dots would vanish into a surface of their own colours.
    Object.assign(pen, { fillStyle: "rgb(255 255 255 / 65%)" }).fillRect(0, 0, view.width, view.height);
  }
  for (const [x, y, colour] of inView) {
    pen.fillStyle = colour;
    if (inView.length > MOST_ROUND_DOTS) {
      pen.fillRect(x - 1, y - 1, 2, 2);
      continue;
    }
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: radius * 0.7 }).stroke();
    pen.fill();
    Object.assign(pen, { strokeStyle: INK, lineWidth: 0.8 }).stroke();
  }
}
