// Flows, storage levels, reserve prices, and the prices of many zones: a few elements at a time, over the periods.

import { get } from "./api.js";
import { periodChart } from "./charts.js";
import { lineStyle } from "./colours.js";
import { card, el, paged, search, select } from "./dom.js";
import { between, mw, price } from "./format.js";

const PAGE_SIZE = 5;
const CARDS = [
  {
    title: "Flows", note: "MW, those that bind first", format: mw, fromZero: true,
    tables: { lines: "Lines", hvdc_links: "HVDC links", interfaces: "Interfaces" },
  },
  { title: "Storage levels", note: "MWh at each period's end", format: mw, fromZero: true, tables: { storage_units: "Storage" } },
  { title: "Reserve prices", note: "$/MW for an hour", format: price, fromZero: true, tables: { reserves: "Reserves" } },
  { title: "Zones and hubs", note: "$/MWh, the dearest first", format: price, tables: { zones: "Zones", hubs: "Hubs" } },
];

export function seriesCards(view) {
  const { elements, price_lines } = view.overview;
  return CARDS.flatMap((kind) => {
    const tables = Object.entries(kind.tables).filter(([table]) => elements[table] && !price_lines[table]);
    return tables.length ? [seriesCard(view, { ...kind, tables })] : [];
  });
}

function seriesCard({ id, overview, calendar, choice }, { title, note, tables, format, fromZero }) {
  const chart = periodChart({ label: title, calendar, choice, format, fromZero });
  const body = el("div.answer", {}, chart.nodes);
  chart.legend.classList.toggle("long", title === "Flows");
  const finder = search("Find by id", () => pages.load());
  const kind = select(`${title}: which`, Object.fromEntries(tables), () => pages.load());
  const line = ({ id: label, values, limit, ...ends }, index) => ({
    label, values, note: between(ends) && `(${between(ends)})`, ...lineStyle(index),
    after: (period) => limit?.[period] != null && el("span.muted", {}, ` of ${mw(limit[period])}`),
  });
  const pages = paged({
    size: PAGE_SIZE,
    empty: "None matches.",
    fetchPage: (window) => get(`v1/clearings/${id}/views/series`, { ...window, table: kind.value, search: finder.value }),
    render(items) {
      chart.show(items.map(line));
      return body;
    },
  });
  pages.load();
  const many = tables.some(([table]) => overview.elements[table] > PAGE_SIZE);
  return card(title, { note, controls: [many && finder, tables.length > 1 && kind] }, pages.node);
}
