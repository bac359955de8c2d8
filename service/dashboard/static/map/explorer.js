// The map (or, without outlines, the table of regions), beside its settings and the prediction at one place.
import { addressKeeper, currentSearch, numbersIn } from "../common/address.js";
import { h } from "../common/dom.js";
import { covariateAdvice } from "./advice.js";
import { colourOptions } from "./colour_options.js";
import { mapView, viewInAddress } from "./map_view.js";
import { predictionPanel } from "./prediction.js";
import { regionTable } from "./region_table.js";
import { seriesPanel } from "./series.js";
import { Settings } from "./settings.js";

export function explorer(context) {
  const { hasMap, regions, axis, signal } = context;
  const [address, keep] = [currentSearch(), addressKeeper(signal)];
  const settings = new Settings(context);
  const prediction = predictionPanel(context, pick);
  const series = axis && seriesPanel(context);
  const view = hasMap ? mapView(context, colourOptions([context]), pick) : null;
  const [lon, lat] = numbersIn(address.get("at"), 2) ?? [];
  let place = address.get("region") ? { region: address.get("region") } : Math.abs(lat) <= 90 ? { lon, lat } : null;

  function pick(picked) {
    place = picked;
    keep({ region: place.region, at: place.region ? undefined : `${place.lon},${place.lat}` });
    view?.mark(place);
    predict();
  }
  function predict() {
    if (place) for (const panel of [prediction, series]) panel?.show(settings.question, place);
  }
  function follow() {
    view?.draw(settings.question);
    predict();
  }
  settings.addEventListener("change", follow);
  follow();
  if (place) view?.mark(place);
  if (view) view.canvas.onMoved = () => keep(viewInAddress(view.canvas));
  if (view && axis) settings.slider.prepare = (time) => view.preload(settings.question.with({ time }));

  const pickFromTable = (picked) => {
    pick(picked);
    prediction.node.scrollIntoView({ block: "nearest" });
  };
  const regionList = () => regionTable(context, settings, pickFromTable);
  const noMap = () =>
    h("div.no-map", h("h2", "Regions"), h("p.lead", "This fit has no outlines, so it has no map."), regionList());
  const folded = h(
    "details.all-regions",
    { open: address.get("table") === "open" },
    h("summary", "All regions as a table"),
  );
  const hasFolded = hasMap && context.hasOutlines && regions.length > 0;
  if (hasFolded) {
    folded.addEventListener("toggle", () => folded.append(regionList()), { once: true });
    folded.addEventListener("toggle", () => keep({ table: folded.open ? "open" : undefined }));
  }
  const node = h(
    "section.card.explorer",
    { "aria-label": hasMap ? "Map" : "Regions" },
    h(
      "div.choices",
      settings.node,
      view && h("fieldset.switches", h("legend", "On the map"), view.switches, settings.clipSwitch),
    ),
    h(
      "div.view",
      covariateAdvice([context], settings),
      view ? [view.canvas.node, settings.slider?.node, view.under] : [settings.slider?.node, noMap()],
    ),
    prediction.node,
    series?.node,
    hasFolded && folded,
  );
  return { node, settings };
}
