// A cleared market: its summary and downloads, and the parts that the other modules draw.

import { download } from "./api.js";
import { sharedChoice } from "./charts.js";
import { commitmentCard } from "./commitment.js";
import { dispatchCard } from "./dispatch.js";
import { button, el, failure, figures, fill, list, select } from "./dom.js";
import { calendar, counted, dollars, percent, price, whole, words } from "./format.js";
import { constraintsCard, outagesCard, windowsCard } from "./limits.js";
import { mapCard } from "./map.js";
import { priceCards } from "./prices.js";
import { resourcesCard } from "./resources.js";
import { seriesCards } from "./series.js";
import { settlementCard } from "./settlement.js";

const VIOLATIONS = {
  shed: "load shed", spill: "spill", overload: "overload", shortfall: "reserve shortfall", constraint: "excess over a constraint",
};

export function resultView(id, overview) {
  const view = { id, overview, calendar: calendar(overview), choice: sharedChoice({ period: tellingPeriod(overview) }) };
  const { chart, explanation } = priceCards(view);
  const [map, series] = [mapCard(view), seriesCards(view)];
  return [
    violations(overview.summary.violations, view.calendar),
    el("section.card", { "aria-label": "Summary" }, summary(overview), downloads(view)),
    warnings(overview.warnings),
    el("div.pair", {}, dispatchCard(view), chart),
    map ? el("div.pair.mapped", {}, map, explanation) : explanation,
    constraintsCard(view),
    outagesCard(view),
    series.length > 0 && el("div.pair", {}, series),
    commitmentCard(view),
    resourcesCard(view),
    settlementCard(view),
    windowsCard(view),
  ];
}

/** The period in which prices differ most, or the dearest one if they never differ. */
function tellingPeriod({ prices }) {
  const spread = prices.max.map((high, period) => high - prices.min[period]);
  const measure = Math.max(...spread) > 0.01 ? spread : prices.mean;
  return measure.indexOf(Math.max(...measure));
}

function violations({ count, largest, ...totals }, { name }) {
  if (!count) return null;
  const amount = (value) => (value < 0.01 ? value.toPrecision(1) : price(value));
  const amounts = Object.entries(VIOLATIONS)
    .filter(([kind]) => totals[`${kind}_mwh`] > 0)
    .map(([kind, label]) => `${amount(totals[`${kind}_mwh`])} MWh of ${label}`);
  const shown = largest.slice(0, 5);
  return el("section.notice.bad", { "aria-label": "Violations" },
    el("h2", {}, `This schedule pays penalties: ${amounts.join(", ")}`),
    list([
      ...shown.map((one) => `${amount(one.mw)} MW of ${VIOLATIONS[one.kind]} at ${one.element} in ${name(one.period)}`),
      ...(count > shown.length ? [`and ${whole(count - shown.length)} more, in the warnings and the tables`] : []),
    ]));
}

function proof({ summary: s, windows }) {
  if (windows?.length > 1) {
    const gaps = windows.map((window) => window.gap);
    return ["Widest window's gap", percent(gaps.includes(null) ? null : Math.max(...gaps)), "no bound on the whole"];
  }
  const label = s.status === "optimal" ? "Proven gap" : "Gap, wider than asked";
  return [label, percent(s.gap), s.lower_bound === null ? "no bound proven" : `bound ${dollars(s.lower_bound)}`];
}

function summary(overview) {
  const { summary: s, step_minutes } = overview;
  const share = s.load_mwh > 0 && `${price((100 * s.loss_mwh) / s.load_mwh)} % of load`;
  return figures([
    ["Total cost", dollars(s.total_cost), s.violations.count ? "with penalties" : "no violations"],
    proof(overview),
    ["Mean price, $/MWh", price(s.lmp_mean), `${price(s.lmp_min)} to ${price(s.lmp_max)}`],
    ["Peak load, MW", whole(s.peak_load_mw), `${counted(s.periods, "period")} of ${step_minutes} min`],
    s.thermal_units && ["Units committed", `${whole(s.units_committed)} of ${whole(s.thermal_units)}`, counted(s.starts, "start")],
    ["Congestion rent", dollars(s.congestion_rent), counted(s.binding_constraints, "binding constraint")],
    s.loss_mwh && ["Losses, MWh", whole(s.loss_mwh), share],
  ].filter(Boolean));
}

function warnings({ total, items }) {
  if (!total) return null;
  const rest = total > items.length ? [`and ${whole(total - items.length)} more, in the summary table`] : [];
  return el("details.notice.warn", {}, el("summary", {}, counted(total, "warning")), list([...items, ...rest]));
}

function downloads({ id, overview }) {
  const status = el("div.answer", { role: "status" });
  async function save(path, name) {
    fill(status, el("p.muted", {}, `Preparing ${name}…`));
    await download(`v1/clearings/${id}/${path}`, name).then(() => fill(status), (error) => fill(status, failure(error)));
  }
  const tables = select("Table", Object.fromEntries(overview.tables.map((name) => [name, words(name)])));
  tables.value = "buses";
  const controls = el("div.actions.downloads", { role: "group", "aria-label": "Downloads" },
    el("span.muted", {}, "Download"),
    tables,
    button("Table as CSV", () => save(`result/${tables.value}.csv`, `${tables.value}.csv`)),
    button("All tables as Excel", () => save("result.xlsx", "result.xlsx")),
    button("Result as JSON", () => save("result", "result.json")));
  return [controls, status];
}
