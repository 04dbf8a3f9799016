// The commitment chart: a strip for each thermal unit, and why the chosen one ran or did not.

import { get } from "./api.js";
import { button, card, el, paged, search, select, slot } from "./dom.js";
import { whole } from "./format.js";

const STRIP_COLOUR = "#2a86ab";
const STRIP_HEIGHT = 20;
const PAGE_SIZE = 20;
const MOST_TICKS = 12;

export function commitmentCard(view) {
  const { id, overview, calendar, choice } = view;
  if (!overview.summary.thermal_units) return null;
  const why = slot("div.answer", { role: "status", "aria-label": "Explanation of the unit" });
  const finder = search("Find a unit", () => units.load());
  const order = select("Order of units", { energy: "Most energy first", switches: "Most starts and stops" }, () => units.load());
  // The largest units of a large fleet just run all day.
  if (overview.summary.units_committed > PAGE_SIZE) order.value = "switches";
  let chosen = null;
  const explain = () => chosen !== null &&
    why.show(get(`v1/clearings/${id}/explain`, { unit: `thermal_units.${chosen}` }), (answer) => story(answer, view));
  function choose(unit, period) {
    chosen = unit;
    for (const name of units.node.querySelectorAll(".unit")) name.setAttribute("aria-pressed", name.dataset.key === unit);
    choice.set({ period });
  }
  const units = paged({
    size: PAGE_SIZE,
    empty: "No unit matches.",
    fetchPage: (window) => get(`v1/clearings/${id}/views/units`, { ...window, order: order.value, search: finder.value }),
    render: (rows) => el("div.strips", {},
      el("span"), ticks(calendar), el("span.small.muted.number", {}, "MWh"),
      rows.map((unit) => row(unit, unit.id === chosen, (period = choice.period) => choose(unit.id, period)))),
  });
  units.load();
  units.node.style.setProperty("--periods", calendar.periods);
  choice.watch((change) => {
    units.node.style.setProperty("--period", choice.period);
    if ("period" in change) explain();
  });
  const note = "filled while on, to the height of its output; choose a unit to see why";
  return card("Commitment", { note, controls: [finder, order] }, units.node, why.node);
}

function ticks({ periods, tick, ticks: round }) {
  const marks = round([0, periods], MOST_TICKS).map((period) => {
    const mark = el("span", {}, tick(period));
    mark.style.left = `${(100 * period) / periods}%`;
    return mark;
  });
  return el("div.ticks.small.muted", { "aria-hidden": "true" }, marks);
}

function row(unit, pressed, choose) {
  const name = button(unit.id, () => choose(), "plain.unit");
  name.title = unit.id;
  name.setAttribute("aria-pressed", pressed);
  const canvas = strip(unit);
  canvas.addEventListener("click", ({ offsetX }) =>
    choose(Math.min(unit.on.length - 1, Math.floor((offsetX / canvas.clientWidth) * unit.on.length))));
  return [name, canvas, el("span.small.number", {}, whole(unit.energy_mwh))];
}

/** One pixel column for each period, which the style sheet stretches. A unit that is on at 0 MW still shows. */
function strip({ on, output_mw }) {
  const canvas = el("canvas", { width: on.length, height: STRIP_HEIGHT, role: "img", "aria-label": runs(on) });
  const pen = canvas.getContext("2d");
  const peak = Math.max(...output_mw) || 1;
  pen.fillStyle = STRIP_COLOUR;
  on.forEach((running, period) => {
    if (!running) return;
    pen.globalAlpha = 0.3;
    pen.fillRect(period, 0, 1, STRIP_HEIGHT);
    pen.globalAlpha = 1;
    pen.fillRect(period, STRIP_HEIGHT, 1, -Math.round((STRIP_HEIGHT * output_mw[period]) / peak));
  });
  return canvas;
}

function runs(on) {
  const spans = [...on.join("").matchAll(/1+/g)].map(({ index, 0: run }) => `${index} to ${index + run.length - 1}`);
  return spans.length ? `On in periods ${spans.join(", ")}` : "Off throughout";
}

function story({ message, periods }, { calendar, choice }) {
  const when = el("strong", {}, `In ${calendar.name(choice.period)}: `);
  return [el("p", {}, message), el("p", {}, when, periods[choice.period].message)];
}
