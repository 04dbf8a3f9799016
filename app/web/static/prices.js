// Prices over time, the buses in the chosen period, and what makes up the chosen price.

import { get } from "./api.js";
import { periodChart, periodSlider } from "./charts.js";
import { lineStyle } from "./colours.js";
import { button, card, el, paged, search, select, slot, table } from "./dom.js";
import { counted, elementOf, mw, price, signed } from "./format.js";

const LIMITED = { line: "lines", interface: "interfaces", hvdc_link: "hvdc_links", constraint: "constraints" };
const PLACES = { zones: "Zone", hubs: "Hub", buses: "Bus" };
const MOST_PARTS = 6;
const SETTLE_MS = 120;

export function priceCards(view) {
  return { chart: chartCard(view), explanation: explanationCard(view) };
}

/** A line for each zone, hub or bus where they are few, and otherwise the spread over all the buses. */
function chartCard({ overview: { prices, price_lines, elements }, calendar, choice }) {
  const chart = periodChart({ label: "Prices", calendar, choice, format: price });
  const few = Object.keys(price_lines).filter((table) => table !== "zones" || elements.zones > 1);
  const views = {
    ...Object.fromEntries(few.map((table) => [table, `By ${PLACES[table].toLowerCase()}`])),
    ...(!price_lines.buses && { all: "All buses", most: "Middle 80 %" }),
  };
  const shown = select("Prices shown", views, show);
  const spread = [
    { label: "Highest bus", values: prices.max, from: prices.min, shade: "--band" },
    { label: "Lowest bus", values: prices.min, shade: "--band" },
    { label: "90th percentile", values: prices.p90, from: prices.p10, shade: "--inner-band" },
    { label: "10th percentile", values: prices.p10, shade: "--inner-band" },
    { label: "Load-weighted mean", colour: "--accent", values: prices.mean },
  ].map((one) => ({ colour: one.shade, ...one }));
  function show() {
    const { value } = shown;
    const lines = price_lines[value]?.map(({ id, lmp }, at) => ({ label: `${PLACES[value]} ${id}`, values: lmp, ...lineStyle(at) }));
    // One extreme bus would flatten the zones, so it joins them only once the reader has picked it.
    const withBus = choice.bus && value !== "buses" && (!lines || choice.picked);
    const bus = withBus ? [{ label: `Bus ${choice.bus.id}`, colour: "--chosen", values: choice.bus.lmp }] : [];
    chart.show([...(lines ?? spread), ...bus], value === "most" ? [prices.p10, prices.mean, prices.p90].flat() : null);
  }
  show();
  choice.watch(({ bus }) => bus && show());
  return card("Prices", { note: "$/MWh", controls: shown.length > 1 && shown }, chart.nodes);
}

function explanationCard({ id, overview: { prices }, calendar, choice }) {
  const answer = slot("div.answer", { role: "status", "aria-label": "Explanation of the price" });
  const finder = search("Find a bus", () => buses.load());
  const order = select("Order of buses", { highest: "Highest first", lowest: "Lowest first" }, () => buses.load());
  // Begin with the bus that is furthest from the mean.
  const [low, mean, high] = [prices.min, prices.mean, prices.max].map((series) => series[choice.period]);
  order.value = mean - low > high - mean + 0.01 ? "lowest" : "highest";
  const buses = paged({
    size: 6,
    empty: "No bus matches.",
    async fetchPage(window) {
      const { period } = choice;
      const page = await get(`v1/clearings/${id}/views/buses`, { ...window, period, order: order.value, search: finder.value });
      if (!choice.bus && page.items.length) choice.set({ bus: page.items[0] });
      return { ...page, items: page.items.map((bus) => ({ ...bus, price: bus.lmp[period] })) };
    },
    render: (rows) => table("Prices by bus", [
      ["Bus", (bus) => button(bus.id, () => choice.set({ bus, picked: true }), "plain")],
      ["Load, MW", (bus) => mw(bus.load_mw), true],
      ["Congestion", (bus) => signed(bus.congestion), true],
      ...(rows[0].loss === null ? [] : [["Loss", (bus) => signed(bus.loss), true]]),
      ["Price, $/MWh", (bus) => price(bus.price), true],
    ], rows, { current: (bus) => bus.id === choice.bus?.id }),
  });
  let timer;
  choice.watch(() => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      buses.reload();
      if (choice.bus) answer.show(get(`v1/clearings/${id}/explain`, { bus: choice.bus.id, period: choice.period }), parts);
    }, choice.bus ? SETTLE_MS : 0);
  });
  return card("What makes up a price", { controls: [finder, order] },
    el("div.split", {}, el("div.answer", {}, periodSlider(calendar, choice), buses.node), answer.node));
}

function limitOf(one) {
  const key = Object.keys(LIMITED).find((kind) => one[kind] != null);
  return elementOf({ table: LIMITED[key], id: one[key] });
}

function parts(explanation) {
  const constraints = [...explanation.constraints, ...(explanation.general_constraints ?? [])]
    .sort((a, b) => Math.abs(b.contribution) - Math.abs(a.contribution));
  const rest = constraints.slice(MOST_PARTS);
  const plain = (label, amount) => (Math.abs(amount) >= 0.005 ? [[label, "", "", signed(amount)]] : []);
  const rows = [
    [`Energy (${explanation.reference})`, "", "", price(explanation.energy)],
    ...constraints.slice(0, MOST_PARTS).map((one) => [
      limitOf(one) + (one.contingency == null ? "" : `, after ${one.contingency}`),
      price(one.shadow_price), one.shift_factor.toFixed(3).replace("-", "−"), signed(one.contribution),
    ]),
    ...plain(counted(rest.length, "more constraint"), rest.reduce((sum, one) => sum + one.contribution, 0)),
    ...plain("Losses", explanation.loss),
    ...plain("Held to the balance penalty", explanation.cap),
    ...plain("Unexplained", explanation.residual),
  ];
  const columns = ["Part", "Shadow price", "Shift factor", "$/MWh"].map((heading, at) => [heading, (row) => row[at], at > 0]);
  return [
    el("p", {}, explanation.message),
    table("Parts of the price", columns, rows, { footer: [`Price at bus ${explanation.bus}`, "", "", price(explanation.lmp)] }),
    explanation.links.length > 0 && table("Full links", [
      ["Full link", (one) => limitOf(one) + (one.out ? ", out" : "")],
      ["Between", (one) => `${one.near_bus} and ${one.far_bus}`],
      ["Limit, MW", (one) => mw(one.limit_mw), true],
      ["Far end, $/MWh", (one) => signed(one.difference), true],
    ], explanation.links.slice(0, MOST_PARTS)),
  ];
}
