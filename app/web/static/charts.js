// The charts: one over a result's periods, and one of a search's cost and bound over time.

import { el, fill } from "./dom.js";
import { dollars, seconds } from "./format.js";
import { legendEntry, mount, paint, valueRange } from "./plot.js";

const TICK_WIDTH = 52;
const ZOOMS_FROM = 49; // periods

/** The period and the bus that the reader has chosen, which several charts and tables follow. */
export function sharedChoice(initial) {
  const watchers = [];
  const choice = {
    ...initial,
    watch(watcher) {
      watchers.push(watcher);
      watcher(choice);
    },
    set(change) {
      Object.assign(choice, change);
      watchers.forEach((watcher) => watcher(change));
    },
  };
  return choice;
}

/** A value holds for its whole period, so each series is drawn as steps. */
function steps(values, more) {
  return { x0: -0.5, dx: 1, y: [...values, values.at(-1)], mode: "lines", hoverinfo: "skip", ...more };
}

function traces(series) {
  const edge = { shape: "hv", width: 0 };
  let top = [];
  const layers = series.filter((one) => one.stacked).map(({ values, colour }) => {
    top = values.map((value, period) => value + (top[period] ?? 0));
    return steps(top, { fill: "tozeroy", fillcolor: paint(colour), line: edge });
  });
  const bands = series.filter((one) => one.from).flatMap(({ from, values, shade }) =>
    [steps(from, { line: edge }), steps(values, { fill: "tonexty", fillcolor: paint(shade), line: edge })]);
  const lines = series.filter((one) => one.colour && !one.stacked && !one.shade).map(({ values, colour, width = 2, dash }) =>
    steps(values, { line: { shape: "hv", color: paint(colour), width, dash: dash ?? "solid" } }));
  // The tallest layer comes first, so that each is painted over the one behind it.
  return [...layers.reverse(), ...bands, ...lines];
}

function marks(period, { periods, seams }) {
  const column = (x0, x1, more) => ({ type: "rect", yref: "paper", x0, x1, y0: 0, y1: 1, line: { width: 0 }, ...more });
  const chosen = { fillcolor: paint("--chosen") };
  return [
    ...seams.map((at) => column(at - 0.5, at - 0.5, { type: "line", line: { width: 1, dash: "dot", color: paint("--edge") } })),
    ...(periods > 1 ? [{ opacity: 0.16, layer: "below" }, { y0: -0.02, y1: 0 }] : []).map((more) => column(period - 0.5, period + 0.5, { ...chosen, ...more })),
  ];
}

/**
 * Series over periods, each {label, values, colour} and perhaps `stacked`, or a `shade` down to the values `from`.
 * One with no colour is only in the legend, which gives the values under the pointer, or at the chosen period.
 * A click or an arrow key chooses. `show` replaces the series, and may name the values that the scale is to hold.
 */
export function periodChart({ label, calendar, choice, series = [], format, fromZero }) {
  const { periods } = calendar;
  const whole = [-0.5, periods - 0.5];
  const caption = el("p.small.muted");
  const legend = el("dl.legend");
  const surface = periodControl(label, calendar, choice);
  const zooms = periods >= ZOOMS_FROM && matchMedia("(pointer: fine)").matches;
  let [range, scale] = [whole, null];
  function describe(period) {
    const hint = zooms ? ` · ${range === whole ? "drag to zoom" : "double-click to zoom out"}` : "";
    caption.textContent = `In ${calendar.name(period)}${hint}`;
    fill(legend, series.map((one) => legendEntry(one, [format(one.values[period]), one.after?.(period)])));
  }
  function figure(width) {
    const drawn = traces(series);
    const within = ({ y }) => y.slice(Math.max(0, Math.round(range[0])), Math.ceil(range[1] + 0.5));
    const yRange = valueRange(scale ?? drawn.flatMap(within), fromZero);
    const ticks = calendar.ticks(range, (width - 60) / TICK_WIDTH);
    const probe = { y: Array(periods).fill(yRange[0]), mode: "lines", line: { width: 0 }, hoverinfo: "none" };
    return {
      traces: [...drawn, probe], shapes: marks(choice.period, calendar), dragmode: zooms && "zoom",
      xaxis: {
        range: [...range], fixedrange: !zooms, showgrid: false, ticks: "outside", ticklen: 3, tickcolor: paint("--edge"),
        tickvals: ticks.map((period) => period - calendar.lead), ticktext: ticks.map(calendar.tick),
      },
      yaxis: { range: yRange, zeroline: yRange[0] < 0 },
    };
  }
  const redraw = mount(surface, figure, {
    hover: ({ points }) => describe(points[0].pointIndex),
    unhover: () => describe(choice.period),
    click: ({ points }) => choice.set({ period: points[0].pointIndex }),
    relayout: (change) => "xaxis.range[0]" in change && zoom([change["xaxis.range[0]"], change["xaxis.range[1]"]]),
    doubleclick: () => zoom(whole),
  });
  function refresh() {
    redraw();
    describe(choice.period);
  }
  function zoom(to) {
    range = to;
    refresh();
  }
  choice.watch((change) => "period" in change && refresh());
  function show(others, held = null) {
    [series, scale] = [others, held];
    refresh();
  }
  return { nodes: [surface, caption, legend], legend, show };
}

