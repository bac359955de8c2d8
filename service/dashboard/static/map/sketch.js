// One canvas over the map for all lines and dots, since a Leaflet layer for each would not scale to large fits.
import { h } from "../common/dom.js";

const NEAR_PIXELS = 8;

/** Web Mercator, with the world as the unit square. */
export function project(lon, lat) {
  const { x, y } = L.CRS.EPSG3857.latLngToPoint({ lng: lon, lat }, -8);
  return [x, y];
}

/** The inverse of `project`, as `[lon, lat]`. */
export function unproject(x, y) {
  const { lng, lat } = L.CRS.EPSG3857.pointToLatLng(L.point(x, y), -8);
  return [lng, lat];
}

/** Of things that each have a `point`, the one whose dot lies at a place, if any does. */
export function nearest(dots, map, lon, lat) {
  const [x, y] = project(lon, lat);
  let [found, reach] = [undefined, NEAR_PIXELS / map.options.crs.scale(map.getZoom())];
  for (const dot of dots) {
    const distance = Math.hypot(dot.point[0] - x - Math.round(dot.point[0] - x), dot.point[1] - y);
    if (distance < reach) [found, reach] = [dot, distance];
  }
  return found;
}

/** Each of `painters` is called with the canvas's context and a `view` of the plane of `project`. */
export const Sketch = L.Layer.extend({
  onAdd(map) {
    this.canvas = map.getPane("overlayPane").appendChild(h("canvas.sketch"));
    this.redraw();
  },

  onRemove() {
    this.canvas.remove();
    this.canvas = null;
  },

  getEvents() {
    return { moveend: this.redraw, zoom: this.redraw, resize: this.redraw };
  },

  redraw() {
    const { canvas, _map: map } = this;
    if (!canvas) return;
    const { x: width, y: height } = map.getSize();
    const corner = map.containerPointToLayerPoint([0, 0]);
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
    L.DomUtil.setPosition(canvas, corner);

    const pixels = map.options.crs.scale(map.getZoom());
    const origin = corner.add(map.getPixelOrigin());
    const middle = (origin.x + width / 2) / pixels;
    const view = {
      width,
      height,
      pixels,
      bounds: map.getBounds(),
      x: (x) => x * pixels - origin.x,
      y: (y) => y * pixels - origin.y,
      /** The whole turns to add to `x` for the copy of the world in view, so that maps may cross 180°. */
      turns: (x) => Math.round(middle - x),
    };
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    for (const paint of this.painters) paint(pen, view);
  },
});
