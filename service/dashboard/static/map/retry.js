// A failure to answer the page's question. The map, the prediction, the series and the table often fail together.
import { h } from "../common/dom.js";
import { problemBox } from "../common/notices.js";

/** Asking again would not mend a refusal of the question itself. */
export const failure = (error, state) => [
  problemBox(error),
  error.status !== 422 && h("div.actions", h("button", { onclick: () => state.retry() }, "Try again")),
];
