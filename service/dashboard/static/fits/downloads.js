// Results as files.
import { searchOf } from "../common/address.js";
import { download } from "../common/api.js";
import { card, h } from "../common/dom.js";
import { currentKey } from "../common/key.js";
import { actionButton } from "../common/notices.js";
import { fileStem } from "../common/words.js";

export const FORMATS = {
  csv: ["CSV", "csv"],
  json: ["JSON", "json"],
  geojson: ["GeoJSON", "geojson"],
  geotiff: ["GeoTIFF", "tif"],
  netcdf: ["NetCDF", "nc"],
};
const CONTOUR_PROBABILITY = 0.8;

/** A table or raster has no other place than its name to say what it is not. */
export function fileName(fit, route, { target = "response", term, time, since, total }, format) {
  const cautions = [
    target !== "response" && target,
    term,
    total && "total",
    since && `change-since-${since}`,
    !fit.converged && "not-converged",
  ];
  const when = Array.isArray(time) ? "all-times" : time;
  return `${[fileStem(fit), route, when, ...cautions].filter(Boolean).join("-")}.${FORMATS[format][1]}`;
}

/** A link cannot carry a key, so with one the report is saved. */
export function reportLink(fit, state, problems) {
  const path = `fits/${fit.id}/report`;
  const query = () => state.question.reportQuery;
  if (currentKey())
    return actionButton("Report", problems, () => download(path, { query: query() }, `${fileStem(fit)}-report.html`));
  const link = h("a.button", { target: "_blank" }, "Report");
  state.follow(["question"], () => (link.href = `v1/${path}?${searchOf(query())}`));
  return link;
}

/** A file holds what the map shows, and says what that is. */
export function downloadsCard({ fit, model, regions, rows, axis, hasMap, hasOutlines }, state) {
  const problems = h("div");

  function offer(title, hint, route, formats, query = () => ({})) {
    const buttons = formats.map((format) => {
      const save = async () => {
        const asked = query(format);
        await download(`fits/${fit.id}/${route}`, { query: asked }, fileName(fit, route, asked, format));
      };
      return actionButton(FORMATS[format][0], problems, save, { "aria-label": `${title} as ${FORMATS[format][0]}` });
    });
    return h("li", h("div", h("b", title), h("small", hint)), h("div.actions", buttons));
  }
  function question() {
    if (state.question.obstacle) throw new Error(`${state.question.obstacle} Its place is beside the map.`);
    return state.question;
  }
  function contourQuery() {
    if (question().threshold === undefined) throw new Error("Contours need a threshold. Set one beside the map.");
    return { ...question().surfaceQuery, probability: CONTOUR_PROBABILITY, provenance: true };
  }
  const labelled = (format) => ({ format, provenance: true });
  const list = h(
    "ul.downloads",
    hasMap &&
      offer("Grid", "Every statistic, as set for the map", "grid", ["geotiff", "csv", "geojson"], (format) => ({
        ...question().surfaceQuery,
        ...labelled(format),
      })),
    hasMap &&
      axis &&
      offer(
        "Grid of every time",
        "For xarray or QGIS. A smooth surface can take minutes",
        "grid",
        ["netcdf"],
        (format) => ({
          ...question().surfaceQuery,
          time: question().time === undefined ? undefined : axis.fitted.slice(axis.index(question().since) + 1),
          format,
        }),
      ),
    hasMap &&
      offer(
        "Contours",
        `Where the chance of being above the threshold is ${100 * CONTOUR_PROBABILITY}% or more`,
        "contours",
        ["geojson"],
        contourQuery,
      ),
    regions.length > 0 &&
      offer(
        "Regions",
        "A prediction for each",
        "predictions",
        hasOutlines ? ["csv", "geojson"] : ["csv"],
        (format) => ({ ...question().regionQuery, ...labelled(format) }),
      ),
    offer("Draws", "By chain; NetCDF opens in ArviZ", "draws", ["netcdf", "csv"], labelled),
    offer("Summary", "Parameters, diagnostics, the model and its priors", "summary", ["json"]),
    offer("Checks", "Scores, calibration and residuals", "checks", ["json"]),
    rows !== null && offer("Observations", "The rows as the model used them", "observations", ["csv"], labelled),
  );
  return card(
    "Downloads",
    (model.exposure || model.trials || model.disaggregate) &&
      "Files give a rate for one unit and a share from 0 to 1, whatever the units of the page.",
    list,
    problems,
  );
}
