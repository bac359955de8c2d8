// The files of a fit, and how to read them.
import { upload } from "../common/api.js";
import { h, table } from "../common/dom.js";
import { count, counted } from "../common/format.js";
import { field, fileInput, select } from "../common/inputs.js";
import { rastersInput } from "./rasters_input.js";

/** Rasters need no new look at the other files, so they have `onRasters`. */
export function filesStep(draft, onChange, onRasters) {
  const observations = fileInput({ name: "/observations", required: true });
  const [regions, neighbours] = ["/regions", "/neighbours"].map((name) => fileInput({ name }));
  const rasters = rastersInput(draft, onRasters);
  const parts = { observations, regions, neighbours };
  const reading = {
    sheet: h("input"),
    layer: h("input"),
    encoding: h("input", { placeholder: "cp1252" }),
    decimal: select([
      ["", "Tell from the numbers"],
      [".", "Point (1.5)"],
      [",", "Comma (1,5)"],
    ]),
  };
  for (const [option, control] of Object.entries(reading)) control.name = `/files/${option}`;
  const node = h(
    "div.stack",
    { onchange: onChange },
    h(
      "div.fields",
      field(
        "Observations",
        observations,
        "A table with coordinates or region IDs: CSV, Excel, Stata, GeoJSON, GeoPackage or a zipped shapefile.",
      ),
      field(
        "Regions (optional)",
        regions,
        "Polygons to join the rows to, or to clip the map to: GeoJSON, GeoPackage or a zipped shapefile.",
      ),
      rasters.node,
    ),
    h(
      "details",
      h("summary", "Neighbours and reading options"),
      h(
        "div.fields",
        field("Neighbours", neighbours, "Two columns of region IDs. Without it, polygons that touch are neighbours."),
        field("Decimal mark", reading.decimal),
        field("Sheet of a workbook", reading.sheet),
        field("Layer of a GeoPackage or zip", reading.layer),
        field("Encoding, if not Unicode", reading.encoding),
      ),
    ),
  );
  draft.restore(node);

  /** The POST of `spec` with those of the named parts that were chosen, and with the rasters that are used. */
  function send(spec, names, isRasterUsed = () => false) {
    const files = Object.fromEntries(
      Object.entries(reading).map(([option, input]) => [option, input.value.trim() || undefined]),
    );
    const chosen = Object.fromEntries(names.map((name) => [name, parts[name].files[0]]));
    return upload(draft.amend({ ...spec, files }, ["files"]), { ...chosen, ...rasters.parts(isRasterUsed) });
  }
  return {
    node,
    upload: send,
    rasterNames: rasters.names,
    rasterParts: rasters.parts,
    describe,
    observations: () => observations.files[0],
    hasNeighbours: () => neighbours.files.length > 0,
  };
}

function describe({ observations: { rows, columns }, regions }) {
  const found = `Found ${counted(rows, "row")} of ${counted(columns.length, "column")}${regions ? `, and ${counted(regions.rows, "polygon")}` : ""}`;
  const cells = columns.map(({ name, kind, missing, examples }) => [name, kind, count(missing), examples.join(", ")]);
  return h(
    "details",
    h("summary", found),
    table("Columns", ["Column", "Holds", ["Missing", "number"], "Examples"], cells),
  );
}
