// The uPlot charts: one over a result's periods, and one of a search's cost and bound over time.

import { el, fill } from "./dom.js";
import { dollars, seconds } from "./format.js";

const PERIOD_STEPS = [1, 2, 3, 4, 6, 12, 24, 48, 96, 168, 336, 672, 1344, 2688];
const live = new Set();

/** A colour is a CSS variable's name, so that it follows the light or dark scheme, or a plain colour. */
const css = (colour) => (colour.startsWith("--") ? `var(${colour})` : colour);
const resolve = (colour) =>
  colour.startsWith("--") ? getComputedStyle(document.documentElement).getPropertyValue(colour) : colour;
const paint = (colour) => () => resolve(colour);

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => live.forEach(({ plot }) => plot.redraw()));

export function destroyCharts() {
  for (const { plot, observer } of live) {
    observer.disconnect();
    plot.destroy();
  }
  live.clear();
}

function axis(more) {
  const line = { stroke: paint("--rule"), width: 1 };
  return { stroke: paint("--muted"), font: "12px sans-serif", grid: line, ticks: { ...line, size: 4 }, ...more };
}

const valueAxis = () => axis({
  values: (_, ticks) => ticks.map((tick) => tick.toLocaleString("en-US")),
  size: (_, labels) => 18 + 7 * Math.max(3, ...(labels ?? []).map((label) => label.length)),
});

function mount(node, options, data) {
  const cursor = { y: false, drag: { x: false, y: false }, points: { show: false } };
  const plot = new uPlot({ width: 300, legend: { show: false }, cursor, padding: [8, 12, 0, 0], ...options }, data, node);
  const observer = new ResizeObserver(() => requestAnimationFrame(() => {
    if (node.clientWidth && node.clientWidth !== plot.width) plot.setSize({ width: node.clientWidth, height: options.height });
  }));
  observer.observe(node);
  live.add({ plot, observer });
  return plot;
}

function legendEntry({ label, colour, stacked, shade }, value) {
  const swatch = el(stacked || shade ? "i" : "i.line");
  swatch.style.background = css(shade ?? colour);
  return el("div", {}, el("dt", { title: label }, swatch, " ", label), el("dd", {}, value));
}

function style({ colour, stacked, width = 2, dash }, periods) {
  if (stacked) {
    const paths = uPlot.paths.bars({ size: [periods > 72 ? 1 : 0.9, 80] });
    return { fill: paint(colour), width: 0, points: { show: false }, paths };
  }
  return { stroke: paint(colour), width, dash, points: { show: periods === 1, size: 8, fill: paint(colour) } };
}

/** Stacked series become running totals, tallest first, so that each bar is painted over the one behind it. */
function layers(series) {
  let total = [];
  const stacked = series.filter((one) => one.stacked).map((one) => {
    total = one.values.map((value, period) => value + (total[period] ?? 0));
    return { ...one, values: total };
  });
  return [...stacked.reverse(), ...series.filter((one) => !one.stacked)];
}

function markPeriod(plot, period) {
  const [left, right] = [period - 0.5, period + 0.5].map((edge) => plot.valToPos(edge, "x", true));
  plot.ctx.save();
  plot.ctx.fillStyle = resolve("--chosen");
  plot.ctx.globalAlpha = 0.14;
  plot.ctx.fillRect(left, plot.bbox.top, right - left, plot.bbox.height);
  plot.ctx.globalAlpha = 1;
  plot.ctx.fillRect(left, plot.bbox.top + plot.bbox.height, right - left, 3 * devicePixelRatio);
  plot.ctx.restore();
}

/**
 * Series over periods, each {label, colour, values, stacked?}. `bands` are pairs of indexes into `series` to shade
 * between. The legend gives the values under the pointer, or at the chosen period; a click or an arrow key chooses.
 */
