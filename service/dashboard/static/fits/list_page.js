// The fits, newest first, kept up to date.
import { searchOf } from "../common/address.js";
import { call, pause, readPatiently } from "../common/api.js";
import { fill, h, heading } from "../common/dom.js";
import { counted, duration, moment } from "../common/format.js";
import { select } from "../common/inputs.js";
import { outageBanner, waiting } from "../common/notices.js";
import { fitName } from "../common/words.js";
import { badge, cancelButton, isActive, progress } from "./status.js";

const PAGE_SIZE = 25;
const TICK_MILLISECONDS = 250;
const TICKS_BETWEEN_POLLS = { active: 3, idle: 12 };
const STATUSES = [
  ["", "All fits"],
  ["queued", "Queued"],
  ["running", "Running"],
  ["succeeded", "Succeeded"],
  ["failed", "Failed"],
  ["cancelled", "Cancelled"],
];

export async function listPage(root, signal) {
  let cursors = [];
  let nextCursor = null;
  let rows = new Map();
  let ticksLeft = 0;
  const turnTo = (pages) => {
    cursors = pages;
    ticksLeft = 0;
    newer.disabled = older.disabled = true;
  };
  const status = select(STATUSES, { "aria-label": "Status", onchange: () => turnTo([]) });
  const newer = h("button", { onclick: () => turnTo(cursors.slice(0, -1)) }, "Newer");
  const older = h("button", { onclick: () => turnTo([...cursors, nextCursor]) }, "Older");
  const pager = h("div.actions", { hidden: true }, newer, older);
  const [outage, problems, list] = [outageBanner(), h("div"), h("ul.fits")];
  const placeholder = h("div", waiting("Loading fits…"));
  const ticked = new Set();
  const compare = h(
    "button",
    {
      disabled: true,
      title: "Tick two fits of the same observations",
      onclick: () => (location.hash = `#/compare?${searchOf({ fit: [...ticked] })}`),
    },
    "Compare",
  );
  const tick = (id, isTicked) => {
    ticked[isTicked ? "add" : "delete"](id);
    compare.disabled = ticked.size < 2;
  };
  const actions = h("div.actions", status, compare, h("a.button.primary", { href: "#/new" }, "New fit"));
  fill(root, h("header.title", heading("Fits"), actions), outage.node, problems, placeholder, list, pager);

  for (;;) {
    const asked = cursors;
    const query = { status: status.value, limit: PAGE_SIZE, cursor: asked.at(-1) };
    const { fits, next_cursor } = await readPatiently("fits", { query, signal }, outage.show);
    if (asked !== cursors) continue;
    rows = new Map(fits.map((fit) => [fit.id, rows.get(fit.id) ?? fitRow(fit, problems, ticked.has(fit.id), tick)]));
    for (const fit of fits) rows.get(fit.id).update(fit);
    arrange(
      list,
      [...rows.values()].map((row) => row.node),
    );
    const emptiness = fits.length ? "" : status.value || cursors.length ? "filtered" : "new";
    if (placeholder.dataset.state !== emptiness) fill(placeholder, emptiness !== "" && emptyState(emptiness === "new"));
    placeholder.dataset.state = emptiness;
    nextCursor = next_cursor;
    [newer.disabled, older.disabled, pager.hidden] = [!cursors.length, !nextCursor, !cursors.length && !nextCursor];
    // A ticked fit that is not listed may be on another page.
    for (const id of ticked) if (!rows.has(id)) isDeleted(id, signal).then((is) => is && tick(id, false));
    ticksLeft = TICKS_BETWEEN_POLLS[fits.some(isActive) ? "active" : "idle"];
    while (ticksLeft-- > 0 || document.hidden) await pause(TICK_MILLISECONDS, signal);
  }
}

const isDeleted = (id, signal) =>
  call(`fits/${id}`, { signal }).then(
    () => false,
    (error) => error.status === 404,
  );

/** Rows that stay are not moved, since that would take the keyboard's focus from them. */
function arrange(list, nodes) {
  for (const child of [...list.children]) if (!nodes.includes(child)) child.remove();
  nodes.forEach((node, at) => list.children[at] === node || list.insertBefore(node, list.children[at] ?? null));
}

function fitRow(first, problems, checked, onTick) {
  const box = h("input", {
    type: "checkbox",
    checked,
    "aria-label": `Compare ${fitName(first)}`,
    onchange: () => onTick(first.id, box.checked),
  });
  const [state, detail] = [h("div"), h("div.detail")];
  const link = h("a", { href: `#/fits/${first.id}` }, fitName(first));
  const cancel = cancelButton(first, problems, (fit) => {
    update(fit);
    link.focus();
  });
  let shown;
  function update(fit) {
    if (shown === (shown = JSON.stringify(fit))) return;
    fill(state, badge(fit));
    fill(detail, isActive(fit) ? progress(fit) : h("small", outcome(fit)));
    cancel.hidden = !isActive(fit);
    box.disabled = fit.status !== "succeeded";
  }
  const origin = h("small", moment(first.created_at), first.team && ` · team ${first.team}`);
  return { update, node: h("li", h("div.name", box, h("div", link, origin)), state, detail, cancel) };
}

function outcome(fit) {
  if (fit.status !== "succeeded") return fit.error?.detail;
  const took = `Took ${duration((new Date(fit.finished_at) - new Date(fit.started_at)) / 1000)}`;
  return fit.warnings.length ? `${took} · ${counted(fit.warnings.length, "warning")}` : took;
}

function emptyState(isNewService) {
  if (!isNewService) return h("div.card.empty", h("h2", "No fits match"), h("p", "Choose another status to see more."));
  return h(
    "div.card.empty",
    h("img", { src: "static/icon.svg", alt: "", width: 56, height: 56 }),
    h("h2", "No fits yet"),
    h("p", "Upload a table of observations, with coordinates or regions, and get a map with its uncertainty."),
    h("a.button.primary", { href: "#/new" }, "Upload data"),
  );
}
