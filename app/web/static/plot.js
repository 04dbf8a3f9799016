// plotly.js: loading it, and drawing with it in the page's colours. It reads HTML tags in its labels, so it is given
// only numbers and times: every name is in a legend that dom.js builds.

import { el, failure, fill } from "./dom.js";

const CONFIG = { displayModeBar: false, showTips: false, doubleClick: false, showAxisDragHandles: false };
const live = new Set();
let loading;

/** It is 5 MB, so it is fetched only once a clearing is shown. */
export const library = () => (loading ??= import("./plotly.js").then(() => window.Plotly));

/** A colour is a CSS variable's name, so that it follows the light or dark scheme, or a plain colour. */
export const css = (colour) => (colour.startsWith("--") ? `var(${colour})` : colour);
export const paint = (colour) =>
  colour.startsWith("--") ? getComputedStyle(document.documentElement).getPropertyValue(colour).trim() : colour;

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => live.forEach(({ redraw }) => redraw()));

export function destroyCharts() {
  live.forEach(({ destroy }) => destroy());
  live.clear();
}

/**
 * Call `draw` when `node` comes into view, and again when its width or the scheme changes. The function that this
 * returns asks for another drawing. A node that is out of view waits, so a long page draws only what is read.
 */
export function whenShown(node, draw, cleanUp = () => {}) {
  let [visible, stale, width, frame] = [false, true, 0, 0];
  function redraw() {
    stale = true;
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(() => {
      if (!visible || !node.clientWidth) return;
      [stale, width] = [false, node.clientWidth];
      draw();
    });
  }
  const watchers = [
    new ResizeObserver(() => node.clientWidth !== width && redraw()),
    new IntersectionObserver((entries) => (visible = entries.at(-1).isIntersecting) && stale && redraw(), { rootMargin: "400px" }),
  ];
  watchers.forEach((watcher) => watcher.observe(node));
  function destroy() {
    visible = false;
    watchers.forEach((watcher) => watcher.disconnect());
    cleanUp();
  }
  live.add({ redraw, destroy });
  return redraw;
}

const axis = (more) => ({
  gridcolor: paint("--rule"), zerolinecolor: paint("--edge"), zeroline: false, fixedrange: true, tickangle: 0, ...more,
});

/** Draw `figure(width)`, which gives {traces, xaxis, yaxis, ...layout}, in `node`. `events` are plotly's, by name. */
export function mount(node, figure, events) {
  const canvas = el("div");
  let drawn = false;
  node.append(canvas);
  async function draw() {
    const Plotly = await library();
    if (!node.isConnected || !node.clientWidth) return;
    const { traces, xaxis, yaxis, ...more } = figure(node.clientWidth);
    const digits = Math.max(...yaxis.range.map((end) => Math.round(end).toLocaleString("en-US").length), 4);
    const done = Plotly.react(canvas, traces, {
      width: node.clientWidth, height: node.clientHeight, margin: { l: 14 + 7 * digits, r: 14, t: 6, b: 24, pad: 3 },
      paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)", showlegend: false,
      font: { family: getComputedStyle(node).fontFamily, size: 12, color: paint("--muted") },
      hovermode: "x", hoverdistance: -1, dragmode: false,
      xaxis: axis(xaxis), yaxis: axis({ tickformat: ",~f", nticks: 7, ...yaxis }), ...more,
    }, CONFIG);
    if (!drawn) Object.entries(events).forEach(([name, listener]) => canvas.on(`plotly_${name}`, listener));
    drawn = true;
    await done;
  }
  function report(error) {
    fill(node, failure(new Error("The chart could not be drawn. Reload the page to try again.")));
    reportError(error);
  }
  return whenShown(node, () => draw().catch(report), () => drawn && window.Plotly.purge(canvas));
}

export function legendEntry({ label, colour, stacked, shade, dash, note }, value) {
  const swatch = el(stacked || shade ? "i" : dash ? "i.line.dashed" : "i.line");
  if (colour) swatch.style.color = css(shade ?? colour);
  else swatch.style.visibility = "hidden";
  const name = el("dt", { title: note ? `${label} ${note}` : label }, swatch, " ", label, note && el("span.muted", {}, ` ${note}`));
  return el("div", {}, name, el("dd", {}, value));
}

/** A margin around the values, wide enough that a solver's rounding never fills the chart. */
export function valueRange(values, fromZero, leastMargin = 0.5) {
  const known = values.filter((value) => value != null);
  const [low, high] = [Math.min, Math.max].map((pick) => known.reduce((a, b) => pick(a, b), fromZero ? 0 : known[0] ?? 0));
  const margin = Math.max(0.06 * (high - low), leastMargin);
  return [fromZero && low > -1e-6 ? 0 : low - margin, high + margin];
}
