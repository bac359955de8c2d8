// A map of the raw data, as the chosen model reads them.
import { latestOnly, read } from "../common/api.js";
import { fill, h } from "../common/dom.js";
import { counted } from "../common/format.js";
import { notice, problemBox, waiting } from "../common/notices.js";
import { Quantity } from "../data/quantity.js";
import { TimeAxis } from "../data/time_axis.js";
import { plainMap } from "../map/plain_map.js";
import { Regions } from "../map/regions.js";
import { project } from "../map/sketch.js";

// The keys of a model that say how its rows are read.
const READING = "family response trials exposure standardise time time_step time_format censored_below allow".split(
  " ",
);

export function preview(files, pageSignal) {
  const node = h("div.stack");
  const nextSignal = latestOnly(pageSignal);
  let shown;

  async function show(places, stated, isByCell) {
    const { response, field } = stated;
    const model = { ...Object.fromEntries(READING.map((key) => [key, stated[key]])), ...dropping(stated, isByCell) };
    const isRead = (name) => Boolean(model.covariates?.includes(name));
    const spec = { ...places, model, pool_by: field.type === "gp" && !isByCell ? "point" : "region" };
    const versions = Object.values(files.rasterParts(isRead)).map(({ size, lastModified }) => [size, lastModified]);
    if (shown === (shown = JSON.stringify([spec, versions]))) return;
    const signal = nextSignal();
    if (!response) return fill(node, h("p.lead", "Choose a response to see it on a map."));
    fill(node, waiting("Mapping the rows…"));
    try {
      const found = await read("previews", { ...files.upload(spec, ["observations", "regions"], isRead), signal });
      fill(
        node,
        found.warnings.filter(({ code }) => !isByCell || code !== "exposure_unused").map((warning) => notice(warning)),
        draw(found, new Quantity({ ...model, terms: {} }), signal),
      );
    } catch (error) {
      if (!signal.aborted) fill(node, problemBox(error));
    }
  }

  /** Covariates are sent only when they decide which rows are used, so that ticking one does not send the files again. */
  function dropping({ missing, covariates, categorical, terms }, isByCell) {
    if (missing !== "drop") return {};
    const curves = Object.values(terms).flatMap(({ type, over }) => (type === "smooth" ? over : []));
    // A map within the regions reads its rasters by cell, and not by row.
    const ofRows = (names) => names.filter((name) => !(isByCell && files.rasterNames().includes(name)));
    return { missing, covariates: ofRows([...covariates, ...curves]), categorical: ofRows(categorical) };
  }

  function clear() {
    shown = undefined;
    nextSignal();
    fill(node);
  }
  return { node, show, clear };
}

function draw({ places, regions: features, time }, quantity, signal) {
  const regions = new Regions(features);
  const pools = places.map((place) => {
    const value = place.size ? place.total / place.size : null;
    const text = `${quantity.observed({ ...place, value })} in ${counted(place.rows, "row")}`;
    return { ...place, id: place.region, text, value: value === null ? NaN : value * quantity.factor };
  });
  const dots = pools.filter(({ lon }) => lon !== null).map((pool) => ({ ...pool, point: project(pool.lon, pool.lat) }));
  if (!dots.length && !regions.polygons.length)
    return h("p.lead", "There are no outlines or coordinates to draw. The fit will give a table of regions.");
  const caption =
    quantity.observedTitle +
    (time ? `, pooled from ${[time.first, time.last].map((end) => new TimeAxis(time).label(end)).join(" to ")}` : "");
  const content = {
    regions,
    dots,
    areas: pools.filter(({ lon }) => lon === null),
    key: { title: "Raw data", caption, centre: quantity.centre },
  };
  return [
    plainMap("Map of the raw data", signal, content),
    h(
      "small",
      `${counted(places.length, "place")} with data. Some of their differences are chance, which the fit smooths away.`,
    ),
  ];
}
