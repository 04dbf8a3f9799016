// Every table of resources but the thermal units', with the columns that the result's schema gives it.

import { get } from "./api.js";
import { button, card, el, paged, search, select, slot, table } from "./dom.js";
import { mw, price, words } from "./format.js";

const heading = (field) => words(field).replace(/ mwh$/, ", MWh").replace(/ mw$/, ", MW");

function cell(field, value) {
  if (typeof value === "boolean") return value ? "yes" : "no";
  return typeof value === "string" ? value : (/_mwh?$/.test(field) ? mw : price)(value);
}

export function resourcesCard({ id, overview, calendar, choice }) {
  const names = overview.resources.filter((name) => name !== "thermal_units");
  if (!names.length) return null;
  const why = slot("div.answer", { role: "status", "aria-label": "Explanation of the resource" });
  const finder = search("Find by id", () => elements.load());
  const kind = select("Kind of resource", Object.fromEntries(names.map((name) => [name, words(name)])), () => elements.load());
  let chosen = null;
  function explain(unit) {
    chosen = unit;
    why.show(get(`v1/clearings/${id}/explain`, { unit, period: choice.period }), ({ message }) => el("p", {}, message));
  }
  const elements = paged({
    size: 8,
    empty: "No resource matches.",
    fetchPage: (window) =>
      get(`v1/clearings/${id}/views/elements`, { ...window, table: kind.value, period: choice.period, search: finder.value }),
    render: (rows) => table("Resources", [
      [`In ${calendar.name(choice.period)}`, (row) => button(row.id, () => explain(`${kind.value}.${row.id}`), "plain")],
      ...Object.keys(rows[0].values).map((field) => [heading(field), (row) => cell(field, row.values[field]), true]),
    ], rows, { broad: Object.keys(rows[0].values).length > 3 }),
  });
  choice.watch((change) => {
    if (!("period" in change)) return;
    elements.reload();
    if (chosen !== null) explain(chosen);
  });
  return card("Other resources", { note: "choose one to see why", controls: [finder, kind] }, elements.node, why.node);
}
