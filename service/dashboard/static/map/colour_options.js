// The colour options of a question's tiles. One scale serves every fitted time, and every fit of a comparison.
import { searchOf } from "../common/address.js";
import { remembered } from "../common/api.js";
import { extent, number } from "../common/format.js";

/** Gives a function from a question to its `scale`, `centre` and any `range`, in the service's units. */
export function colourOptions(contexts) {
  const ranges = new Map();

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
    const asked = contexts.map((context) => {
      const query = { ...question.of(context).tileQuery, ...options, clip: undefined };
      if (question.time === undefined) return rangeOf(context, query);
      // The answer is the same at any time, so asking at one lets it be remembered. That one may lack a covariate.
      const { last, times } = context.axis;
      const at = (time) => rangeOf(context, { ...query, time, range_over: "times" });
      const fitted = () => at(question.since === last ? times.at(-1) : last).catch(() => at(question.time));
      if (!context.axis.isForecast(question.time)) return fitted();
      // A forecast spreads past all that was fitted, and its sd may have nothing in common with that.
      const own = rangeOf(context, query);
      return question.statistic === "sd" ? own : Promise.all([own, fitted()]).then((both) => both.flat());
    });
    // One fit of a comparison may have no map where the others have.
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
