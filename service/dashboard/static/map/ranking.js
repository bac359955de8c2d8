// A table of places and their estimates, highest first: a fit's regions, or the areas of an aggregate.
import { intervalBar } from "../charts/interval.js";
import { fill, h, table } from "../common/dom.js";
import { chance, count, extent, interval, number } from "../common/format.js";
import { STATISTICS } from "../data/question.js";
import { spreadOf } from "./prediction.js";

const ROWS_AT_ONCE = 20;

/**
 * @param places Each has the statistics of a prediction, in the page's units.
 * @param options The `noun` for one place, a function for its `label`, the `caption` of the values, any `level` to
 *   mark, any function for a place's `cautions`, and `extras`: further columns, as `[title, function]`.
 * @returns The `node`, and `filter`, which keeps the places that pass a test at their ranks among all.
 */
export function ranking(question, places, { noun, label, caption, level, cautions, extras = [] }) {
  const { centre, threshold } = question;
  const byChance = question.isChance && threshold !== undefined;
  const known = places.filter((place) => place.mean !== null);
  known.sort((a, b) => (byChance && b.exceedance - a.exceedance) || b[centre] - a[centre]);
  const ranked = [
    ...known.map((place, at) => ({ ...place, rank: at + 1 })),
    ...places.filter((place) => place.mean === null),
  ];
  const range = extent(known.flatMap(({ lower, upper }) => [lower, upper]));
  const numbers = [
    [STATISTICS[centre], (place) => number(place[centre], spreadOf(place))],
    ["95% interval", (place) => interval({ ...place, sd: spreadOf(place) })],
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
    const order = byChance ? "likeliest first" : "highest first";
    fill(
      node,
      h("small", `${caption}, ${order}: ${count(rows.length)} of ${count(ranked.length)} ${noun.toLowerCase()}s`),
      table(`Predictions by ${noun.toLowerCase()}`, columns, rows),
      rows.length < matches.length && h("div.actions", h("button", { onclick: showMore }, "Show more")),
    );
  }
  const filter = (passes) => show(ranked.filter(passes), ROWS_AT_ONCE);
  filter(() => true);
  return { node, filter };
}
