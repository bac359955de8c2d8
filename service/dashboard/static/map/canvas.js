// A Leaflet map with a base map or a graticule, a scale bar and a readout, on which other parts draw.
import { fill, h } from "../common/dom.js";
import { position } from "../common/format.js";
import { graticule } from "./graticule.js";
import { Sketch } from "./sketch.js";

export const MAX_ZOOM = 22;
const CLEAR_OF_CONTROLS = { paddingTopLeft: [48, 22], paddingBottomRight: [14, 28] };

export class MapCanvas {
  #home = null;
  #isPlacing = false;
  #readout = h("div.readout");
  #pointed = null;
  #sketch = new Sketch();
  /** Whether the user has chosen a view. Until then the whole map stays in sight, whatever size its frame takes. */
  hasMoved = false;
  /** Gives what the readout says of a place, besides its coordinates. */
  describe = () => [];
  onMoved = () => {};

  constructor(label, signal, paint) {
    const container = (this.container = h("div.map", { role: "application", "aria-label": label }));
    const map = (this.map = L.map(container, {
      attributionControl: false,
      zoomSnap: 0.05,
      zoomAnimation: false,
      fadeAnimation: false,
      maxZoom: MAX_ZOOM,
      scrollWheelZoom: false,
      trackResize: false,
    }));
    this.node = h("div.frame", container, h("div.crosshair"), this.#readout);
    this.hasBaseMap = addBaseMap(map);
    this.#sketch.painters = [graticule, paint];
    L.control.scale({ imperial: false, position: "bottomright" }).addTo(map);
    const button = h("button.show-all", {
      type: "button",
      title: "Show the whole map",
      "aria-label": "Show the whole map",
      onclick: () => this.showAll(),
    });
    L.DomEvent.disableClickPropagation(button);
    control("topleft", button).addTo(map);

    map.on("mousemove", ({ latlng }) => this.#readOut(latlng));
    map.on("moveend", () => {
      if (this.#isPlacing) return;
      this.#readOut(map.getCenter());
      this.hasMoved = true;
      this.onMoved();
    });
    // Leaflet moves the focus by script, which makes :focus-visible match after a click too.
    container.addEventListener("pointerdown", () => container.classList.add("pointed"));
    map.on("keydown keyup", () => container.classList.remove("pointed"));
    // Until the map is chosen, the wheel scrolls the page.
    map.on("focus", () => map.scrollWheelZoom.enable()).on("blur", () => map.scrollWheelZoom.disable());
    const resizing = new ResizeObserver(() => this.#fitFrame());
    resizing.observe(container);
    signal.addEventListener("abort", () => {
      resizing.disconnect();
      map.remove();
    });
  }

  get isOpen() {
    return this.#home !== null;
  }

  /** Show the whole of a box, or else a `[lon, lat, zoom]`. */
  open([west, south, east, north], view) {
    this.#home = L.latLngBounds([south, west], [north, east]);
    this.#fitFrame();
    if (view) this.follow(view);
    this.#sketch.addTo(this.map);
  }

  /** `[lon, lat, zoom]`, or null while the whole map is shown. */
  get view() {
    const { lng, lat } = this.map.getCenter();
    return this.hasMoved ? [lng, lat, this.map.getZoom()] : null;
  }

  /** Take a `view` that was chosen elsewhere. */
  follow(view) {
    this.hasMoved = view !== null;
    if (view) this.#place(() => this.map.setView([view[1], view[0]], Math.max(view[2], 0), { animate: false }));
    else this.#fitFrame();
  }

  showAll() {
    if (!this.isOpen) return;
    this.follow(null);
    this.onMoved();
  }

  redraw() {
    this.#sketch.redraw();
    if (this.#pointed) this.#readOut(this.#pointed);
  }

  #readOut(place) {
    const { lng, lat } = (this.#pointed = place);
    fill(this.#readout, [...this.describe(lng, lat), position(lng, lat)].filter(Boolean).join(" · "));
  }

  #fitFrame() {
    if (!this.isOpen) return;
    this.#place(() => {
      this.map.invalidateSize({ animate: false });
      // Leaflet keeps the size that it last measured until it has a view, so the first view is set twice.
      const showHome = () => this.map.fitBounds(this.#home, { ...CLEAR_OF_CONTROLS, maxZoom: 18, animate: false });
      if (this.hasMoved) return;
      showHome();
      if (this.map.getSize().equals([this.container.clientWidth, this.container.clientHeight])) return;
      this.map.invalidateSize({ animate: false });
      showHome();
    });
  }

  #place(move) {
    this.#isPlacing = true;
    move();
    this.#isPlacing = false;
  }
}

const control = (position, node) => Object.assign(L.control({ position }), { onAdd: () => node });

function addBaseMap(map) {
  const { basemapUrl, basemapCredit } = document.body.dataset;
  if (!basemapUrl) return false;
  L.tileLayer(basemapUrl, { maxZoom: MAX_ZOOM, maxNativeZoom: 18 }).addTo(map);
  // Leaflet's own control for credits would read this as HTML.
  if (basemapCredit) control("bottomright", h("div.credit", basemapCredit)).addTo(map);
  return true;
}
