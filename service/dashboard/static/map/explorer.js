// The map (or, without outlines, the table of regions), beside its settings and the prediction at one place.
import { h } from "../common/dom.js";
import { covariateAdvice } from "./advice.js";
import { colourOptions } from "./colour_options.js";
import { mapView } from "./map_view.js";
import { predictionPanel } from "./prediction.js";
import { regionTable } from "./region_table.js";
import { seriesPanel } from "./series.js";
import { Settings } from "./settings.js";

// As in map.css, where the prediction goes under the map.
const IS_NARROW = matchMedia("(max-width: 860px)");

export function explorer(context, state) {
  const { hasMap, regions, axis } = context;
  const settings = new Settings(context, state);
  const bringIntoSight = (answer) => IS_NARROW.matches && answer.scrollIntoView({ block: "nearest" });
  const prediction = predictionPanel(context, state, bringIntoSight);
  const view = hasMap ? mapView(context, state, colourOptions([context]), () => settings.showMedian()) : null;
  if (view && axis) settings.slider.prepare = view.preload;

  const pickFromTable = (place) => {
    state.pin(place);
    prediction.scrollIntoView({ block: "nearest" });
  };
  const regionList = () => regionTable(context, state, pickFromTable);
  const noMap = () =>
    h("div.no-map", h("h2", "Regions"), h("p.lead", "This fit has no outlines, so it has no map."), regionList());
  const folded = h("details.all-regions", { open: state.isOn("table") }, h("summary", "All regions as a table"));
  const hasFolded = hasMap && context.hasOutlines && regions.length > 0;
  if (hasFolded) {
    folded.addEventListener("toggle", () => folded.append(regionList()), { once: true });
    folded.addEventListener("toggle", () => state.turn("table", folded.open));
  }
  return h(
    "section.card.explorer",
    { "aria-label": hasMap ? "Map" : "Regions" },
    h(
      "div.choices",
      settings.node,
      view && h("fieldset.switches", h("legend", "On the map"), view.switches, settings.clipSwitch),
    ),
    h(
      "div.view",
      covariateAdvice([context], state, settings),
      view ? [view.node, settings.slider?.node, view.under] : [settings.slider?.node, noMap()],
    ),
    prediction,
    axis && seriesPanel(context, state),
    hasFolded && folded,
  );
}
