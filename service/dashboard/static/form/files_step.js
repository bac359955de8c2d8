// The files of a fit, and how to read them.
import { h, table } from "../common/dom.js";
import { count, counted } from "../common/format.js";
import { field, select } from "../common/inputs.js";

export function filesStep(onChange) {
  const [observations, regions, neighbours] = [true, false, false].map((required) =>
    h("input", { type: "file", required }),
  );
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

  /** A multipart body of `spec` and those of the named parts that were chosen. */
  function body(spec, names) {
    const files = Object.fromEntries(
      Object.entries(reading).map(([option, input]) => [option, input.value.trim() || undefined]),
    );
    const data = new FormData();
    data.append("spec", JSON.stringify({ ...spec, files }));
    for (const name of names) if (parts[name].files.length) data.append(name, parts[name].files[0]);
    return data;
  }
  return {
    node,
    body,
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
