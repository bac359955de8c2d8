// Every region's prediction, highest first, with a search by name.
import { searchOf } from "../common/address.js";
import { latestOnly } from "../common/api.js";
import { fill, h } from "../common/dom.js";
import { percent } from "../common/format.js";
import { newWarnings, waiting } from "../common/notices.js";
import { FAMILIES } from "../common/words.js";
import { ranking } from "./ranking.js";
import { failure } from "./retry.js";

const BY_GROUND =
  "Empty land counts as much as a town here. To rank by people, add a population under “Means and totals over areas”.";

export function regionTable({ get, signal, model, regions, observations, regionSupport }, state, onPick) {
  const body = h("div.stack");
  const find = () => ranked?.filter(({ region }) => regions.matches(region, search.value));
  const search = h("input", {
    type: "search",
    placeholder: "Find a region",
    "aria-label": "Find a region",
    oninput: find,
  });
  const nextSignal = latestOnly(signal);
  const isOfPeople = FAMILIES[model.family].isCount;
  let [ranked, key, answer] = [];

  async function load() {
    const [signal, { question, choices }] = [nextSignal(), state];
    ranked = null;
    if (question.obstacle) return fill(body, h("p.lead", question.obstacle));
    if (choices.isPlaying) return fill(body, h("p.lead", "The table follows when the map stops playing."));
    try {
      const query = question.regionQuery;
      if (key !== searchOf(query)) {
        fill(body, waiting("Predicting every region…"));
        answer = await get("predictions", { signal, query });
        key = searchOf(query);
      }
      ranked = rank(question.heeding(answer.warnings));
      find();
      fill(
        body,
        newWarnings(answer.warnings),
        isOfPeople && query.support && h("p.notice.info", BY_GROUND),
        ranked.node,
      );
    } catch (error) {
      if (!signal.aborted) fill(body, failure(error, state));
    }
  }

  function rank(question) {
    const { quantity } = question;
    const observed = ({ region }) => {
      const pool = observations.at({ region }, question.time);
      return pool ? quantity.observed(pool) : "–";
    };
    return ranking(question, answer.predictions.map(quantity.scaled, quantity), {
      noun: "Region",
      label: ({ region }) => [
        h("button.link", { onclick: () => onPick({ region }) }, regions.name(region)),
        regions.name(region) !== region && h("small", region),
      ],
      cautions: ({ region }) =>
        answer.warnings
          .filter(({ shares }) => shares && Object.hasOwn(shares, region))
          .map(
            ({ covariate, shares }) =>
              `Extrapolated: ${covariate} is outside the data in ${percent(shares[region])} of it`,
          ),
      caption: regionSupport
        ? `${question.areaCaption}, averaged over each region’s ${regionSupport}`
        : question.caption,
      level: quantity.centre,
      extras: [quantity.isObservable && observations && [question.observedLabel, observed]],
    });
  }

  state.follow(["question"], load);
  return h("div.stack.region-table", search, body);
}
