// The Leaflet map of one statistic, with its legend and overlays.
import { latestOnly } from "../common/api.js";
import { fill, h } from "../common/dom.js";
import { counted, number, position, wrapLongitude } from "../common/format.js";
import { newWarnings, problemBox } from "../common/notices.js";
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
  const map = L.map(container, {
    attributionControl: false,
    zoomSnap: 0.05,
    zoomAnimation: false,
    fadeAnimation: false,
    maxZoom: MAX_ZOOM,
    scrollWheelZoom: false,
  });
  const hasBaseMap = addBaseMap(map);
  const marker = L.marker([0, 0], {
    icon: L.divIcon({ className: "pin", iconSize: [18, 18] }),
    interactive: false,
    keyboard: false,
  });
  const sketch = new Sketch();
  const layers = overlays(context, settings, () => sketch.redraw());
  sketch.painters = [graticule, layers.paint];
  L.control.scale({ imperial: false, position: "bottomright" }).addTo(map);

  const pick = ({ lng, lat }) => {
    // Independent points have an effect only at their exact coordinates, which no click would hit.
    const site = !context.isSmooth && !context.hasOutlines && layers.siteAt(map, lng, lat);
    onPick(site ? { lon: site.lon, lat: site.lat } : { lon: rounded(wrapLongitude(lng)), lat: rounded(lat) });
  };
  const describe = ({ lng, lat }) => {
    const site = layers.siteAt(map, lng, lat);
    const observed =
      site && `observed ${site.size ? number(site.total / site.size) : "(censored)"} in ${counted(site.rows, "row")}`;
    fill(readout, [regions.at(lng, lat), observed, position(lng, lat)].filter(Boolean).join(" · "));
  };
  map.on("click", ({ latlng }) => pick(latlng));
  map.on(
    "keypress",
    ({ originalEvent: { key, target } }) => key === "Enter" && target === container && pick(map.getCenter()),
  );
  map.on("mousemove", ({ latlng }) => describe(latlng));
  map.on("moveend", () => describe(map.getCenter()));
  // Leaflet moves the focus by script, which makes :focus-visible match after a click too.
  container.addEventListener("pointerdown", () => container.classList.add("pointed"));
  map.on("keydown keyup", () => container.classList.remove("pointed"));
  // Until the map is chosen, the wheel scrolls the page.
  map.on("focus", () => map.scrollWheelZoom.enable()).on("blur", () => map.scrollWheelZoom.disable());
  // The map grows with the panel beside it, and what was just clicked should then stay under the pointer.
  const resizing = new ResizeObserver(() => map.invalidateSize({ pan: container.clientWidth !== map.getSize().x }));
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
      const style = await get("tilejson.json", {
        signal,
        query: { ...settings.surfaceQuery(), statistic: settings.statistic },
      });
      fill(key, legend(style.legend, settings.conditions));
      fill(notes, newWarnings(style.warnings));
      if (!isOpen) open(style.extent);
      showTiles(style);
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
    const showAll = () =>
      map.fitBounds(
        [
          [south, west],
          [north, east],
        ],
        { padding: [28, 28], maxZoom: 18, animate: false },
      );
    const button = h("button.show-all", {
      title: "Show the whole map",
      "aria-label": "Show the whole map",
      onclick: showAll,
    });
    L.DomEvent.disableClickPropagation(button);
    control("topleft", button).addTo(map);
    map.invalidateSize();
    showAll();
    sketch.addTo(map);
  }
  function showTiles(style) {
    // The path stays relative, since behind a proxy the service may not know its own address.
    const address = `v1/fits/${context.fit.id}/tiles/{z}/{x}/{y}.png${new URL(style.tiles[0]).search}`;
    tiles?.remove();
    fill(tileTrouble);
    tiles = L.tileLayer(address, {
      maxZoom: MAX_ZOOM,
      opacity: hasBaseMap ? OPACITY_OVER_BASE_MAP : 1,
      updateWhenIdle: true,
    });
    tiles.on("loading", () => (container.ariaBusy = "true"));
    tiles.on("load", () => (container.ariaBusy = null));
    // A signed address expires, and drawing again fetches a new one.
    tiles.once("tileerror", () =>
      fill(
        tileTrouble,
        h("p.notice", "Part of the map could not be loaded. ", h("button", { onclick: draw }, "Draw again")),
      ),
    );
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
  const node = [
    h("div.frame", container, h("div.crosshair"), readout),
    h("div.under-map", key, tileTrouble, notes, layers.notes),
  ];
  return {
    node,
    mark,
    switches: h("fieldset.switches", h("legend", "On the map"), layers.switches, settings.clipSwitch),
  };
}

const rounded = (degrees) => Number(degrees.toFixed(6));

const control = (position, node) => Object.assign(L.control({ position }), { onAdd: () => node });

function addBaseMap(map) {
  const { basemapUrl, basemapCredit } = document.body.dataset;
  if (!basemapUrl) return false;
  L.tileLayer(basemapUrl, { maxZoom: MAX_ZOOM, maxNativeZoom: 18 }).addTo(map);
  // Leaflet's own control for credits would read this as HTML.
  if (basemapCredit) control("bottomright", h("div.credit", basemapCredit)).addTo(map);
  return true;
}
