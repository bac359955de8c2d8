// Means and totals over areas: the fit's own regions, or polygons that the user uploads.
import { latestOnly, read, upload } from "../common/api.js";
import { h } from "../common/dom.js";
import { chance, count, number, sentence } from "../common/format.js";
import { field, fileInput, offer, reveal, select, valueOf } from "../common/inputs.js";
import { newWarnings } from "../common/notices.js";
import { FAMILIES } from "../common/words.js";
import { plainMap } from "../map/plain_map.js";
import { ranking } from "../map/ranking.js";
import { Regions } from "../map/regions.js";
import { toolCard } from "./tool.js";

const SIZES = "trials or exposure";

export function aggregatesCard(context, settings) {
  const { model, regions, hasOutlines, hasSurface, signal } = context;
  const [polygons, population] = [fileInput({ required: !hasOutlines }), fileInput()];
  const [names, measure] = [select([]), select([])];
  const about = h("span");
  const nextSignal = latestOnly(signal);
  const hasSizes = FAMILIES[model.family].isCount && Boolean(model.trials ?? model.exposure);

  // A read key may not inspect files. The service then finds the names by itself.
  polygons.addEventListener("change", async () => {
    const signal = nextSignal();
    offer(names, []);
    const asking = { ...upload({}, { regions: polygons.files[0] }), signal, asksForFullKey: false };
    const found = polygons.files.length > 0 && (await read("inspections", asking).catch(() => null));
    if (signal.aborted) return;
    if (found) offer(names, [["", "(find them)"], ...found.regions.columns.map(({ name }) => [name])]);
    arrange();
  });

  /** A total needs something to count: people, the rows' own sizes, or else ground. */
  function totalOver() {
    const { quantity } = settings.question;
    if (!quantity.isResponse) return null;
    if (population.files.length || model.disaggregate) return quantity.isRelative ? null : "people";
    const isByGround = polygons.files.length > 0 || hasSurface;
    if (hasSizes) return isByGround ? null : SIZES;
    return isByGround && quantity.link !== "logit" ? "square kilometres" : null;
  }

  function arrange() {
    const over = totalOver();
    reveal(names, names.length > 0);
    offer(
      measure,
      [
        ["mean", "Mean"],
        ...(over ? [["total", over === SIZES ? `Total ${model.response}` : `Total, summed over ${over}`]] : []),
      ],
      measure.value,
    );
    about.textContent = settings.question.obstacle ?? `As set for the map: ${settings.question.areaCaption}.`;
  }

  function request(format) {
    const { question } = settings;
    if (question.obstacle) throw new Error(`${question.obstacle} Its place is beside the map.`);
    const total = measure.value === "total";
    const spec = {
      ...question.body,
      // The map's threshold is for a level, and says nothing of a sum.
      threshold: total ? undefined : question.body.threshold,
      weighting: total && totalOver() === SIZES ? "size" : undefined,
      region_name: valueOf(names),
      total,
      format,
    };
    return upload(spec, { polygons: polygons.files[0], population: population.files[0] });
  }

  function totalTitle({ since }) {
    const summed = totalOver() === SIZES ? "as the model has it" : `summed over the area’s ${totalOver()}`;
    return `Total ${model.response}, ${summed}${since === undefined ? "" : `: change since ${context.axis.label(since)}`}`;
  }

  function describe({ features, total, weighting, warnings }, signal) {
    const question = total
      ? settings.question.with({ threshold: undefined, statistic: settings.question.centre })
      : settings.question;
    const { quantity, centre } = question;
    const areas = new Regions(
      features.map(({ geometry, properties }) => ({ id: properties.id, geometry, properties })),
    );
    const places = features.map(({ properties }) => (total ? properties : quantity.scaled(properties)));
    const weights = { population: "its people", area: "its ground" }[weighting];
    const caption = total
      ? `${totalTitle(question)}${question.conditions}`
      : `${question.areaCaption}${weights ? `, averaged over ${weights}` : ""}`;
    const level = total && !quantity.isChange ? undefined : quantity.centre;
    const shaded = places.map((place) => ({
      id: place.id,
      value: place[centre] ?? NaN,
      text: number(place[centre], place.sd),
    }));
    const isByGround = weighting === "area" && hasSizes;
    return [
      newWarnings(warnings),
      isByGround &&
        h("p.notice", "Empty land counts as much as a town in these means. Add a population to average over people."),
      plainMap("Map of the areas", signal, {
        regions: areas,
        areas: shaded,
        key: { title: sentence(centre), caption, centre: level },
      }),
      ranking(question, places, {
        noun: "Area",
        label: ({ id }) => areas.name(id),
        caption,
        level,
        extras: [
          ["Chance of being first", ({ probability_highest }) => chance(probability_highest)],
          weighting === "population" && ["People", (place) => count(place.population)],
        ],
      }).node,
    ];
  }

  return toolCard(context, settings, {
    title: "Means and totals over areas",
    lead: about,
    fields: [
      field(
        "Areas",
        polygons,
        `Polygons, such as provinces.${hasOutlines ? ` Without any, the fit’s ${count(regions.length)} regions.` : ""}`,
      ),
      field(
        "Population",
        population,
        `A GeoTIFF of people a cell, to average or count over people. ${model.disaggregate ? "Without one, the fit’s own." : "Optional."}`,
      ),
      field("Names of the areas", names),
      field("Work out", measure),
    ],
    action: "Aggregate",
    route: "aggregates",
    arrange,
    request,
    describe,
  });
}
