// Shows the page that the address names.
import { comparisonPage } from "./fits/comparison_page.js";
import { fitPage } from "./fits/fit_page.js";
import { listPage } from "./fits/list_page.js";
import { formPage } from "./form/form_page.js";
import { refitPage } from "./form/refit_page.js";
import { currentPath } from "./common/address.js";
import { h } from "./common/dom.js";
import { keyTried } from "./common/key.js";
import { problemBox } from "./common/notices.js";

const PAGES = [
  [/^#\/fits\/([\w-]+)$/, fitPage],
  [/^#\/fits\/([\w-]+)\/refit$/, refitPage],
  [/^#\/compare$/, comparisonPage],
  [/^#\/new$/, formPage],
  [/^/, listPage],
];
const main = document.querySelector("main");
let visit = new AbortController();

/** A page fills `root`, and stops its requests and timers when `signal` says that the user has left. */
async function show() {
  visit.abort();
  const { signal } = (visit = new AbortController());
  const root = h("div.page");
  const path = currentPath();
  main.replaceChildren(root);
  scrollTo(0, 0);
  for (const link of document.querySelectorAll(".masthead nav a")) {
    link.ariaCurrent = link.getAttribute("href") === path ? "page" : null;
  }
  try {
    const [pattern, page] = PAGES.find(([pattern]) => pattern.test(path));
    await keyTried;
    signal.throwIfAborted();
    await page(root, signal, path.match(pattern)[1]);
  } catch (error) {
    if (signal.aborted) return;
    const actions = h(
      "div.actions",
      h("button", { onclick: show }, "Try again"),
      h("a.button", { href: "#/" }, "All fits"),
    );
    root.replaceChildren(
      h("h1", error.status === 404 ? "No such fit" : "This page cannot be shown"),
      problemBox(error),
      actions,
    );
  }
}

addEventListener("hashchange", show);
show();
