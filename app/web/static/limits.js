// What held the schedule: the binding constraints by element, the outages, and the rolling windows.

import { get } from "./api.js";
import { button, card, el, longTable, paged, search, select, table } from "./dom.js";
import { between, counted, elementOf, hours, mw, percent, price, seconds, whole, words } from "./format.js";

const named = (one) => [elementOf(one), between(one) && el("div.small.muted", {}, between(one))];

function contingencies({ over, contingencies: { total, items } }) {
  if (over) return { period: "in each period", day: "over each day", horizon: "over the horizon" }[over];
  const more = total > items.length ? ` and ${whole(total - items.length)} more` : "";
  return items.map((name) => name ?? "base case").join(", ") + more;
}

export function constraintsCard({ id, overview, calendar, choice }) {
  const title = "Binding constraints";
  if (!overview.summary.binding_constraints && !overview.elements.constraints) return card(title, { note: "none: no flow limit has a price" });
  const finder = search("Find a line or bus", () => limits.load());
  const scope = select("Periods", { all: "All periods", chosen: "The chosen period" }, () => limits.load());
  const chosen = () => scope.value === "chosen";
  function when({ periods, period }) {
    const control = button(calendar.spans(periods), () => choice.set({ period }), "plain");
    control.title = `Choose ${calendar.name(period)}`;
    return control;
  }
  const limits = paged({
    size: 8,
    empty: "None has a shadow price.",
    fetchPage: (window) =>
      get(`v1/clearings/${id}/views/limits`, { ...window, search: finder.value, period: chosen() ? choice.period : null }),
    render: (rows) => table(title, [
      ["Limit on", named],
      ["Contingency", contingencies],
      [overview.timestamps ? "When" : "Periods", when],
      ["Hours", (one) => hours(one.hours), true],
      ["Held at", (one) => mw(one.held_at) + (one.over && one.over !== "period" ? " MWh" : " MW"), true],
      ["Mean, $/MWh", (one) => price(one.mean_shadow_price), true],
      [chosen() ? "Now, $/MWh" : "Highest, $/MWh", (one) => price(one.shadow_price), true],
    ], rows),
  });
  limits.load();
  choice.watch((change) => "period" in change && chosen() && limits.load());
  return card(title, { note: "by element, with their shadow prices, the dearest first", controls: [finder, scope] }, limits.node);
}

export function outagesCard({ id, calendar }) {
  const time = (text) => text.replace("T", " ");
  const finder = search("Find an outage", () => outages.load());
  const outages = paged({
    size: 8,
    empty: "No outage matches.",
    fetchPage: (window) => get(`v1/clearings/${id}/views/outages`, { ...window, search: finder.value }).then((page) => {
      if (page.total) node.hidden = false;
      return page;
    }, (error) => {
      node.hidden = false;
      throw error;
    }),
    render: (rows) => table("Outages", [
      ["Outage", (one) => one.id],
      ["Of", (one) => named({ ...one, table: one.element.split(".")[0], id: one.element.replace(/^[^.]*\./, "") })],
      ["From", (one) => (one.start ? time(one.start) : one.first_period === null ? "the start" : calendar.name(one.first_period))],
      ["Through", (one) => (one.end ? `back at ${time(one.end)}` : one.last_period === null ? "the end" : calendar.name(one.last_period))],
      ["Leaves", (one) => (one.max_mw === null ? "nothing" : `${mw(one.max_mw)} MW`), true],
    ], rows, { broad: true }),
  });
  const node = card("Outages", { note: "and derates, as the case states them", controls: finder }, outages.node);
  node.hidden = true;
  outages.load();
  return node;
}

export function windowsCard({ overview: { windows, step_minutes }, calendar, choice }) {
  if (!windows?.length) return null;
  const kept = ({ first_period: first, last_period: last }) =>
    button(calendar.span(first, last), () => choice.set({ period: first }), "plain");
  return card("Windows", { note: `${counted(windows.length, "window")}; each gap is that of a window with its look-ahead` },
    longTable("Windows", [
      ["Window", (one) => windows.indexOf(one) + 1],
      ["Kept", kept],
      ["Status", (one) => words(one.status)],
      ["Look-ahead, h", (one) => hours((one.look_ahead_periods * step_minutes) / 60), true],
      ["Gap", (one) => percent(one.gap), true],
      ["Time", (one) => seconds(one.seconds), true],
    ], windows, 8));
}
