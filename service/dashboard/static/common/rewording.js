// The service's messages name the keys of its API. Here they get the words of the page's controls.
import { count } from "./format.js";
import { FAMILIES, KERNELS } from "./words.js";

const FAMILY = Object.keys(FAMILIES).join("|");

const LABELS = {
  "model.family": "Kind of response",
  "model.response": "Response",
  "model.trials": "Trials",
  "model.exposure": "Exposure",
  "model.standard_error": "Known standard error",
  "model.standardise": "Strata",
  "model.time": "Time",
  "model.time_step": "Time step",
  "model.cutoff_km": "Merge places within",
  "model.field": "Spatial effect",
  "model.field.kernel": "Kernel",
  "model.field.spacing_km": "Mesh spacing",
  "model.covariates": "Covariates",
  "model.categorical": "as categories",
  "model.disaggregate": "Map within the regions",
  "model.disaggregate.population": "People in each cell",
  "model.rasters": "Rasters",
  "model.censored_below": "Empty cells are below",
  "model.zero_inflated": "Allow extra zeros",
  "model.missing": "Leave out rows that lack a covariate",
  "sampler.draws": "Draws a chain",
  "sampler.folds": "Cross-validation folds",
  "sampler.forecast_steps": "Times held out to test forecasts",
  "sampler.seed": "Seed",
  "columns.lon": "Longitude or easting",
  "columns.lat": "Latitude or northing",
  "columns.region": "Region ID in the rows",
  "files.decimal": "Decimal mark",
  "files.sheet": "Sheet of a workbook",
  "files.layer": "Layer of a GeoPackage or zip",
  "files.encoding": "Encoding",
  "neighbours.edges": "Neighbours",
  region_id: "Region ID in the polygons",
  region_name: "Region names",
  crs: "Coordinate system",
  columns: "Places",
  observations: "Observations",
  regions: "Regions",
  neighbours: "Neighbours",
  polygons: "Areas",
  population: "Population",
  candidates: "Candidates",
  count: "Places to choose",
  threshold: "Threshold",
  since: "Change since",
  range: "Colours",
};

// Whole pieces of advice that the page follows in another way than the API does.
const PHRASES = [
  [
    /Give it with each place, or once \(covariate\..*?=VALUE\), or use the target 'field'\./g,
    "Give it under “Covariates”, beside the map.",
  ],
  [
    /Give covariate\..*?=VALUE, use target=field, or POST places with their own values\./g,
    "Give it under “Covariates”, beside the map.",
  ],
  [/Give it in 'covariates'[^.]*\./g, "Give it under “Covariates”, beside the map."],
  [/as covariate\.NAME=VALUE/g, "under “Covariates”, beside the map"],
  [/State model\.terms to choose others\./g, "Refit to choose others, under “More options”."],
  [/Leave out sampler\.draws, or raise it/g, "Refit with “Draws a chain” empty, or higher"],
  [/list ('[^']*'|it) in model\.categorical/g, "tick “as categories” beside $1"],
  [/set model\.missing to "drop"(?: to leave such rows out)?/gi, "tick “Leave out rows that lack a covariate”"],
  [/([Ll]eave) model\.time out/g, "$1 “Time” at “(none)”"],
  [/'standardise' needs 'exposure'/g, "“Strata” need “Exposure”"],
  [/\b(the|The) field 'gp'/g, "$1 spatial effect “Smooth surface”"],
  [/\b([Aa]) gp\b/g, "$1 smooth surface"],
  [/\b(bym2|icar)(?= lets| takes)/g, (name) => name.toUpperCase()],
  [/\bkernel matern\b/g, `kernel “${KERNELS.matern}”`],
  [/\bset spacing_km to\b/g, "refit with a “Mesh spacing” of"],
  [/\bas censored_below\b/g, "as “Empty cells are below”, under “More options”"],
  [
    new RegExp(`(?<=\\b(?:[Cc]hoose|[Uu]se|[Tt]ry|or) )(?:${FAMILY})\\b|(?<=\\b[Tt]he )(?:${FAMILY})(?= family)`, "g"),
    (name) => `“${FAMILIES[name].title}”`,
  ],
  // These numbers are for one unit of exposure, whatever the units of the page.
  [/(?<=beyond its own interval): it is \S+ where the median is \S+\./g, "."],
  [/'disaggregate'/g, "“Map within the regions”"],
  [/ Send '(groups|points)'[^.]*\./g, ""],
];
// A bare word in quotes may be a user's column, so only those that follow the service's own advice are keys.
const KEYS =
  /'?\b((?:model|sampler|columns|files|neighbours)(?:\.[a-z_]+)+)'?|'(crs|region_id|region_name)'|(?<=(?:\bin|\bas|[Ss]end|other) )'(columns|regions|polygons|candidates)'/g;

export function inPageWords(detail) {
  const reworded = PHRASES.reduce((text, [phrase, words]) => text.replace(phrase, words), detail);
  return reworded.replace(KEYS, (whole, ...keys) => {
    const key = keys.find(Boolean);
    return Object.hasOwn(LABELS, key) ? `“${LABELS[key]}”` : whole;
  });
}

/** The control or the cell that a fault's pointer names, to begin a message with. */
export function placeOfFault(pointer, detail) {
  const steps = (pointer ?? "")
    .split("/")
    .slice(1)
    .map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~"));
  if (!steps.length) return "";
  const [, kind, name] = steps[0].match(/^(covariate|raster)\.(.*)/s) ?? [];
  if (kind) return `${kind === "raster" ? "Raster" : "Covariate"} ${name}: `;
  if (steps[0] === "covariates" && steps[1]) return `Covariate ${steps[1]}: `;
  if (steps[0] === "model" && steps[1] === "terms" && steps[2]) return `Term ${steps[2]}: `;
  const known = steps
    .map((_, cut) => steps.slice(0, steps.length - cut).join("."))
    .find((key) => Object.hasOwn(LABELS, key));
  if (!known) return "";
  const row = steps.slice(1, 3).find((step) => /^\d+$/.test(step));
  // The line of a file is easier to find than the number of a row, and two numbers would confuse.
  const needsRow =
    row !== undefined && known !== "range" && !known.includes(".") && !/\((Line|Row) [\d,]+ /.test(detail);
  return `${LABELS[known]}${needsRow ? `, row ${count(Number(row) + 1)}` : ""}: `;
}
