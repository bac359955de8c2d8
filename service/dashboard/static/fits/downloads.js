// Results as files.
import { download } from "../common/api.js";
import { card, h } from "../common/dom.js";
import { actionButton } from "../common/notices.js";
import { fitName } from "../common/words.js";

const FORMATS = {
  csv: ["CSV", "csv"],
  json: ["JSON", "json"],
  geojson: ["GeoJSON", "geojson"],
  geotiff: ["GeoTIFF", "tif"],
  netcdf: ["NetCDF", "nc"],
};
const CONTOUR_PROBABILITY = 0.8;

/** `settings` are the map's, so that a file holds what the map shows. */
export function downloadsCard({ fit, regions, rows, hasMap, hasOutlines }, settings) {
  const problems = h("div");
  const stem =
    fitName(fit)
      .replace(/[^\p{L}\p{N}]+/gu, "-")
      .slice(0, 60)
      .replace(/^-|-$/g, "") || "fit";

  function offer(title, hint, route, formats, query = () => ({})) {
    const buttons = formats.map((format) => {
      const [label, extension] = FORMATS[format];
      const save = async () => {
        const asked = query(format);
        // A table or raster has no other place to say what it is not.
        const cautions = [asked.target !== "response" && asked.target, !fit.converged && "not-converged"];
        const name = [stem, route, asked.time, ...cautions].filter(Boolean).join("-");
        await download(`fits/${fit.id}/${route}`, { query: asked }, `${name}.${extension}`);
      };
      return actionButton(label, problems, save, { "aria-label": `${title} as ${label}` });
    });
    return h("li", h("div", h("b", title), h("small", hint)), h("div.actions", buttons));
  }
  function contourQuery() {
    if (settings.threshold === undefined) throw new Error("Contours need a threshold. Set one beside the map.");
    return { ...settings.surfaceQuery(), probability: CONTOUR_PROBABILITY };
  }
  const inFormat = (format) => ({ format });
  const regionFormats = hasOutlines ? ["csv", "geojson"] : ["csv"];
  const list = h(
    "ul.downloads",
    hasMap &&
      offer("Grid", "Every statistic, as set for the map", "grid", ["geotiff", "csv", "geojson"], (format) => ({
        ...settings.surfaceQuery(),
        format,
      })),
    hasMap &&
      offer(
        "Contours",
        `Where the chance of being above the threshold is ${100 * CONTOUR_PROBABILITY}% or more`,
        "contours",
        ["geojson"],
        contourQuery,
      ),
    regions.length > 0 &&
      offer("Regions", "A prediction for each", "predictions", regionFormats, (format) => ({
        ...settings.valueQuery(),
        format,
      })),
    offer("Draws", "By chain; NetCDF opens in ArviZ", "draws", ["netcdf", "csv"], inFormat),
    offer("Summary", "Parameters, diagnostics, the model and its priors", "summary", ["json"]),
    offer("Checks", "Scores, calibration and residuals", "checks", ["json"]),
    rows !== null && offer("Observations", "The rows as the model used them", "observations", ["csv"], inFormat),
  );
  return card("Downloads", null, list, problems);
}
