// Where to survey next.
import { upload } from "../common/api.js";
import { h, table } from "../common/dom.js";
import { counted, number, position } from "../common/format.js";
import { field, fileInput, numberIn, numberInput, reveal, valueOf } from "../common/inputs.js";
import { newWarnings } from "../common/notices.js";
import { FAMILIES } from "../common/words.js";
import { plainMap } from "../map/plain_map.js";
import { project } from "../map/sketch.js";
import { toolCard } from "./tool.js";

// The files have all the columns of a user's candidates.
const OWN_COLUMNS_SHOWN = 3;
const SIZE_LABELS = {
  trials: "Trials at each place",
  exposure: "Exposure at each place",
  standard_error: "Standard error at each place",
};

export function designCard(context, state) {
  const { model, regions, observations, hasMap } = context;
  const sizeKey = FAMILIES[model.family].sizeColumn;
  const places = numberInput({ min: 1, max: 500, step: 1, value: 10, required: true });
  const size = numberInput({ min: 0, placeholder: "the data’s median" });
  const threshold = numberInput({ placeholder: "none" });
  const [candidates, population] = [fileInput(), fileInput()];
  const crs = h("input", { placeholder: "the file’s own" });
  const units = h("span");
  const sizeField = field(
    SIZE_LABELS[sizeKey] ?? "",
    size,
    model.standardise ? "As an expected count." : model.disaggregate && "In people.",
  );
  /** A design is always for the response itself, whatever the map shows. */
  const question = () => state.question.with({ show: "response", since: undefined });

  function arrange() {
    const hint = `In: ${question().quantity.title}. With one, the aim is to tell which side of it each place lies on.`;
    if (units.textContent !== hint) [threshold.value, units.textContent] = ["", hint];
    reveal(crs, candidates.files.length > 0);
    reveal(size, Boolean(model[sizeKey] ?? model.disaggregate));
  }

  function request(options) {
    const { obstacle, body, quantity } = question();
    if (obstacle) throw new Error(`${obstacle} Its place is beside the map.`);
    const spec = {
      count: numberIn(places),
      threshold: quantity.unscaled(numberIn(threshold)),
      time: body.time,
      covariates: body.covariates,
      crs: valueOf(crs),
      ...options,
      ...(!size.disabled && { [sizeKey]: numberIn(size) }),
    };
    return upload(spec, { candidates: candidates.files[0], population: population.files[0] });
  }

  function describe({ features, criterion, current, approximation, candidate_columns, warnings }, signal) {
    const own = (candidate_columns ?? []).slice(0, OWN_COLUMNS_SHOWN);
    const chosen = features.map(({ properties }) => properties);
    const hasPoint = ({ lon }) => (lon ?? null) !== null;
    const share = (value) => `${(100 * value).toFixed(1)}%`;
    const { remaining: left, remaining_share: shareLeft } = chosen.at(-1);
    const outcome =
      criterion === "variance"
        ? `cut the variance of the map by ${share(1 - shareLeft)}`
        : `cut the share of the map on the wrong side of ${number(numberIn(threshold))} from ${share(current)} to ${share(left)}`;
    const rows = chosen.map((place) => {
      const region = place.region ?? (hasPoint(place) && regions.at(place.lon, place.lat));
      const where = [region && regions.label(region), hasPoint(place) && position(place.lon, place.lat)]
        .filter(Boolean)
        .join(" · ");
      return [
        h("div.ranked", h("span.rank", String(place.rank)), where),
        ...(candidate_columns ? [String(place.candidate_number)] : []),
        ...own.map((name) => String(place[name] ?? "")),
        share(place.gain_share),
        share(place.remaining_share),
      ];
    });
    const numbered = hasMap
      ? chosen
          .map((place) => (hasPoint(place) ? place : regions.centre(place.region)))
          .map(({ lon, lat }) => project(lon, lat))
      : [];
    const dots = context.hasSurface ? observations?.allSites().map(({ point }) => ({ point })) : undefined;
    return [
      newWarnings(warnings),
      h(
        "p",
        `Together, ${counted(chosen.length, "new observation")} here would be expected to ${outcome}. `,
        h("small", question().caption),
      ),
      hasMap && plainMap("Map of the places to survey", signal, { regions, dots, numbered }),
      hasMap && dots && h("small", "White dots are the sites that have been surveyed."),
      table(
        "Places to survey",
        [
          "Place",
          ...(candidate_columns ? ["Candidate", ...own] : []),
          ["Doubt removed", "number"],
          ["Doubt left", "number"],
        ],
        rows,
      ),
      h("small", `In the files these are gain_share and remaining_share. An approximation: ${approximation}.`),
    ];
  }

  return toolCard(context, state, {
    title: "Where to survey next",
    lead: "The places at which new observations would improve the map most, each given those before it.",
    fields: [
      field("Places to choose", places),
      sizeField,
      field("Threshold to decide on", threshold, units),
      field("Candidates", candidates, "A table of the places that could be visited. Optional."),
      field("Coordinate system", crs, "An EPSG code."),
      field("People to weigh by", population, "A GeoTIFF of people a cell. Optional."),
    ],
    action: "Choose places",
    route: "designs",
    fileKeys: ["/crs"],
    arrange,
    request,
    describe,
  });
}
