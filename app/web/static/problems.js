// Why a case was refused or could not clear: its faults by element, or the least relaxation that would clear it.

import { el, longTable } from "./dom.js";
import { counted, mw } from "./format.js";

const FAULTS = [
  ["Element", (one) => one.element || "the whole file"], ["Field", (one) => one.field], ["Cause", (one) => one.cause],
];
const RELAXATIONS = [
  ["Element", (one) => one.element], ["Period", (one) => one.period, true], ["MW", (one) => mw(one.mw), true],
  ["What would have to give", (one) => one.message],
];

export function problemsView(title, { message, errors, diagnosis }) {
  const lead = errors?.length ? `${counted(errors.length, "problem")} to mend:` : message;
  const byElement = errors && [...errors].sort((a, b) => a.element.localeCompare(b.element, "en", { numeric: true }));
  return el("section.card.problems", { "aria-label": "Problems" },
    el("div.notice.bad", { role: "alert" }, el("h2", {}, title), el("p", {}, lead)),
    errors?.length ? longTable("Input errors", FAULTS, byElement, 50) : null,
    diagnosis?.length ? longTable("Diagnosis", RELAXATIONS, diagnosis, 50) : null);
}
