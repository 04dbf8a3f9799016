// The map: each bus in the colour of its price, with the lines that bind or are out in the chosen period.
// It is a canvas, as plotly's SVG is slow at 10,000 buses and its WebGL needs a looser content security policy.

import { get } from "./api.js";
import { periodSlider } from "./charts.js";
import { PRICE_SCALE, priceColour } from "./colours.js";
import { button, card, el, failure, fill } from "./dom.js";
import { counted, elementOf, price, whole } from "./format.js";
import { legendEntry, paint, whenShown } from "./plot.js";
import { viewport } from "./viewport.js";

const REACH = 12; // pixels from the pointer
const MOST_NAMED = 40;
const OUTLIERS = 0.02;

export function mapCard({ id, overview, calendar, choice }) {
  if (overview.placed_buses < 2) return null;
  const path = `v1/clearings/${id}/views`;
  const canvas = el("canvas.map", { role: "img", "aria-label": "Map of prices and binding lines" });
  const [readout, legend, trouble] = [el("p.small.readout"), el("div.key"), el("div.answer")];
  const report = (error) => fill(trouble, failure(error));
  let [grid, state, view, asking] = [null, null, null, false];
  const redraw = whenShown(canvas, () => state && draw(canvas, grid, state, view.places(), choice.bus?.id));

  /** One question at a time, so that a dragged slider leaves no queue behind it. */
  async function load() {
    if (asking) return;
    asking = true;
    try {
      grid ??= await get(`${path}/grid`);
      view ??= viewport(canvas, grid, { redraw, hover, click });
      while (state?.period !== choice.period) {
        state = withScale(await get(`${path}/map`, { period: choice.period }));
        fill(legend, key(state));
        fill(trouble);
        hover();
        redraw();
      }
    } catch (error) {
      report(error);
    }
    asking = false;
  }
  function hover(point) {
    const { bus, branch } = (point && state && nearest(point, view.places(), state)) ?? {};
    if (bus != null) readout.textContent = `Bus ${grid.buses[bus]}: ${price(state.lmp[bus])} $/MWh`;
    else readout.textContent = branch ? aboutBranch(branch, grid) : "Point at a bus or a marked line. Choose a bus to see what makes up its price.";
  }
  function click(point) {
    const { bus } = (state && nearest(point, view.places(), state)) ?? {};
    if (bus == null) return;
    get(`${path}/buses`, { search: grid.buses[bus], limit: 1 }).then(({ items }) => choice.set({ bus: items[0], picked: true }), report);
  }
  choice.watch((change) => ("period" in change ? load() : redraw()));
  const missing = overview.elements.buses - overview.placed_buses;
  const note = `prices and binding lines${missing ? `; ${counted(missing, "bus has", "buses have")} no coordinates` : ""}`;
  const controls = [["Zoom in", 2], ["Zoom out", 0.5], ["Fit", 0]].map(([label, factor]) => button(label, () => view?.zoom(factor)));
  return card("Map", { note, controls }, periodSlider(calendar, choice, "Period on the map"), trouble, canvas, readout, legend);
}

function aboutBranch(branch, { buses }) {
  const what = branch.shadow_price ? `shadow price ${price(branch.shadow_price)} $/MWh` : "out of service";
  return `${elementOf(branch)}, ${branch.ends.map((end) => buses[end]).join(" → ")}: ${what}`;
}

/** The colours span all but the most extreme prices, which would leave the rest alike. Those are painted last. */
function withScale(state) {
  const sorted = Float64Array.from(state.lmp).sort();
  const at = (share) => sorted[Math.round(share * (sorted.length - 1))];
  const [low, high] = at(1 - OUTLIERS) - at(OUTLIERS) >= 1 ? [at(OUTLIERS), at(1 - OUTLIERS)] : [at(0), at(1)];
  const order = [...state.lmp.keys()].sort((a, b) => Math.abs(state.lmp[a] - at(0.5)) - Math.abs(state.lmp[b] - at(0.5)));
  const colours = state.lmp.map((lmp) => priceColour(high > low ? (lmp - low) / (high - low) : 0.25));
  return { ...state, low, high, least: at(0), most: at(1), order, colours };
}

