// The colour options of a question's tiles. One scale serves every time of a fit, and every fit of a comparison.
import { searchOf } from "../common/address.js";
import { remembered } from "../common/api.js";
import { extent, number } from "../common/format.js";

/** Gives a function from a question to its `scale`, `centre` and any `range`, in the service's units. */
export function colourOptions(contexts) {
  const [ranges, loadExtremes] = [new Map(), remembered(() => extremeTimes(contexts[0]))];

  function rangeOf({ fit, get }, query) {
    const key = `${fit.id}?${searchOf(query)}`;
    if (!ranges.has(key))
      ranges.set(
        key,
        remembered(async () => (await get("tilejson.json", { query })).legend.range),
      );
    return ranges.get(key)();
  }

  async function sharedRange(question, options) {
    const extremes = await loadExtremes();
    const asked = contexts.flatMap((context) =>
      spans(context, question, extremes).map((span) =>
        rangeOf(context, { ...question.of(context).tileQuery, ...options, ...span, clip: undefined }),
      ),
    );
    // A time may have no map, for want of a covariate, where the others have.
    const results = await Promise.allSettled(asked);
    const found = results.flatMap(({ value }) => value ?? []);
    if (!found.length) throw results[0].reason;
    return extent(found);
  }

  return async (question) => {
    const { quantity, isChance, isLog, colourCentre, time } = question;
    if (isChance) return {};
    const options = { scale: isLog ? "log" : undefined, centre: colourCentre };
    const given = [question.low, question.high].map((end) => quantity.unscaled(end));
    if (contexts.length === 1 && time === undefined && given.every((end) => end === undefined)) return options;
    const shared = given.includes(undefined) && (await sharedRange(question, options));
    const range = given.map((end, at) => end ?? shared[at]);
    if (range[0] >= range[1]) {
      const [low, high] = shared.map((end) => number(end * quantity.factor));
      throw new Error(`The map runs from about ${low} to ${high}. Give both ends of its colours, or one within that.`);
    }
    return { ...options, range: range.join() };
  };
}

/**
 * The times that a scale has to serve: some spread evenly, and the `extremes`, which those could miss. Times before the
 * start of a change are never shown, so they do not count.
 */
function spans({ axis }, { time, since }, extremes) {
  if (time === undefined) return [{}];
  if (since === undefined) return [{ time: axis.last, range_over: "times" }, ...extremes.map((time) => ({ time }))];
  const later = (since === axis.last ? axis.times : axis.fitted).slice(axis.index(since) + 1);
  const even = [1, 2, 3].map((third) => later[Math.ceil((third * later.length) / 3) - 1]);
  return [...new Set([...even, ...extremes.filter((time) => later.includes(time))])].map((time) => ({ time }));
}

/** The times at which a fit's map as a whole is lowest and highest, if it has a trend. */
async function extremeTimes({ get, model, axis }) {
  const isTrend = ([, { over, by }]) => model.time && over === model.time && !by;
  const trends = Object.entries(model.terms)
    .filter(isTrend)
    .map(([name]) => get(`terms/${encodeURIComponent(name)}`));
  const levels = new Map();
  for (const { values } of await Promise.all(trends))
    for (const { at, mean } of values)
      if (axis.index(at) >= 0) levels.set(String(at), (levels.get(String(at)) ?? 0) + mean);
  const ranked = [...levels.keys()].sort((a, b) => levels.get(a) - levels.get(b));
  return ranked.length ? [ranked[0], ranked.at(-1)] : [];
}
