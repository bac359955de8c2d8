// The map of one question, with its legend and overlays. It never shows anything but the answer to that question.
import { latestOnly, remembered } from "../common/api.js";
import { fill, h } from "../common/dom.js";
import { counted, percent, wrapLongitude } from "../common/format.js";
import { newWarnings } from "../common/notices.js";
import { MapCanvas } from "./canvas.js";
import { Frames } from "./frames.js";
import { legend, scaleOfTiles } from "./legend.js";
import { overlays } from "./overlays.js";
import { failure } from "./retry.js";

const MAP_LABEL = "Map. Arrow keys pan, plus and minus zoom, and Enter predicts at the centre.";

/** `colours` gives the colour options of a question. `showMedian` is called if a map of means would mislead. */
export function mapView(context, state, colours, showMedian) {
  const { get, signal, regions, axis } = context;
  const [key, notes, tileTrouble, stamp, blank] = [
    h("div.legend"),
    h("div.stack"),
    h("div"),
    h("div.stamp"),
    h("div.blank"),
  ];
  const layers = overlays(context, state, () => canvas.redraw());
  const canvas = new MapCanvas(MAP_LABEL, signal, layers.paint);
  const { map, container } = canvas;
  const frames = new Frames(context, canvas);
  const marker = L.marker([0, 0], {
    icon: L.divIcon({ className: "pin", iconSize: [18, 18] }),
    interactive: false,
    keyboard: false,
  });
  canvas.node.append(stamp, blank);
  let [asked, drawn, pressed, earlyClick, drawing] = [];

  function pick({ lng, lat }) {
    // No click would hit a site's exact coordinates, which its observations and any effect of its own belong to.
    const site = (context.isSmooth ? axis : !context.hasOutlines) && layers.siteAt(map, lng, lat);
    state.pin(site ? { lon: site.lon, lat: site.lat } : { lon: rounded(wrapLongitude(lng)), lat: rounded(lat) });
  }
  canvas.describe = (lng, lat) => {
    const [site, region] = [layers.siteAt(map, lng, lat), regions.at(lng, lat)];
    const observed =
      site &&
      drawn?.quantity.isObservable &&
      `observed ${drawn.quantity.observed(site)} in ${counted(site.rows, "row")}`;
    return [region && regions.name(region), observed];
  };
  // Pressing the map enters what was being typed, and the page may shift before the button is let go.
  container.addEventListener("pointerdown", (event) => (pressed = canvas.isOpen && map.mouseEventToLatLng(event)));
  map.on("click", ({ latlng }) => pick(pressed || latlng));
  map.on(
    "keypress",
    ({ originalEvent: { key, target } }) => key === "Enter" && target === container && pick(map.getCenter()),
  );
  // Leaflet ignores a click on a map that has no view yet.
  container.addEventListener("click", (event) => canvas.isOpen || (earlyClick = map.mouseEventToContainerPoint(event)));

  const open = remembered(async () => {
    // A map of chances has a fixed scale, so the service has nothing to predict for this.
    const { extent } = await get("tilejson.json", {
      query: { target: "field", statistic: "exceedance", threshold: 0 },
    });
    canvas.open(extent, state.view);
    mark();
    if (earlyClick) pick(map.containerPointToLatLng(earlyClick));
  });

  async function prepare(question) {
    const [options] = await Promise.all([colours(question), open()]);
    return { ...question.tileQuery, ...options };
  }

  function clear() {
    drawn = undefined;
    frames.clear();
    layers.use(asked, null);
    for (const node of [key, notes, tileTrouble, stamp]) fill(node);
  }

  const nextSignal = latestOnly(signal);
  const draw = () => (drawing = answer(state.question.of(context)));

  async function answer(question) {
    const signal = nextSignal();
    asked = question;
    // Only a step in time keeps the last map meanwhile, and that bears its own time.
    const isStep = drawn !== undefined && sameMap(drawn.with({ time: question.time }), question);
    if (!isStep) clear();
    fill(blank, question.mapObstacle && h("p", question.mapObstacle));
    container.ariaBusy = "true";
    try {
      if (question.mapObstacle) await open();
      else {
        const query = await prepare(question);
        signal.throwIfAborted();
        const frame = frames.prepare(query);
        const style = await frame.style;
        signal.throwIfAborted();
        if (question.heeding(style.warnings).statistic !== question.statistic) return showMedian();
        if (isStep) await frame.loaded;
        signal.throwIfAborted();
        present(question, frame, style);
        await frame.loaded;
      }
    } catch (error) {
      if (signal.aborted) return;
      clear();
      fill(blank, h("p", "There is no map. The reason is below."));
      fill(notes, failure(error, state));
    }
    if (!signal.aborted) container.ariaBusy = null;
  }

  function present(question, frame, style) {
    const scale = scaleOfTiles(style.legend, question);
    drawn = question;
    frames.show(frame);
    frame.layer
      .on("loading", () => (container.ariaBusy = "true"))
      .on("load", () => drawn === asked && (container.ariaBusy = null));
    fill(key, legend(scale, question.statisticTitle, question.caption));
    fill(stamp, question.time !== undefined && axis.title(question.time));
    fill(notes, newWarnings(style.warnings.map((warning) => inPageUnits(warning, style.legend))));
    if (!frame.hasFailed) fill(tileTrouble);
    layers.use(question, scale);
  }

  // A signed address expires, and drawing again fetches a new one.
  frames.onTileError = () =>
    fill(
      tileTrouble,
      h(
        "p.notice",
        "Part of the map could not be loaded. ",
        h("button", { onclick: () => state.retry() }, "Draw again"),
      ),
    );

  /** Load the tiles of another time out of sight. Resolves to whether they can be shown. */
  async function preload(time) {
    const question = state.question.of(context).with({ time });
    if (question.mapObstacle) return false;
    const before = asked;
    // There is room for one frame out of sight, which the map that is being drawn may still need.
    const [query] = await Promise.all([prepare(question), drawing]);
    if (asked !== before) return false;
    await frames.prepare(query).loaded;
    return true;
  }

  /** Says whether there is a place to mark. */
  function mark() {
    const place = state.place?.region ? regions.centre(state.place.region) : state.place;
    if (!place || !canvas.isOpen) return false;
    const centre = map.getCenter().lng;
    marker.setLatLng([place.lat, centre + wrapLongitude(place.lon - centre)]).addTo(map);
    return true;
  }

  state.follow(["question"], draw);
  // Only a new pin is brought into view. One from the address leaves the view as it was copied.
  state.addEventListener(
    "place",
    () => mark() && !map.getBounds().contains(marker.getLatLng()) && map.panTo(marker.getLatLng()),
  );
  state.addEventListener(
    "view",
    () => canvas.isOpen && String(canvas.view) !== String(state.view) && canvas.follow(state.view),
  );
  canvas.onMoved = () => state.look(canvas.view);
  return {
    node: canvas.node,
    under: h("div.under-map", key, tileTrouble, notes, layers.notes),
    switches: layers.switches,
    preload,
  };
}

const rounded = (degrees) => Number(degrees.toFixed(6));

/** The service's own words give the ends of the scale for one unit of exposure. */
function inPageUnits(warning, { share_beyond, statistic }) {
  if (warning.code !== "beyond_colour_scale") return warning;
  const advice = `${statistic === "mean" ? "Show the median, or set" : "Set"} a wider range under “Colours”.`;
  return {
    ...warning,
    detail: `About ${percent(share_beyond)} of the map has the colour of an end of the scale. ${advice}`,
  };
}

function sameMap(...questions) {
  const [one, other] = questions.map(({ tileQuery, caption, isLog, low, high }) =>
    JSON.stringify([tileQuery, caption, isLog, low, high]),
  );
  return one === other;
}
