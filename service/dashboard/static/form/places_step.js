// Which columns say where each row is.
import { h } from "../common/dom.js";
import { field, offer, reveal, select } from "../common/inputs.js";

export function placesStep(draft, onChange) {
  const [lon, lat, region] = ["lon", "lat", "region"].map((key) => select([], { name: `/columns/${key}` }));
  const [regionId, regionName] = ["/region_id", "/region_name"].map((name) => select([], { name }));
  const crs = h("input", { name: "/crs", placeholder: "EPSG:4326" });
  const lead = h("p.lead");
  const fields = h(
    "div.fields",
    field("Longitude or easting", lon),
    field("Latitude or northing", lat),
    field("Region ID in the rows", region),
    field("Region ID in the polygons", regionId),
    field("Region names", regionName),
    field("Coordinate system", crs, "An EPSG code, if coordinates are not degrees and the file does not say."),
  );
  let found;

  function use({ observations, regions, columns, region_id, needs_crs }, hasNeighbours) {
    const polygons = regions ?? (observations.geometry === "polygons" ? observations : null);
    const named = (kept) => kept.map(({ name }) => [name]);
    const choices = [["", "(none)"], ...named(observations.columns)];
    found = { geometry: observations.geometry, hasGraph: Boolean(polygons) || hasNeighbours };
    for (const [name, control] of Object.entries({ lon, lat, region })) offer(control, choices, columns[name]);
    offer(
      regionId,
      [["", polygons?.has_feature_ids ? "(each feature’s own id)" : "(find it)"], ...named(polygons?.columns ?? [])],
      region_id,
    );
    const texts = [...(polygons?.columns ?? []), ...observations.columns].filter(({ kind }) => kind === "text");
    offer(regionName, [["", "(find them)"], ...[...new Set(texts.map(({ name }) => name))].map((name) => [name])]);
    reveal(regionName, texts.length > 0 && Boolean(polygons || columns.region));
    for (const control of [lon, lat]) reveal(control, !observations.geometry);
    reveal(region, observations.geometry !== "polygons");
    reveal(regionId, Boolean(polygons));
    Object.assign(crs, { required: needs_crs, placeholder: needs_crs ? "needed, such as EPSG:28992" : "EPSG:4326" });
    draft.restore(fields);
    lead.textContent = observations.geometry
      ? `The file’s own ${observations.geometry} place the rows.`
      : "Each row needs coordinates, a region, or both.";
  }

  const value = (control) => (!control.disabled && control.value.trim() && control.value) || undefined;
  return {
    node: h("div.stack", { onchange: onChange }, lead, fields),
    use,
    spec: () => ({
      columns: { lon: value(lon), lat: value(lat), region: value(region) },
      region_id: value(regionId),
      region_name: value(regionName),
      crs: value(crs)?.trim(),
    }),
    /** What the choice of a model depends on. */
    geography: () => ({
      hasGraph: found.hasGraph,
      hasPoints: found.geometry === "points" || Boolean(value(lon) && value(lat)),
      placeColumns: [lon, lat, region].map(value),
    }),
  };
}
