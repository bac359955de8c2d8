// The API's names in plain words.

/** The service writes each family's `title`, `link`, `sizeColumn`, `isCount` and `canBeCensored` into the page. */
export const FAMILIES = JSON.parse(document.body.dataset.families);

export const FIELDS = {
  gp: "Smooth surface (Gaussian process)",
  bym2: "Neighbouring regions (BYM2)",
  icar: "Neighbouring regions (ICAR)",
  bym: "Neighbouring regions (BYM)",
  car: "Neighbouring regions (proper CAR)",
  leroux: "Neighbouring regions (Leroux)",
  iid: "No spatial pattern (independent effects)",
};

export const KERNELS = {
  matern32: "Matérn 3/2",
  matern52: "Matérn 5/2",
  matern: "Matérn, with its smoothness estimated",
  exponential: "Exponential",
  squared_exponential: "Squared exponential",
};

export const TIME_FORMATS = {
  number: "Plain numbers",
  day_first: "Dates, day first",
  month_first: "Dates, month first",
  iso_week: "ISO weeks",
  cdc_week: "CDC weeks, from Sunday",
  month: "Months of a year",
  quarter: "Quarters of a year",
  half_year: "Halves of a year",
  day_of_year: "Days of a year",
  year_span: "Spans of years (2005-06)",
  spreadsheet: "A spreadsheet’s day numbers",
  local_midnight: "Local midnights, in UTC",
};

export const PARAMETERS = {
  intercept: "Overall level, on the link scale",
  field_sd: "Size of the spatial effect",
  field_precision: "1 / field_sd²",
  lengthscale: "Reach of the correlation, in km",
  spatial_fraction: "Share of the effect that follows the map",
  alpha: "Dependence on neighbours",
  nugget_sd: "Variation of each site alone",
  nugget_precision: "1 / nugget_sd²",
  noise_sd: "Noise in one measurement",
  noise_precision: "1 / noise_sd²",
  dispersion: "Smaller means more variable counts",
  concentration: "Smaller means more variable proportions",
  shape: "Smaller means more variable amounts",
  degrees_of_freedom: "Smaller means more outliers",
  scale: "Larger means more variable amounts",
  power: "How the variance grows with the mean",
  zero_probability: "Chance of an extra zero",
  correlation: "Likeness of one step to the next",
  smoothness: "Smoothness of the surface",
  anisotropy_ratio: "Longest reach over the shortest",
  anisotropy_bearing: "Direction of the longest reach, in degrees from north",
  sd: "Size of this term",
  precision: "1 / sd²",
  slope: "Rise of this term’s line over its whole range",
};

/** Headlines for warnings and failures. Any other code is its own headline. */
export const HEADLINES = {
  not_converged: "Not converged",
  islands: "Some regions have no neighbour",
  components: "The map is in pieces",
  divergences: "The sampler had trouble",
  not_identified: "The data cannot tell some parameters apart",
  prior_decides_lengthscale: "The prior decides the lengthscale",
  collinear_covariates: "Some covariates say the same thing",
  separation: "A covariate splits the outcomes perfectly",
  outside_covariate_range: "A covariate lies outside the data",
  cells_filled: "Gaps in a raster were filled",
  lognormal_mean: "Means, not medians",
  beyond_colour_scale: "Much lies beyond the colours",
  upload_not_kept: "The files were not kept",
  far_from_data: "Far from all data",
  mesh_too_coarse: "The mesh is coarse for this pattern",
  outside_mesh: "Outside the mesh",
  outside_regions: "Outside every region",
  covariate_unknown: "A covariate is not known everywhere",
  loo_unreliable: "Some leave-one-out scores are unreliable",
  poor_calibration: "Calibration is imperfect",
  residual_autocorrelation: "The model has missed a spatial pattern",
  time_terms_added: "Terms for time were added",
  times_assumed: "How the times were read",
  times_in_utc: "The times may be local midnights",
  sparse_times: "Most time steps have no rows",
  columns_as_times: "Columns were read as times",
  times_pooled: "Several times were pooled",
  mean_outside_interval: "Use the median here",
  residuals_persist: "The model has missed a pattern in time",
  sampling_failed: "The sampler could not fit this model",
  time_limit: "The fit ran out of time",
  memory_limit: "The fit ran out of memory",
  worker_lost: "The fit's worker stopped",
};

/** Warnings whose `detail` has numbers for one unit of exposure, whatever the units of the page. */
export const IN_OWN_WORDS = {
  mean_outside_interval:
    "In places a few extreme draws carry the mean beyond its own interval. Go by the median and the interval.",
};

export const fitName = (fit) => fit.name || `Fit ${fit.id.slice(0, 8)}`;

/** The start of the name of a file that holds a fit's results. */
export const fileStem = (fit) =>
  fitName(fit)
    .replace(/[^\p{L}\p{N}]+/gu, "-")
    .slice(0, 60)
    .replace(/^-|-$/g, "") || "fit";

/** A model in a line: its family, its field, and what else it has. */
export function modelInWords({ family, zero_inflated, field, covariates, terms, time, standardise, disaggregate }) {
  const along = Object.values(terms)
    .filter(({ over }) => over && over !== time)
    .map(({ type, over }) => `${type === "iid" ? "groups" : "a curve"} of ${over}`);
  const parts = [
    FAMILIES[family].title + (zero_inflated ? ", with extra zeros" : ""),
    FIELDS[field.type],
    disaggregate && "disaggregated to cells",
    standardise && `standardised by ${standardise.by.join(", ")}`,
    time && `over ${time}`,
    covariates.length + along.length > 0 && `with ${[...covariates, ...along].join(", ")}`,
  ];
  return parts.filter(Boolean).join(" · ");
}