function periodControl(label, { periods, name }, choice) {
  const node = el("div.plot", {
    tabindex: 0, role: "slider", "aria-label": `${label}: the period shown`, "aria-valuemin": 0, "aria-valuemax": periods - 1,
    onkeydown(event) {
      const period = { ArrowLeft: choice.period - 1, ArrowRight: choice.period + 1, Home: 0, End: periods - 1 }[event.key];
      if (period === undefined) return;
      event.preventDefault();
      choice.set({ period: Math.max(0, Math.min(periods - 1, period)) });
    },
  });
  choice.watch(() => {
    node.setAttribute("aria-valuenow", choice.period);
    node.setAttribute("aria-valuetext", name(choice.period));
  });
  return node;
}

export function periodSlider({ periods, name }, choice, label = "Period") {
  const shown = el("output", { "aria-live": "off" });
  const slider = el("input", {
    type: "range", min: 0, max: periods - 1, "aria-label": label,
    oninput: () => choice.set({ period: slider.valueAsNumber }),
  });
  choice.watch(() => {
    slider.value = choice.period;
    shown.textContent = name(choice.period).replace("period", "Period");
  });
  return el("div.period", {}, shown, slider);
}

/** The first cost and bound are often so far off that the gap would vanish beside them, so they are left off the scale. */
function aroundTheGap(reports) {
  const values = reports.flatMap((report) => [report.best_cost, report.lower_bound]).filter((value) => value != null);
  const { best_cost: cost, lower_bound: bound } = reports.at(-1) ?? {};
  if (cost == null || bound == null) return valueRange(values, false, 5);
  const reach = Math.max(6 * (cost - bound), 0.003 * Math.abs(cost));
  return valueRange(values.map((value) => Math.max(bound - reach, Math.min(cost + reach, value))), false, 5);
}

/** The best cost and the lower bound against time. `show` takes every progress report so far. */
export function convergenceChart() {
  const series = [
    { label: "Best cost", colour: "--chosen", key: "best_cost" },
    { label: "Lower bound", colour: "--accent", key: "lower_bound" },
  ];
  const surface = el("div.plot", { role: "img", "aria-label": "Best cost and lower bound over time" });
  const legend = el("dl.legend");
  let reports = [];
  const describe = (report = reports.at(-1)) => fill(legend, series.map((one) =>
    legendEntry({ ...one, label: `${one.label} at ${seconds(report.elapsed_s)}` }, dollars(report[one.key]))));
  const figure = () => ({
    traces: series.map(({ colour, key }) => ({
      x: reports.map((report) => report.elapsed_s), y: reports.map((report) => report[key]), hoverinfo: "none",
      mode: reports.length > 200 ? "lines" : "lines+markers", marker: { size: 5 }, line: { shape: "hv", color: paint(colour) },
    })),
    xaxis: { rangemode: reports[0]?.window > 1 ? "normal" : "tozero", ticksuffix: " s" },
    yaxis: { range: aroundTheGap(reports) },
  });
  const redraw = mount(surface, figure, { hover: ({ points }) => describe(reports[points[0].pointIndex]), unhover: () => describe() });
  function show(all) {
    reports = all;
    describe();
    redraw();
  }
  return { nodes: [surface, legend], show };
}
