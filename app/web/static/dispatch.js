// The dispatch chart: supply by fuel or by unit, stacked against the load and whatever else takes power.

import { periodChart } from "./charts.js";
import { fuelColours } from "./colours.js";
import { card } from "./dom.js";
import { mw, words } from "./format.js";

const UNIT_COLOURS = ["#23607d", "#3583a6", "#5ea7c7", "#94c6dc", "#6b6fb3", "#a2a3d6"];
const SUPPLY = {
  always_on: ["always on", "#6f8396"],
  cycling: ["cycling", "#e3a857"],
  thermal: ["Thermal, no fuel named", "#7f8fa6"],
  other_fuels: ["Other fuels", "#a9b0b8"],
  profiled: ["Profiled units", "#63b386"],
  storage: ["Storage, discharging", "#b867a8"],
  virtual: ["Virtual supply", "#b5a48c"],
  block_orders: ["Block orders, selling", "#8c9a5b"],
  shed: ["Load shed", "#d6372c"],
};
const DEMAND = { storage: "Storage, charging", virtual: "Virtual demand", block_orders: "Block orders, buying" };

export function dispatchCard({ overview: { supply, demand, load_mw, demand_mw }, calendar, choice }) {
  const thermal = supply.some((layer) => layer.kind === "unit") ? "Other thermal" : "Thermal";
  const colourOf = fuelColours();
  const series = supply.map(({ kind, unit, fuel, mw: values }, index) => {
    const named = { unit: () => [unit, UNIT_COLOURS[index]], fuel: () => [fuel, colourOf(fuel)] }[kind]?.();
    const [label, colour] = named ?? SUPPLY[kind] ?? [words(kind), "#8c9a5b"];
    return { label: ["always_on", "cycling"].includes(kind) ? `${thermal}, ${label}` : label, colour, values, stacked: true };
  });
  series.push({ label: "Load", colour: "--text", values: load_mw });
  series.push(...demand.map(({ kind, mw: values }) => ({ label: `+ ${DEMAND[kind] ?? words(kind)}`, values })));
  if (demand.length) series.push({ label: "All demand", colour: "--text", values: demand_mw, width: 1, dash: "3px,3px" });
  const chart = periodChart({ label: "Dispatch", calendar, choice, series, format: mw, fromZero: true });
  const note = `MW${supply.some((layer) => layer.fuel) ? " by fuel" : ""}, stacked against load`;
  return card("Dispatch", { note }, chart.nodes);
}
