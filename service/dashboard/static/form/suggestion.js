// The model that the service suggests for a response, and why.
import { latestOnly, read } from "../common/api.js";
import { fill, h } from "../common/dom.js";
import { problemBox, waiting } from "../common/notices.js";
import { inWords, remedyButtons } from "../common/remedies.js";

const TOPICS = {
  family: "Kind of response",
  trials: "Trials",
  exposure: "Exposure",
  standard_error: "Known standard error",
  censoring: "Empty cells",
  time: "Time",
  strata: "Strata",
  field: "Spatial effect",
  smoothness: "Kernel",
  pieces: "Separate pieces",
  rows: "Rows",
  refusal: "To mend first",
};

export function suggestion(files, pageSignal) {
  const node = h("div");
  const nextSignal = latestOnly(pageSignal);
  let advised;

  /** Resolves to the inspection that has the suggestion, or to null. It rejects if another has been asked for since. */
  async function ask({ columns, crs }, response, family) {
    const signal = nextSignal();
    // Advice on the same response stays until it is replaced, so that the controls do not move under the pointer.
    if (response !== advised) fill(node, response && waiting("Looking for a model that suits it…"));
    advised = response;
    if (!response) return null;
    try {
      const found = await read("inspections", {
        ...files.upload({ columns, crs, response, family }, ["observations", "regions", "neighbours"]),
        signal,
      });
      fill(node, describe(found.suggestion));
      return found;
    } catch (error) {
      signal.throwIfAborted();
      fill(node, problemBox(error));
      return null;
    }
  }

  function clear() {
    advised = undefined;
    nextSignal();
    fill(node);
  }
  return { node, ask, clear };
}

function describe({ reasons, plain }) {
  const headline = plain
    ? "A model is suggested below, for these reasons. You can change any of it."
    : "A model is suggested below, but the data leave some doubt. Check what is marked.";
  return h(
    plain ? "div.notice.info.suggestion" : "div.notice.suggestion",
    h("p", headline),
    h(
      "ul",
      reasons.map((reason) =>
        h(
          "li",
          h("strong", `${TOPICS[reason.topic] ?? "Model"}${reason.plain ? "" : " (check this)"}: `),
          inWords(reason),
          remedyButtons(reason),
        ),
      ),
    ),
  );
}
