// The list of clearings, kept up to date while the tab is in view.

import { get, service, UNFINISHED } from "./api.js";
import { el, fill } from "./dom.js";
import { dollars, moment } from "./format.js";

const PAGE_SIZE = 12;
const BUSY_MS = 2000;
const IDLE_MS = 10_000;
const byId = (id) => document.getElementById(id);

export const nameOf = (clearing) => clearing.name || `Clearing ${clearing.id.slice(0, 8)}`;
export const statusPill = ({ status }) => el(`span.pill.${status}`, {}, status);

/**
 * Keep a <select>'s options, after its first, as the latest clearings that have a result. They are asked for when
 * the reader comes to it, and by the function that this returns. What is chosen stays, even if it has left the list.
 */
export function offerResults(control, except) {
  let listed = "";
  async function refresh() {
    const page = await get("v1/clearings", { status: "succeeded", limit: 100 }).catch(() => null);
    const others = page?.clearings.filter(({ id }) => id !== except);
    if (!others || listed === others.map(({ id }) => id).join()) return;
    listed = others.map(({ id }) => id).join();
    const { value, options: [none], selectedOptions: [chosen] } = control;
    const options = others.map((one) => el("option", { value: one.id }, `${nameOf(one)} · ${moment(one.created_at)}`));
    fill(control, none, options, value && !others.some(({ id }) => id === value) ? chosen : null);
    control.value = value;
  }
  for (const type of ["focus", "pointerenter"]) control.addEventListener(type, refresh);
  return refresh;
}

export function startList() {
  const cursors = [null];
  let next = null;
  let timer;
  let latest = 0;
  async function refresh() {
    clearTimeout(timer);
    const turn = ++latest;
    const page = await get("v1/clearings", { limit: PAGE_SIZE, cursor: cursors.at(-1) }).catch((error) => ({ error }));
    if (turn !== latest) return;
    Object.assign(byId("offline"), { hidden: !page.error, textContent: page.error?.message ?? "" });
    if (page.error?.status === 401) return;
    if (!page.error) {
      next = page.next_cursor;
      show(page.clearings, { newer: cursors.length > 1, older: Boolean(next) });
    }
    const busy = page.error || page.clearings.some(({ status }) => UNFINISHED.includes(status));
    timer = setTimeout(() => document.hidden || refresh(), busy ? BUSY_MS : IDLE_MS);
  }
  const turnTo = (move) => () => {
    move();
    refresh();
  };
  byId("older").addEventListener("click", turnTo(() => cursors.includes(next) || cursors.push(next)));
  byId("newer").addEventListener("click", turnTo(() => cursors.length > 1 && cursors.pop()));
  service.addEventListener("changed", refresh);
  addEventListener("hashchange", refresh);
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
  refresh();
}

let shown = "";

function show(clearings, { newer, older }) {
  byId("newer").hidden = !newer;
  byId("older").hidden = !older;
  byId("no-clearings").hidden = clearings.length > 0;
  // Rebuilding an unchanged list would swallow a click that is half done.
  const state = JSON.stringify([location.hash, clearings.map(({ id, status }) => [id, status])]);
  if (state !== shown) fill(byId("clearings"), clearings.map(entry));
  shown = state;
}

function entry(clearing) {
  const href = `#${clearing.id}`;
  const cost = clearing.summary ? ` · ${dollars(clearing.summary.total_cost)}` : "";
  return el("li", {}, el("a", { href, "data-key": clearing.id, "aria-current": location.hash === href },
    el("strong", { title: nameOf(clearing) }, nameOf(clearing)),
    statusPill(clearing),
    el("span.small.muted", {}, moment(clearing.created_at) + cost)));
}
