// Two results side by side: what changed from the first, A, to the second, B.

import { get } from "./api.js";
import { periodChart, sharedChoice } from "./charts.js";
import { lineStyle } from "./colours.js";
import { button, card, el, figures, fill, list, longTable } from "./dom.js";
import { calendar, dollars, elementOf, hours, moment, mw, percent, price, whole, withSign, words } from "./format.js";
import { nameOf } from "./list.js";
import { problemsView } from "./problems.js";

const PRICES = { system: "All load", zone: "Zone", hub: "Hub", bus: "Bus", reserve: "Reserve" };

export async function showComparison(ids, main, signal) {
  fill(main, el("p.muted", { role: "status" }, "Comparing…"));
  try {
    const asked = [`${ids[0]}/compare/${ids[1]}`, ...ids].map((path) => get(`v1/clearings/${path}`));
    const [comparison, ...clearings] = await Promise.all(asked);
    if (signal.aborted) return;
    document.title = "Comparison · gridclear";
    fill(main, heading(clearings), comparisonView(comparison));
  } catch (error) {
    if (!signal.aborted) fill(main, problemsView("These clearings cannot be compared", error));
  }
}

function heading([a, b]) {
  const side = (letter, clearing) => el("p", {}, el("strong", {}, `${letter} `),
    el("a", { href: `#${clearing.id}` }, nameOf(clearing)), el("span.small.muted", {}, ` ${moment(clearing.created_at)}`));
  const swap = button("Swap A and B", () => (location.hash = `${b.id}/${a.id}`));
  return el("header.title", {}, el("h1", {}, "Comparison"), el("div.actions", {}, swap), side("A", a), side("B", b));
}

function comparisonView(found) {
  const { a, b, total_cost: cost, message, warnings, fuels } = found;
  const rows = (changes, name = words) => Object.entries(changes).map(([key, change]) => ({ ...change, name: name(key) }));
  const gap = (side) => (side.gap === null ? "no bound proven" : `gap ${percent(side.gap)}`);
  const pair = (change) => (change ? `${hours(change.a)} → ${hours(change.b)}` : "");
  const named = (items) => items.map((one) => ({ ...one, name: elementOf(one) }));
  return [
    el("section.card", { "aria-label": "Cost" },
      figures([
        ["Cost of A", dollars(cost.a), gap(a)],
        ["Cost of B", dollars(cost.b), gap(b)],
        ["Change", withSign(dollars)(cost.change), cost.share !== null && withSign(percent)(cost.share)],
        ["The two gaps", cost.gaps === null && cost.change !== null ? "unknown" : dollars(cost.gaps)],
      ]),
      el(cost.within_gaps === false || cost.gaps === 0 ? "p" : "p.notice.warn", {}, message)),
    warnings.length > 0 && el("section.notice.warn", { "aria-label": "Warnings" }, list(warnings)),
    el("div.pair", {},
      priceChart(found),
      changes("Prices", "mean, in $/MWh", price, found.prices.map((one) => ({ ...one, name: `${PRICES[one.kind]} ${one.id}` })),
        ["Largest", (one) => withSign(price)(one.largest_change), true]),
      changes("Payments", "$", whole, rows(found.payments)),
      el("div.stack", {},
        Object.keys(fuels).length > 0 && changes("Energy by fuel", "MWh", whole, rows(fuels, (fuel) => fuel)),
        changes("Energy", "MWh", whole, rows(found.energy_mwh)))),
    changes("Units that moved most", "MWh", mw, named(found.units),
      ["Moved", (one) => mw(one.moved_mwh), true], ["Hours on", (one) => pair(one.on_h), true]),
    changes("Constraints that moved most", "mean shadow price, in $/MWh", price, named(found.constraints),
      ["Hours binding", (one) => pair(one.binding_h), true]),
  ];
}

function changes(title, note, format, rows, ...more) {
  if (!rows.length) return card(title, { note: "none" });
  const columns = [
    ["", (one) => one.name], ["A", (one) => format(one.a), true], ["B", (one) => format(one.b), true],
    ["Change", (one) => el("strong", {}, withSign(format)(one.change)), true], ...more,
  ];
  return card(title, { note }, longTable(title, columns, rows, 16));
}

function priceChart({ a, b, span: { lmp_a, lmp_b, period_a, timestamps } }) {
  const apart = lmp_a.map((lmp, at) => Math.abs(lmp_b[at] - lmp));
  const pieces = calendar({ periods: lmp_a.length, timestamps, step_minutes: Math.min(a.step_minutes, b.step_minutes) }, period_a);
  const chart = periodChart({
    label: "Load-weighted price", calendar: pieces, format: price,
    choice: sharedChoice({ period: apart.indexOf(Math.max(...apart)) }),
    series: [{ label: "A", values: lmp_a, ...lineStyle(0) }, { label: "B", values: lmp_b, ...lineStyle(1), colour: "--chosen" }],
  });
  return card("Load-weighted price", { note: "$/MWh" }, chart.nodes);
}
