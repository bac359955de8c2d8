// A table of places and their estimates, highest first: a fit's regions, or the areas of an aggregate.
import { intervalBar } from "../charts/interval.js";
import { fill, h, table } from "../common/dom.js";
import { chance, count, extent, estimated, interval, number } from "../common/format.js";
import { STATISTICS } from "../data/question.js";
import { spreadOf } from "./prediction.js";

const ROWS_AT_ONCE = 20;

/**
 * @param places Each has the statistics of a prediction, in the page's units.
 * @param options The `noun` for one place, a function for its `label`, the `caption` of the values, any `level` to
 *   mark, any function for a place's `cautions`, `extras` (further columns, as `[title, function]`), and any
 *   `overall` place, with its own `label`, to stand under the others.
 * @returns The `node`, and `filter`, which keeps the places that pass a test at their ranks among all.
 */
export function ranking(question, places, { noun, label, caption, level, cautions, extras = [], overall }) {
  const { centre, threshold } = question;
  const byChance = question.isChance && threshold !== undefined;
  const key = question.isChance ? centre : question.statistic;
  const known = places.filter((place) => place.mean !== null);
  known.sort((a, b) => (byChance && b.exceedance - a.exceedance) || b[key] - a[key]);
  const ranked = [
    ...known.map((place, at) => ({ ...place, rank: at + 1 })),
    ...places.filter((place) => place.mean === null),
  ];
  const range = extent(known.flatMap(({ lower, upper }) => [lower, upper]));
  const numbers = [
    [STATISTICS[centre], (place) => estimated(place[centre], { ...place, sd: spreadOf(place) })],
    ["95% interval", (place) => interval({ ...place, sd: spreadOf(place) })],
    key === "sd" && [STATISTICS.sd, ({ sd }) => number(sd, sd)],
    threshold !== undefined && [question.chanceTitle, (place) => chance(place.exceedance)],
    ...extras,
  ].filter(Boolean);
  const columns = [noun, ...numbers.map(([title]) => [title, "number"]), "Compared"];
  const cells = (place) => [
    [
      h("div.ranked", h("span.rank", place.rank ? count(place.rank) : "–"), label(place)),
      cautions?.(place).map((text) => h("small.flagged", text)),
    ],
    ...numbers.map(([, cell]) => (place.rank ? cell(place) : "–")),
    place.rank && intervalBar(place[centre], place, range, level),
  ];
  const node = h("div.stack");

  function show(matches, limit) {
    const rows = matches.slice(0, limit).map(cells);
    const showMore = () => {
      show(matches, 2 * limit);
      (node.querySelectorAll("tbody tr")[limit].querySelector("button") ?? node.querySelector(".scrolls")).focus();
    };
    const order = byChance
      ? "likeliest first"
      : `highest ${key === centre ? "" : `${STATISTICS[key].toLowerCase()} `}first`;
    const list = table(`Predictions by ${noun.toLowerCase()}`, columns, rows);
    if (overall && overall.mean !== null) {
      const values = numbers.map(([, cell]) => h("td.number", cell(overall)));
      list
        .querySelector("table")
        .append(h("tfoot", h("tr", h("th", { scope: "row" }, overall.label), values, h("td"))));
    }
    fill(
      node,
      h("small", `${caption}, ${order}: ${count(rows.length)} of ${count(ranked.length)} ${noun.toLowerCase()}s`),
      list,
      rows.length < matches.length && h("div.actions", h("button", { onclick: showMore }, "Show more")),
    );
  }
  const filter = (passes) => show(ranked.filter(passes), ROWS_AT_ONCE);
  filter(() => true);
  return { node, filter };
}