function key({ low, high, least, most, binding, out }) {
  const ramp = el("i.ramp");
  ramp.style.background = `linear-gradient(to right, ${PRICE_SCALE.join(",")})`;
  const scale = high > low
    ? [`${least < low ? "≤ " : ""}${price(low)}`, ramp, `${most > high ? "≥ " : ""}${price(high)} $/MWh`]
    : `${price(low)} $/MWh at every bus`;
  return [
    el("p.small.scale", {}, scale),
    el("dl.legend", {},
      legendEntry({ label: "Binding", colour: "--binding" }, whole(binding.length)),
      out.length > 0 && legendEntry({ label: "Out of service", colour: "--text", dash: true }, whole(out.length))),
  ];
}

/** The bus at a point, or else the marked line. */
function nearest([x, y], places, { order, binding, out }) {
  let [bus, least] = [null, REACH];
  for (const other of order) {
    const distance = Math.hypot(places[other][0] - x, places[other][1] - y);
    if (distance <= least) [bus, least] = [other, distance];
  }
  function away({ ends }) {
    const [[ax, ay], [bx, by]] = ends.map((end) => places[end]);
    const along = Math.max(0, Math.min(1, ((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2 || 1)));
    return Math.hypot(ax + along * (bx - ax) - x, ay + along * (by - ay) - y);
  }
  const [branch] = [...binding, ...out].filter((one) => away(one) < least - 2).sort((a, b) => away(a) - away(b));
  return branch ? { branch } : { bus };
}

function draw(canvas, { buses, branches }, { order, colours, binding, out }, places, chosen) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  function segment([from, to]) {
    pen.beginPath();
    pen.moveTo(...places[from]);
    pen.lineTo(...places[to]);
  }
  function stroke(pairs, colour, lineWidth, dash = []) {
    Object.assign(pen, { strokeStyle: paint(colour), lineWidth }).setLineDash(dash);
    for (const ends of pairs) {
      segment(ends);
      pen.stroke();
    }
  }
  function circle(bus, radius) {
    pen.beginPath();
    pen.arc(...places[bus], radius, 0, 2 * Math.PI);
  }
  const seen = order.filter((bus) => places[bus][0] >= 0 && places[bus][0] <= width && places[bus][1] >= 0 && places[bus][1] <= height);
  const radius = Math.max(1.4, Math.min(8, 0.16 * Math.sqrt((width * height) / (seen.length || 1))));
  stroke(branches, "--wire", seen.length > 2000 ? 0.5 : 1);
  for (const bus of seen) {
    pen.fillStyle = colours[bus];
    circle(bus, radius);
    pen.fill();
  }
  stroke(out.map(({ ends }) => ends), "--text", 2, [4, 3]);
  /** Stroke the current path over a pale edge, which sets it off from crowded buses. */
  function outline(colour, lineWidth) {
    Object.assign(pen, { strokeStyle: paint("--card"), lineWidth: lineWidth + 2.5 }).stroke();
    Object.assign(pen, { strokeStyle: paint(colour), lineWidth }).stroke();
  }
  Object.assign(pen, { lineCap: "round", lineJoin: "round", font: "12px sans-serif", textAlign: "center" }).setLineDash([]);
  const dearest = Math.max(...binding.map((one) => one.shadow_price));
  for (const { ends, shadow_price } of binding) {
    const [from, to] = ends.map((end) => places[end]);
    segment(ends);
    outline("--binding", 2 + 2.5 * Math.sqrt(shadow_price / dearest));
    if (Math.hypot(from[0] - to[0], from[1] - to[1]) > 10) continue;
    circle(ends[0], Math.max(9, radius + 6)); // it is too short to see, so it is ringed
    outline("--binding", 2);
  }
  for (const bus of seen.filter((one) => seen.length <= MOST_NAMED || buses[one] === chosen)) {
    if (buses[bus] === chosen) {
      circle(bus, radius + 3);
      outline("--text", 1.5);
    }
    const label = [buses[bus].slice(0, 24), places[bus][0], places[bus][1] - radius - 10];
    Object.assign(pen, { strokeStyle: paint("--page"), lineWidth: 4 }).strokeText(...label);
    Object.assign(pen, { fillStyle: paint("--text") }).fillText(...label);
  }
}
