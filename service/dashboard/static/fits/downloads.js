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

/** The report takes the map's time, covariates and threshold. A link cannot carry a key, so with one it is saved. */
export function reportLink(fit, settings, problems) {
  const path = `fits/${fit.id}/report`;
  function query() {
    const { quantity } = settings.question;
    const changes = { show: "response", since: undefined, statistic: "mean" };
    const level = settings.question.with({ ...changes, ...(!quantity.isObservable && { threshold: undefined }) });
    return { ...level.valueQuery, target: undefined };
  }
  if (currentKey())
    return actionButton("Report", problems, () => download(path, { query: query() }, `${fileStem(fit)}-report.html`));
  const link = h("a.button", { target: "_blank" }, "Report");
  const follow = () => (link.href = `v1/${path}?${searchOf(query())}`);
  settings.addEventListener("change", follow);
  follow();
  return link;
}

/** `settings` are the map's, so that a file holds what the map shows. */
export function downloadsCard({ fit, model, regions, rows, axis, hasMap, hasOutlines }, settings) {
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
    if (settings.question.obstacle) throw new Error(`${settings.question.obstacle} Its place is beside the map.`);
    return settings.question;
  }
  function contourQuery() {
    if (question().threshold === undefined) throw new Error("Contours need a threshold. Set one beside the map.");
    return { ...question().surfaceQuery, probability: CONTOUR_PROBABILITY };
  }
  const inFormat = (format) => ({ format });
  const list = h(
    "ul.downloads",
    hasMap &&
      offer("Grid", "Every statistic, as set for the map", "grid", ["geotiff", "csv", "geojson"], (format) => ({
        ...question().surfaceQuery,
        format,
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
        (format) => ({ ...question().regionQuery, format }),
      ),
    offer("Draws", "By chain; NetCDF opens in ArviZ", "draws", ["netcdf", "csv"], inFormat),
    offer("Summary", "Parameters, diagnostics, the model and its priors", "summary", ["json"]),
    offer("Checks", "Scores, calibration and residuals", "checks", ["json"]),
    rows !== null && offer("Observations", "The rows as the model used them", "observations", ["csv"], inFormat),
  );
  return card(
    "Downloads",
    (model.exposure || model.trials || model.disaggregate) &&
      "Files give a rate for one unit and a share from 0 to 1, whatever the units of the page.",
    list,
    problems,
  );
}