export function periodChart({ label, calendar, choice, series, bands = [], format, fromZero }) {
  const { periods } = calendar;
  const caption = el("p.small.muted");
  const legend = el("dl.legend");
  const describe = (period) => {
    caption.textContent = `In ${calendar.name(period)}`;
    fill(legend, series.map((one) => legendEntry(one, format(one.values[period]))));
  };
  const data = () => [[...Array(periods).keys()], ...layers(series).map((one) => one.values)];
  let zoomed = null;
  const surface = periodControl(label, calendar, choice);
  const plot = mount(surface, {
    height: 230,
    scales: {
      x: { time: false, range: () => [-0.5, periods - 0.5] },
      y: { range: (_, ...extent) => valueRange(zoomed ?? extent, fromZero) },
    },
    axes: [
      axis({ incrs: PERIOD_STEPS, size: 28, grid: { show: false }, values: (_, ticks) => ticks.map(calendar.tick) }),
      valueAxis(),
    ],
    series: [{}, ...layers(series).map((one) => style(one, periods))],
    bands: bands.map((pair) => ({ series: pair.map((index) => index + 1), fill: paint("--band") })),
    hooks: {
      drawClear: [(self) => periods > 1 && markPeriod(self, choice.period)],
      setCursor: [(self) => describe(self.cursor.idx ?? choice.period)],
    },
  }, data());
  plot.over.addEventListener("click", (event) => choice.set({ period: plot.posToIdx(event.offsetX) }));
  const refresh = () => {
    plot.setData(data());
    describe(choice.period);
  };
  choice.watch(refresh);
  const zoom = (extent) => {
    zoomed = extent;
    refresh();
  };
  return { nodes: [surface, caption, legend], refresh, zoom };
}

/** A margin around the values, wide enough that a solver's rounding never fills the chart. */
function valueRange([low, high], fromZero) {
  const margin = Math.max(0.06 * (high - (fromZero ? 0 : low)), 0.5);
  return [fromZero ? Math.min(0, low) : low - margin, high + margin];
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

/** The first cost and bound are often so far off that the gap would vanish beside them, so they are left off the scale. */
function aroundTheGap({ data }, low, high) {
  const [cost, bound] = [data[1].at(-1), data[2].at(-1)];
  if (cost == null || bound == null) return valueRange([low ?? 0, high ?? 1]);
  const reach = Math.max(6 * (cost - bound), 0.003 * Math.abs(cost));
  return valueRange([Math.max(low, bound - reach), Math.min(high, cost + reach)]);
}

/** The best cost and the lower bound against time. `show` takes every progress report so far. */
export function convergenceChart() {
  const series = [
    { label: "Best cost", colour: "--chosen", key: "best_cost" },
    { label: "Lower bound", colour: "--accent", key: "lower_bound" },
  ];
  const surface = el("div.plot", { role: "img", "aria-label": "Best cost and lower bound over time" });
  const legend = el("dl.legend");
  const plot = mount(surface, {
    height: 200,
    scales: { x: { time: false, range: (_, low, high) => [0, 1.02 * high || 1] }, y: { range: aroundTheGap } },
    axes: [axis({ size: 28, values: (_, ticks) => ticks.map((tick) => `${tick} s`) }), valueAxis()],
    series: [{}, ...series.map(({ colour }) => ({
      stroke: paint(colour), width: 2, paths: uPlot.paths.stepped({ align: 1 }), points: { size: 5, fill: paint(colour) },
    }))],
    hooks: { setCursor: [describe], setData: [describe] },
  }, [[], [], []]);
  function describe({ cursor, data }) {
    const at = cursor.idx ?? data[0].length - 1;
    fill(legend, series.map((one, index) =>
      legendEntry({ ...one, label: `${one.label} at ${seconds(data[0][at])}` }, dollars(data[index + 1][at]))));
  }
  const show = (reports) =>
    plot.setData(["elapsed_s", ...series.map(({ key }) => key)].map((key) => reports.map((report) => report[key])));
  return { nodes: [surface, legend], show };
}
