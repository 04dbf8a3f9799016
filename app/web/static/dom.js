// Elements are only ever built here, from nodes and text, so a user's id or name is never read as HTML.

export function el(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = document.createElement(name);
  if (classes.length) node.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) node.addEventListener(key.slice(2), value);
    else if (value != null) node.setAttribute(key, value);
  }
  return fill(node, ...children);
}

/** Replace a node's children. If one of them had the focus, its successor with the same data-key takes it. */
export function fill(node, ...children) {
  const focused = node.contains(document.activeElement) ? document.activeElement.dataset.key : undefined;
  node.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  if (focused !== undefined) {
    [...node.querySelectorAll("[data-key]")].find((other) => other.dataset.key === focused)?.focus();
  }
  return node;
}

export const button = (label, onclick, kind = "") =>
  el(kind ? `button.${kind}` : "button", { type: "button", onclick, "data-key": label }, label);

export function card(title, { note, controls } = {}, ...body) {
  const header = el("header", {}, el("h2", {}, title), note && el("p.muted", {}, note));
  if (controls) header.append(el("div.controls", {}, controls));
  return el("section.card", { "aria-label": title }, header, body);
}

/** Headline numbers, each as [label, value, note]. */
export const figures = (entries) =>
  el("dl.figures", {}, entries.map(([label, value, note]) =>
    el("div", {}, el("dt", {}, label), el("dd", {}, value), note && el("dd", {}, note))));

/** `columns` are [heading, cell(row), isNumber]. A `broad` table folds its rows on a narrow window. */
export function table(label, columns, rows, { current, footer, broad = columns.length > 5 } = {}) {
  const kind = (index) => (columns[index][2] ? ".number" : "");
  const line = (cells, attributes = {}) =>
    el("tr", attributes, cells.map((cell, index) => el(`td${kind(index)}`, { "data-heading": columns[index][0] }, cell)));
  return el("div.scroll", {}, el(broad ? "table.broad" : "table", { "aria-label": label },
    el("thead", {}, el("tr", {}, columns.map(([heading], index) => el(`th${kind(index)}`, { scope: "col" }, heading)))),
    el("tbody", {}, rows.map((row) => line(columns.map(([, cell]) => cell(row)), { "aria-current": current?.(row) }))),
    footer && el("tfoot", {}, line(footer))));
}

export const list = (lines) => el("ul", {}, lines.map((line) => el("li", {}, line)));

export function select(label, choices, onchange) {
  const options = Object.entries(choices).map(([value, text]) => el("option", { value }, text));
  return el("select", { "aria-label": label, onchange }, options);
}

export const search = (label, oninput) => el("input", { type: "search", "aria-label": label, placeholder: label, oninput });

export const failure = (error) => el("p.notice.bad", { role: "alert" }, error.message);

/** A place that shows the answer to its latest question only, however the answers overtake each other. */
export function slot(tag = "div.answer", attributes = {}) {
  const node = el(tag, attributes);
  let latest = 0;
  async function show(answer, render) {
    const turn = ++latest;
    node.setAttribute("aria-busy", "true");
    const draw = await answer.then((value) => () => render(value), (error) => () => failure(error));
    if (turn !== latest) return;
    fill(node, draw());
    node.removeAttribute("aria-busy");
  }
  return { node, show };
}

/** A long list, shown a page at a time. `fetchPage({offset, limit})` gives {total, items}. */
export function paged({ size, fetchPage, render, empty }) {
  const { node, show } = slot();
  function turn(label, offset, enabled) {
    const control = button(label, () => enabled && load(offset));
    control.setAttribute("aria-disabled", !enabled);
    return control;
  }
  function pager(offset, total) {
    const range = `${offset + 1}–${Math.min(offset + size, total)} of ${total.toLocaleString("en-US")}`;
    return el("div.pager", {}, el("span", {}, range),
      turn("Previous", offset - size, offset > 0), turn("Next", offset + size, offset + size < total));
  }
  let current = 0;
  function load(offset = 0) {
    current = offset;
    return show(fetchPage({ offset, limit: size }), ({ total, items }) =>
      total ? [render(items), total > size && pager(offset, total)] : el("p.muted", {}, empty));
  }
  return { node, load, reload: () => load(current) };
}

/** A table of rows that are all at hand, a page at a time. */
export function longTable(label, columns, rows, size) {
  const pages = paged({
    size,
    fetchPage: async ({ offset, limit }) => ({ total: rows.length, items: rows.slice(offset, offset + limit) }),
    render: (items) => table(label, columns, items),
  });
  pages.load();
  return pages.node;
}
