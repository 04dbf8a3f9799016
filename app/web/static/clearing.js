// One clearing, from the queue to its end: its heading and buttons, its progress, and then its result or error.

import { announce, follow, get, post, remove, UNFINISHED } from "./api.js";
import { convergenceChart } from "./charts.js";
import { button, card, el, failure, figures, fill, select } from "./dom.js";
import { counted, dollars, moment, percent, seconds } from "./format.js";
import { nameOf, offerResults, statusPill } from "./list.js";
import { problemsView } from "./problems.js";
import { resultView } from "./result.js";

const PHASES = {
  read: "Reading", screen: "Screening", dual: "Pricing periods", search: "Searching",
  price: "Pricing", audit: "Auditing", diagnose: "Diagnosing", done: "Done",
};
const FAILURES = {
  infeasible: "No schedule meets the hard limits",
  time_limit: "Time ran out before there was a secure schedule",
  invalid_input: "The case cannot be used",
};
const POLL_MS = 1000;

/** Show the clearing in `main`, and keep it current until `signal` aborts. */
export async function showClearing(id, main, signal) {
  const [heading, trouble, outcome] = [el("header.title"), el("div.answer"), el("div.answer")];
  const progress = progressCard();
  const report = (error) => signal.aborted || fill(trouble, failure(error));
  try {
    let clearing = await get(`v1/clearings/${id}`);
    if (signal.aborted) return;
    fill(main, heading, trouble, outcome, progress.node);
    follow(id, signal, progress.receive).catch(report);
    const draw = headingView(heading, report);
    while (UNFINISHED.includes(clearing.status)) {
      draw(clearing);
      progress.update(clearing);
      clearing = await nextState(clearing);
      if (signal.aborted) return;
    }
    draw(clearing);
    progress.update(clearing);
    announce("changed");
    await showOutcome(clearing, outcome, signal);
  } catch (error) {
    if (!signal.aborted) fill(main, problemsView("This clearing cannot be shown", error));
  }
}

/** The clearing when it ends, or in a second. While the service is away it stays as it was. */
async function nextState(clearing) {
  try {
    return await get(`v1/clearings/${clearing.id}`, { wait: POLL_MS / 1000 });
  } catch (error) {
    if (error.status >= 400 && error.status < 500) throw error;
    await new Promise((resume) => setTimeout(resume, POLL_MS));
    return clearing;
  }
}

async function showOutcome({ id, status, error }, outcome, signal) {
  if (status === "failed") return fill(outcome, problemsView(FAILURES[error.code] ?? "The clearing failed", error));
  if (status === "cancelled") return fill(outcome, el("p.notice.cancelled", {}, "It was cancelled, so there is no result."));
  fill(outcome, el("p.muted", { role: "status" }, "Loading the result…"));
  const overview = await get(`v1/clearings/${id}/views/overview`);
  if (!signal.aborted) fill(outcome, el("div.stack", {}, resultView(id, overview)));
}

function headingView(heading, report) {
  let shown = "";
  return (clearing) => {
    const state = [clearing.status, clearing.finish_requested, clearing.attempts].join();
    if (state === shown) return;
    shown = state;
    document.title = `${nameOf(clearing)} · gridclear`;
    fill(heading,
      el("h1", {}, nameOf(clearing)), statusPill(clearing), el("div.actions", {}, actions(clearing, report)),
      el("p.small.muted", {}, facts(clearing).join(" · "), sources(clearing)));
  };
}

function facts({ id, options, created_at, started_at, finished_at, attempts }) {
  const ran = started_at && finished_at && `ran ${seconds((new Date(finished_at) - new Date(started_at)) / 1000)}`;
  const chosen = ["method", "solver", "pricing"].map((name) => `${name} ${options[name]}`);
  if (options.window_h) chosen.push(`windows of ${options.window_h} h, keeping ${options.keep_h ?? options.window_h}`);
  return [moment(created_at), ran, attempts > 1 && counted(attempts, "attempt"), ...chosen, id].filter(Boolean);
}

function sources({ day_ahead, after }) {
  const link = (id, before, text) => id && [` · ${before} `, el("a", { href: `#${id}` }, text)];
  return [link(day_ahead, "real time against", "its day-ahead clearing"), link(after, "after", "an earlier clearing")];
}

/** The other clearing is A, so that the changes are this one's. */
function comparer({ id }) {
  const control = select("Compare with", { "": "Compare with…" }, () => (location.hash = `${control.value}/${id}`));
  offerResults(control, id)();
  return control;
}

function actions(clearing, report) {
  const path = `v1/clearings/${clearing.id}`;
  if (!UNFINISHED.includes(clearing.status)) {
    const drop = () => remove(path).then(() => (location.hash = ""), report);
    const ask = () => confirm(`Delete ${nameOf(clearing)}, with its case and result?`) && drop();
    return [clearing.status === "succeeded" && comparer(clearing), button("Delete", ask, "danger")];
  }
  const label = clearing.finish_requested ? "Finishing…" : "Finish now";
  const finish = button(label, () => post(`${path}/finish`).catch(report), "primary");
  finish.title = clearing.options.window_h
    ? "Stop, and return the windows that are done" : "Stop searching, and price the best secure schedule so far";
  finish.disabled = clearing.finish_requested;
  return [finish, button("Cancel", () => post(`${path}/cancel`).catch(report), "danger")];
}

function progressCard() {
  const numbers = el("div.answer");
  const chart = convergenceChart();
  const which = el("p.small.muted");
  const plot = el("div.answer", { hidden: "" }, which, chart.nodes);
  const node = card("Convergence", { note: "the best secure schedule's cost, and the bound that none can beat" }, numbers, plot);
  let reports = [];
  let attempt = 0;
  return {
    node,
    update(clearing) {
      const running = UNFINISHED.includes(clearing.status);
      fill(numbers, running && figures(liveFigures(clearing)));
      node.hidden = !running && !reports.length;
    },
    receive(events) {
      for (const { progress, attempt: current } of events) {
        if (!progress || (progress.best_cost === null && progress.lower_bound === null)) continue;
        if (progress.windows > 1 && progress.phase === "done") continue; // that cost is the whole run's
        if (current !== attempt) [reports, attempt] = [[], current]; // each attempt has a clock of its own
        if (progress.window !== reports[0]?.window) reports = []; // and each window a cost
        if (!reports.length || progress.elapsed_s > reports.at(-1).elapsed_s) reports.push(progress);
      }
      if (!reports.length) return;
      node.hidden = plot.hidden = false;
      const { window, windows } = reports[0];
      which.textContent = windows > 1 ? `Window ${window} of ${windows}` : "";
      chart.show(reports);
    },
  };
}

function liveFigures({ status, queue_position, progress }) {
  if (status === "queued") return [["Now", "Queued", queue_position && `position ${queue_position}`]];
  const { phase = "read", periods_done, periods, best_cost, lower_bound, gap, elapsed_s, window, windows } = progress ?? {};
  return [
    ["Now", PHASES[phase] ?? phase, phase === "dual" && !window ? `${periods_done} of ${periods}` : null],
    ...(window ? [["Window", `${window} of ${windows}`, `${periods_done} of ${periods} periods kept`]] : []),
    ["Best cost", dollars(best_cost)],
    ["Lower bound", dollars(lower_bound)],
    ["Gap", percent(gap)],
    ["As of", seconds(elapsed_s)],
  ];
}
