// The settlement: its totals, the two markets of a real-time result, and each account.

import { get } from "./api.js";
import { card, el, figures, paged, search, select, table } from "./dom.js";
import { dollars, whole, words } from "./format.js";

const ACCOUNT_ORDERS = {
  energy_revenue: "Most revenue first",
  profit: "Most profit first",
  make_whole: "Most make-whole first",
  lost_opportunity_cost: "Most lost opportunity first",
};

const SUMS = { load_payment: "Buyers pay", generator_revenue: "Sellers receive", congestion_rent: "Congestion rent" };

const BY_MARKET = { ...SUMS, loss_surplus: "Loss surplus", reserve_payment: "Reserves" };

function markets({ day_ahead, real_time }, totals) {
  const amount = (heading, from) => [heading, (key) => whole(from[key]), true];
  return table("Two settlements", [
    ["", (key) => BY_MARKET[key]], amount("Day-ahead", day_ahead), amount("Real-time deviations", real_time), amount("Both", totals),
  ], Object.keys(BY_MARKET).filter((key) => key in SUMS || day_ahead[key] || real_time[key]));
}

export function settlementCard({ id, overview: { totals, total_parts, lost_opportunity_cost_is_bound, two_settlement } }) {
  const atMost = (isBound) => (isBound ? "≤ " : "");
  const partsOf = (key) =>
    Object.entries(total_parts[key]).map(([part, amount]) => el("div", {}, `${words(part)} ${dollars(amount)}`));
  const finder = search("Find a resource", () => accounts.load());
  const order = select("Order of accounts", ACCOUNT_ORDERS, () => accounts.load());
  const amount = (heading, key) => [heading, (account) => whole(account[key]), true];
  const accounts = paged({
    size: 8,
    empty: "No resource matches.",
    fetchPage: (window) => get(`v1/clearings/${id}/views/accounts`, { ...window, order: order.value, search: finder.value }),
    render: (rows) => table("Accounts", [
      ["Resource", (account) => account.id],
      ["Kind", (account) => words(account.table).slice(0, -1)],
      ...(two_settlement ? [amount("Day-ahead", "day_ahead_revenue"), amount("Real-time", "real_time_revenue")] : []),
      amount("Energy", "energy_revenue"), amount("Reserve", "reserve_revenue"), amount("Cost", "cost"),
      amount("Profit", "profit"), amount("Make-whole", "make_whole"),
      ["Lost opportunity", (account) => atMost(account.lost_opportunity_cost_is_bound) + whole(account.lost_opportunity_cost), true],
    ], rows),
  });
  accounts.load();
  return card("Settlement", { note: "$ over the horizon", controls: [finder, order] },
    figures([
      ...Object.entries(SUMS).map(([key, label]) => [label, dollars(totals[key]), partsOf(key)]),
      ...(totals.loss_surplus ? [["Loss surplus", dollars(totals.loss_surplus)]] : []),
      ["Reserves", dollars(totals.reserve_payment)],
      ["Make-whole", dollars(totals.make_whole)],
      ["Lost opportunity", atMost(lost_opportunity_cost_is_bound) + dollars(totals.lost_opportunity_cost)],
    ]),
    two_settlement && markets(two_settlement, totals),
    accounts.node);
}
