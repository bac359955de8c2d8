// Every node of the page is made here, and a string only ever becomes text: nothing is parsed as HTML.

/** `h("a.button", { href, onclick }, "Label")`. Attributes are optional; null and false are left out. */
export function h(selector, ...content) {
  return build((tag) => document.createElement(tag), selector, content);
}

export function svg(selector, ...content) {
  return build((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag), selector, content);
}

function build(create, selector, content) {
  const [tag, ...classes] = selector.split(".");
  const node = create(tag);
  if (classes.length) node.classList.add(...classes);
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    // The content security policy allows styles that are set as properties, but not the attribute.
    else if (name === "style") Object.assign(node.style, value);
    else if (isShown(value)) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, content);
}

/** Replace a node's children. */
export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter(isShown));
  return node;
}

const isShown = (value) => value !== null && value !== undefined && value !== false;

/** A page's heading. It takes the focus, so that a screen reader announces the new page. */
export function heading(title) {
  document.title = `${title} · isopleth`;
  const node = h("h1", { tabindex: -1 }, title);
  requestAnimationFrame(() => document.activeElement === document.body && node.focus({ preventScroll: true }));
  return node;
}

export function card(title, lead, ...content) {
  return h("section.card", { "aria-label": title }, h("h2", title), lead && h("p.lead", lead), content);
}

/** `columns` are titles, or `[title, "number"]`. On a narrow screen the table scrolls, also by keyboard. */
export function table(label, columns, rows) {
  const described = columns.map((column) => [column].flat());
  const head = h(
    "tr",
    described.map(([title, kind]) => h("th", { scope: "col", class: kind }, title)),
  );
  const cell = (content, at) => h(at ? "td" : "th", { scope: !at && "row", class: described[at][1] }, content);
  const body = rows.map((row) => h("tr", row.map(cell)));
  return h(
    "div.scrolls",
    { tabindex: 0, role: "group", "aria-label": label },
    h("table", h("thead", head), h("tbody", body)),
  );
}

/** Labelled values, from `[label, value]` pairs. */
export function facts(pairs) {
  return h(
    "dl.facts",
    pairs.filter(Boolean).map(([label, value]) => h("div", h("dt", label), h("dd", value))),
  );
}
