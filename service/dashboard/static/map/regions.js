// A fit's regions, ready to be drawn and searched.
import { extent, wrapLongitude } from "../common/format.js";
import { project } from "./sketch.js";

export class Regions {
  #centres;
  #names;

  constructor(features) {
    this.length = features.length;
    this.#centres = new Map(features.map(({ id, properties }) => [id, properties.lon === null ? null : properties]));
    this.#names = new Map(features.map(({ id, properties }) => [id, properties.name]));
    /** Each polygon apart, in the plane of `project`. The service cuts them at 180°, so none wraps. */
    this.polygons = features.flatMap(({ id, geometry }) => {
      const parts = !geometry ? [] : geometry.type === "Polygon" ? [geometry.coordinates] : geometry.coordinates;
      return parts
        .filter((part) => part.length)
        .map((part) => {
          const rings = part.map((ring) => ring.map(([lon, lat]) => project(lon, lat)));
          const [[left, right], [top, bottom]] = [0, 1].map((axis) => extent(rings[0].map((point) => point[axis])));
          return { id, rings, left, right, top, bottom };
        });
    });
    const widths = this.polygons.map(({ left, right }) => right - left).sort((a, b) => a - b);
    this.typicalWidth = widths[widths.length >> 1];
  }

  /** `{ lon, lat }`, or null without outlines. */
  centre(id) {
    return this.#centres.get(id);
  }

  /** A region's name, or else its ID. */
  name(id) {
    return this.#names.get(id) || id;
  }

  /** Names repeat, so this has the ID too. */
  label(id) {
    return this.name(id) === id ? id : `${this.name(id)} (${id})`;
  }

  /** Whether a region's name or ID holds some text, whatever its case and accents. */
  matches(id, text) {
    return folded(this.label(id)).includes(folded(text.trim()));
  }

  /** The ID of the region that holds a place, if any does. */
  at(lon, lat) {
    const [x, y] = project(wrapLongitude(lon), lat);
    const holds = ({ rings, left, right, top, bottom }) =>
      x >= left &&
      x <= right &&
      y >= top &&
      y <= bottom &&
      rings.filter((ring) => encloses(ring, x, y)).length % 2 === 1;
    return this.polygons.find(holds)?.id;
  }
}

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

/** A ray from a point inside a closed ring crosses it an odd number of times. */
function encloses(ring, x, y) {
  let isInside = false;
  for (let at = 1; at < ring.length; at++) {
    const [[x0, y0], [x1, y1]] = [ring[at - 1], ring[at]];
    if (y0 > y !== y1 > y && x < x0 + ((y - y0) / (y1 - y0)) * (x1 - x0)) isInside = !isInside;
  }
  return isInside;
}
