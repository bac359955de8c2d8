// Every region's prediction, highest first.
import { latestOnly } from "../common/api.js";
import { fill, h, svg, table } from "../common/dom.js";
import { chance, count, extent, interval, number } from "../common/format.js";
import { newWarnings, problemBox, waiting } from "../common/notices.js";
import { quantity } from "./prediction.js";

const ROWS_AT_ONCE = 20;
const BAR_WIDTH = 140;

export function regionTable({ get, signal, model }, settings, onPick) {
  const body = h("div.stack");
  const search = h("input", {
    type: "search",
    placeholder: "Find a region",
    "aria-label": "Find a region",
    oninput: () => show(ROWS_AT_ONCE),
  });
  const nextSignal = latestOnly(signal);
  let answer;

  async function load() {
    const signal = nextSignal();
    answer = null;
    fill(body, waiting("Predicting every region…"));
    try {
      answer = await get("predictions", { signal, query: settings.valueQuery() });
      answer.predictions.sort((a, b) => b.mean - a.mean);
      show(ROWS_AT_ONCE);
    } catch (error) {
      if (!signal.aborted) fill(body, problemBox(error));
    }
  }

  function show(limit) {
    if (!answer) return;
    const { predictions, target, threshold, warnings } = answer;
    const matches = predictions.filter(({ region }) =>
      region.toLowerCase().includes(search.value.trim().toLowerCase()),
    );
    const range = extent(predictions.flatMap(({ lower, upper }) => [lower, upper]));
    const columns = [
      "Region",
      ["Mean", "number"],
      ["95% interval", "number"],
      "Compared",
      ...(threshold === null ? [] : [[`Above ${threshold}`, "number"]]),
    ];
    const rows = matches
      .slice(0, limit)
      .map((found) => [
        h("button.link", { onclick: () => onPick({ region: found.region }) }, found.region),
        number(found.mean, found.sd),
        interval(found),
        bar(found, range),
        ...(threshold === null ? [] : [chance(found.exceedance)]),
      ]);
    const showMore = () => {
      show(2 * limit);
      body.querySelectorAll("button.link")[limit].focus();
    };
    const what = quantity(target, model) + (settings.time ? ` at ${settings.time}` : "");
    const shown = `${what}, highest first: ${count(rows.length)} of ${count(matches.length)} regions`;
    const more = rows.length < matches.length && h("div.actions", h("button", { onclick: showMore }, "Show more"));
    fill(body, newWarnings(warnings), h("small", shown), table("Predictions by region", columns, rows), more);
  }

  settings.addEventListener("change", load);
  load();
  return h("div.stack.region-table", search, body);
}

function bar({ mean, lower, upper }, [low, high]) {
  const x = (value) => 4 + ((BAR_WIDTH - 8) * (value - low)) / (high - low || 1);
  const marks = [
    svg("path.solid", { d: `M${x(lower)},6H${x(upper)}` }),
    svg("circle.dot", { cx: x(mean), cy: 6, r: 3.5 }),
  ];
  return svg("svg", { width: BAR_WIDTH, height: 12, "aria-hidden": "true" }, marks);
}
