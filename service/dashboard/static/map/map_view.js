// The Leaflet map of one statistic, with its legend and overlays.
import { latestOnly } from "../shared/api.js";
import { fill, h } from "../shared/dom.js";
import { position, wrapLongitude } from "../shared/format.js";
import { newWarnings, problemBox } from "../shared/notices.js";
import { graticule } from "./graticule.js";
import { legend } from "./legend.js";
import { overlays } from "./overlays.js";
import { Sketch } from "./sketch.js";

const MAX_ZOOM = 22;
// Enough for a base map's roads and names to show through.
const OPACITY_OVER_BASE_MAP = 0.75;
const MAP_LABEL = "Map. Arrow keys pan, plus and minus zoom, and Enter predicts at the centre.";

export function mapView(context, settings, onPick) {
  const { get, signal, regions } = context;
  const container = h("div.map", { role: "application", "aria-label": MAP_LABEL });
  const [readout, key, notes, tileTrouble] = [h("div.readout"), h("div.legend"), h("div.stack"), h("div")];
  const map = L.map(container, { attributionControl: false, zoomSnap: 0.05, zoomAnimation: false, maxZoom: MAX_ZOOM, scrollWheelZoom: false });
  const hasBaseMap = addBaseMap(map);
  const marker = L.marker([0, 0], { icon: L.divIcon({ className: "pin", iconSize: [18, 18] }), interactive: false, keyboard: false });
  const sketch = new Sketch();
  const layers = overlays(context, settings, () => sketch.redraw());
  sketch.painters = [graticule, layers.paint];
  L.control.scale({ imperial: false, position: "bottomright" }).addTo(map);

  const pick = ({ lng, lat }) => {
    const [lon, within] = [Number(wrapLongitude(lng).toFixed(6)), Number(Math.max(-90, Math.min(90, lat)).toFixed(6))];
    onPick({ lon, lat: within });
  };
  const describe = ({ lng, lat }) => fill(readout, [regions.at(lng, lat), layers.observedNear(map, lng, lat), position(lng, lat)].filter(Boolean).join(" · "));
  map.on("click", ({ latlng }) => pick(latlng));
  map.on("keypress", ({ originalEvent: { key, target } }) => key === "Enter" && target === container && pick(map.getCenter()));
  map.on("mousemove", ({ latlng }) => describe(latlng));
  map.on("moveend", () => describe(map.getCenter()));
  // Until the map is chosen, the wheel scrolls the page.
  map.on("focus", () => map.scrollWheelZoom.enable()).on("blur", () => map.scrollWheelZoom.disable());
  const resizing = new ResizeObserver(() => map.invalidateSize());
  resizing.observe(container);
  signal.addEventListener("abort", () => {
    resizing.disconnect();
    map.remove();
  });

  let tiles;
  let isOpen = false;
  const nextSignal = latestOnly(signal);
  async function draw() {
    const signal = nextSignal();
    container.ariaBusy = "true";
    try {
      const style = await get("tilejson.json", { signal, query: { ...settings.surfaceQuery(), statistic: settings.statistic } });
      if (!isOpen) open(style.extent);
      showTiles(style);
      fill(key, legend(style.legend, settings.conditions));
      fill(notes, newWarnings(style.warnings));
      layers.useLegend(style.legend);
    } catch (error) {
      if (signal.aborted) return;
      tiles?.remove();
      container.ariaBusy = null;
      fill(key);
      fill(notes, problemBox(error));
    }
  }
  function open([west, south, east, north]) {
    isOpen = true;
    map.invalidateSize().fitBounds([[south, west], [north, east]], { padding: [28, 28], maxZoom: 18 });
    sketch.addTo(map);
  }
  function showTiles(style) {
    // The path stays relative, since behind a proxy the service may not know its own address.
    const address = `v1/fits/${context.fit.id}/tiles/{z}/{x}/{y}.png${new URL(style.tiles[0]).search}`;
    tiles?.remove();
    fill(tileTrouble);
    tiles = L.tileLayer(address, { maxZoom: MAX_ZOOM, opacity: hasBaseMap ? OPACITY_OVER_BASE_MAP : 1, updateWhenIdle: true, className: "surface" });
    tiles.on("load", () => (container.ariaBusy = null));
    // A signed address expires, and drawing again fetches a new one.
    tiles.once("tileerror", () => fill(tileTrouble, h("p.notice", "Part of the map could not be loaded. ", h("button", { onclick: draw }, "Draw again"))));
    tiles.addTo(map);
  }
  settings.addEventListener("change", draw);
  draw();

  function mark({ lon, lat, region }) {
    const place = lon === undefined ? regions.centre(region) : { lon, lat };
    if (!place || !isOpen) return;
    const centre = map.getCenter().lng;
    marker.setLatLng([place.lat, centre + wrapLongitude(place.lon - centre)]).addTo(map);
    if (!map.getBounds().contains(marker.getLatLng())) map.panTo(marker.getLatLng());
  }
  const node = [h("div.frame", container, h("div.crosshair"), readout), h("div.under-map", key, tileTrouble, notes, layers.notes)];
  return { node, mark, switches: h("fieldset.switches", h("legend", "On the map"), layers.switches, settings.clipSwitch) };
}

function addBaseMap(map) {
  const { basemapUrl, basemapCredit } = document.body.dataset;
  if (!basemapUrl) return false;
  L.tileLayer(basemapUrl, { maxZoom: MAX_ZOOM, maxNativeZoom: 18 }).addTo(map);
  // Leaflet's own control for credits would read this as HTML.
  if (basemapCredit) Object.assign(L.control({ position: "bottomright" }), { onAdd: () => h("div.credit", basemapCredit) }).addTo(map);
  return true;
}
