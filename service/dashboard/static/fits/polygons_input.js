// A file of areas, with the properties that identify and name them.
import { latestOnly, read, upload } from "../common/api.js";
import { fill, h } from "../common/dom.js";
import { choose, field, fileInput, select, valueOf } from "../common/inputs.js";

const LIKE_A_CODE = /id$|code|fips|iso|key/i;

export function polygonsInput(pageSignal, hint, required) {
  const input = fileInput({ required });
  const details = h("div.in-line");
  const nextSignal = latestOnly(pageSignal);
  let [controls, inspecting] = [{}];

  async function inspect() {
    const signal = nextSignal();
    controls = {};
    fill(details);
    if (!input.files.length) return;
    const asking = { ...upload({}, { regions: input.files[0] }), signal, asksForFullKey: false };
    // A read key may not inspect files, and has to type the names of properties.
    const found = await read("inspections", asking).catch(() => null);
    if (signal.aborted) return;
    const property = () =>
      found ? select([["", "(find it)"], ...found.regions.columns.map(({ name }) => [name])]) : h("input");
    controls = { region_id: property(), region_name: property(), crs: h("input", { placeholder: "the file’s own" }) };
    if (found) choose(controls.region_id, likelyId(found));
    fill(
      details,
      field("Region ID in the polygons", controls.region_id),
      field("Region names", controls.region_name),
      field("Coordinate system", controls.crs, "An EPSG code."),
    );
  }
  input.addEventListener("change", () => (inspecting = inspect()));

  return {
    fields: [field("Areas", input, hint), details],
    get file() {
      return input.files[0];
    },
    /** For the request, once the file has been looked into. */
    async options() {
      await inspecting;
      return Object.fromEntries(Object.entries(controls).map(([key, control]) => [key, valueOf(control)]));
    },
  };
}

/** Without IDs of their own, the service would number the areas, and a file could not be joined to them again. */
function likelyId({ region_id, regions: { has_feature_ids, columns, rows } }) {
  if (region_id || has_feature_ids) return region_id ?? "";
  const unique = columns.filter(({ distinct, missing }) => distinct === rows && !missing);
  return (unique.find(({ name }) => LIKE_A_CODE.test(name)) ?? unique.find(({ kind }) => kind === "text"))?.name ?? "";
}
