// The map (or, without outlines, the table of regions), beside its settings and the prediction at one place.
import { fill, h } from "../common/dom.js";
import { mapView } from "./map_view.js";
import { predictionPanel } from "./prediction.js";
import { regionTable } from "./region_table.js";
import { Settings } from "./settings.js";

export function explorer(context) {
  const { hasMap, regions, model } = context;
  const settings = new Settings(context);
  const prediction = predictionPanel(context, settings, (place) => view?.mark(place));
  const view = hasMap ? mapView(context, settings, prediction.ask) : null;

  const advice = h("div.advice", { role: "status" });
  const advise = () =>
    fill(
      advice,
      settings.missing.length > 0 &&
        h(
          "p.notice.info",
          `This is the spatial effect alone. To see ${model.response}, give a value for ${settings.missing.join(", ")}.`,
        ),
      settings.lacksThreshold &&
        h("p.notice.info", "Set a threshold to map the chance of being above it. Until then, this is the mean."),
    );
  settings.addEventListener("change", advise);
  advise();

  const regionList = () => regionTable(context, settings, prediction.ask);
  const noMap = () =>
    h("div.no-map", h("h2", "Regions"), h("p.lead", "This fit has no outlines, so it has no map."), regionList());
  const folded = h("details.all-regions", h("summary", "All regions as a table"));
  folded.addEventListener("toggle", () => folded.append(regionList()), { once: true });
  const node = h(
    "section.card.explorer",
    { "aria-label": hasMap ? "Map" : "Regions" },
    h("div.choices", settings.node, view?.switches),
    h("div.view", advice, view?.node ?? noMap()),
    prediction.node,
    hasMap && context.hasOutlines && regions.length > 0 && folded,
  );
  return { node, settings };
}
