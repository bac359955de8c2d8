// The control that stands for each key of a request, by the key's JSON pointer.
import { FAMILIES, FIELDS, KERNELS, TIME_FORMATS } from "./words.js";

export const LABELS = {
  "/name": "Name",
  "/observations": "Observations",
  "/regions": "Regions",
  "/neighbours": "Neighbours",
  "/neighbours/edges": "Neighbours",
  "/files/decimal": "Decimal mark",
  "/files/sheet": "Sheet of a workbook",
  "/files/layer": "Layer of a GeoPackage or zip",
  "/files/encoding": "Encoding",
  "/columns": "Places",
  "/columns/lon": "Longitude or easting",
  "/columns/lat": "Latitude or northing",
  "/columns/region": "Region ID in the rows",
  "/region_id": "Region ID in the polygons",
  "/region_name": "Region names",
  "/crs": "Coordinate system",
  "/model/family": "Kind of response",
  "/model/response": "Response",
  "/model/trials": "Trials",
  "/model/exposure": "Exposure",
  "/model/standard_error": "Known standard error",
  "/model/standardise": "Strata",
  "/model/standardise/by": "Strata",
  "/model/time": "Time",
  "/model/time_step": "Time step",
  "/model/time_format": "Read times as",
  "/model/cutoff_km": "Merge places within",
  "/model/field": "Spatial effect",
  "/model/field/type": "Spatial effect",
  "/model/field/kernel": "Kernel",
  "/model/field/pieces": "Separate pieces",
  "/model/field/spacing_km": "Mesh spacing",
  "/model/covariates": "Covariates",
  "/model/categorical": "as categories",
  "/model/terms": "More options",
  "/model/disaggregate": "Map within the regions",
  "/model/disaggregate/population": "People in each cell",
  "/model/rasters": "Rasters",
  "/model/censored_below": "Empty cells are below",
  "/model/zero_inflated": "Allow extra zeros",
  "/model/missing": "Leave out rows that lack a covariate",
  "/sampler/draws": "Draws a chain",
  "/sampler/folds": "Cross-validation folds",
  "/sampler/forecast_steps": "Times held out to test forecasts",
  "/sampler/seed": "Seed",
  "/polygons": "Areas",
  "/population": "Population",
  "/weighting": "Weigh regions by",
  "/candidates": "Candidates",
  "/count": "Places to choose",
  "/threshold": "Threshold",
  "/since": "Change since",
  "/range": "Colours",
  "/scale": "Colours",
};

/** The keys whose control is one checkbox. */
export const TICKED = ["/model/missing", "/model/zero_inflated", "/model/disaggregate"];

/** The names of a control's choices, where they are not the API's. */
export const TITLES = {
  "/model/family": Object.fromEntries(Object.entries(FAMILIES).map(([name, { title }]) => [name, title])),
  "/model/field/type": FIELDS,
  "/model/field/kernel": KERNELS,
  "/model/field/pieces": { shared: "One level for all", own: "A level for each" },
  "/model/time_format": TIME_FORMATS,
};

export const stepsOf = (pointer) =>
  pointer
    .split("/")
    .slice(1)
    .map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~"));

/** Whether a pointer is into the request of a fit, and not that of a map or a prediction. */
export const isOfAFit = (pointer) =>
  /^\/(model|sampler|files|columns|neighbours|observations|regions|region_id|region_name|crs)(\/|$)/.test(pointer);
