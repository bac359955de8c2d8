// Means and totals over areas: the fit's own regions, or polygons that the user uploads.
import { upload } from "../common/api.js";
import { h } from "../common/dom.js";
import { chance, count, estimated, sentence } from "../common/format.js";
import { field, fileInput, offer, reveal, select, valueOf } from "../common/inputs.js";
import { newWarnings } from "../common/notices.js";
import { FAMILIES } from "../common/words.js";
import { plainMap } from "../map/plain_map.js";
import { ranking } from "../map/ranking.js";
import { Regions } from "../map/regions.js";
import { polygonsInput } from "./polygons_input.js";
import { toolCard } from "./tool.js";

export function aggregatesCard(context, state) {
  const { model, regions, hasOutlines, hasSurface, signal } = context;
  const sizeName =
    FAMILIES[model.family].isCount && (model.standardise ? "expected counts" : (model.trials ?? model.exposure));
  /** What each of the service's weightings goes by. */
  const weights = { size: sizeName, area: "ground", population: "people" };
  const hint = hasOutlines ? ` Without any, the fit’s ${count(regions.length)} regions.` : "";
  const polygons = polygonsInput(signal, `Polygons, such as provinces.${hint}`, !hasOutlines);
  const population = fileInput();
  const weighting = select([
    ...(sizeName ? [["size", sizeName]] : []),
    ["area", "Ground"],
    ["equal", "Nothing: all alike"],
  ]);
  const measure = select([]);
  const about = h("span");
  let wantsOverall = true;

  const isByPeople = () => population.files.length > 0 || Boolean(model.disaggregate);
  const weighedBy = () => (isByPeople() ? "population" : (valueOf(weighting) ?? "area"));

  /** A total needs something to count: people, the rows' own sizes, or else ground. Null if there is nothing. */
  function totalLabel() {
    const { quantity } = state.question;
    const labels = {
      population: !quantity.isRelative && "Total, summed over people",
      size: `Total ${model.response}`,
      area: !sizeName && quantity.link !== "logit" && "Total, summed over square kilometres",
    };
    return (quantity.isResponse && labels[weighedBy()]) || null;
  }

  function arrange() {
    wantsOverall = true;
    reveal(weighting, !(polygons.file || isByPeople() || hasSurface));
    offer(measure, [["mean", "Mean"], ...(totalLabel() ? [["total", totalLabel()]] : [])], measure.value);
    about.textContent = state.question.obstacle ?? `As set for the map: ${state.question.areaCaption}.`;
  }

  async function request(options) {
    const { question } = state;
    if (question.obstacle) throw new Error(`${question.obstacle} Its place is beside the map.`);
    const total = measure.value === "total";
    const spec = {
      ...question.body,
      // The map's threshold is for a level, and says nothing of a sum.
      threshold: total ? undefined : question.body.threshold,
      weighting: valueOf(weighting),
      overall: wantsOverall,
      total,
      ...(await polygons.options()),
      ...options,
    };
    return upload(spec, { polygons: polygons.file, population: population.files[0] });
  }

  /** The row for all areas is left out if one of the user's own has its name. */
  const recover = ({ errors }) => wantsOverall !== (wantsOverall &&= errors?.[0]?.pointer !== "/overall");

  function caption(question, { total, weighting }) {
    if (!total) return question.areaCaption + (weights[weighting] ? `, averaged over its ${weights[weighting]}` : "");
    const summed = { size: "as the model has it", area: "summed over the area’s square kilometres" }[weighting];
    const change = question.since === undefined ? "" : `: change since ${context.axis.label(question.since)}`;
    return `Total ${model.response}, ${summed ?? "summed over the area’s people"}${change}${question.conditions}`;
  }

  function describe(answer, signal) {
    const { total, weighting, warnings } = answer;
    const asked = state.question.heeding(warnings);
    const question = total ? asked.with({ threshold: undefined, statistic: asked.centre }) : asked;
    const { quantity, centre } = question;
    const places = answer.features.map(({ properties }) => (total ? properties : quantity.scaled(properties)));
    const overall = wantsOverall ? places.pop() : undefined;
    const areas = new Regions(
      answer.features.slice(0, places.length).map((area) => ({ ...area, id: area.properties.id })),
    );
    const level = total && !quantity.isChange ? undefined : quantity.centre;
    const shaded = places.map((place) => ({
      id: place.id,
      value: place[centre] ?? NaN,
      text: estimated(place[centre], place),
    }));
    return [
      newWarnings(warnings),
      weighting === "area" &&
        Boolean(sizeName) &&
        h("p.notice", "Empty land counts as much as a town in these means. Add a population to average over people."),
      plainMap("Map of the areas", signal, {
        regions: areas,
        areas: shaded,
        key: { title: sentence(centre), caption: caption(question, answer), centre: level },
      }),
      ranking(question, places, {
        noun: "Area",
        label: ({ id }) => [areas.name(id), areas.name(id) !== id && h("small", id)],
        caption: caption(question, answer),
        level,
        overall: overall && { ...overall, label: `All areas${weighting === "equal" ? ", each alike" : ""}` },
        extras: [
          ["Chance of being first", ({ probability_highest: first }) => (first === null ? "–" : chance(first))],
          weighting === "population" && ["People", (place) => count(place.population)],
        ],
      }).node,
    ];
  }

  return toolCard(context, state, {
    title: "Means and totals over areas",
    lead: about,
    fields: [
      polygons.fields,
      field(
        "Population",
        population,
        `A GeoTIFF of people a cell, to average or count over people. ${model.disaggregate ? "Without one, the fit’s own." : "Optional."}`,
      ),
      field("Weigh regions by", weighting, "For a total, and for all regions together."),
      field("Work out", measure),
    ],
    action: "Aggregate",
    route: "aggregates",
    fileKeys: ["/region_id", "/region_name", "/crs"],
    arrange,
    request,
    recover,
    describe,
  });
}
