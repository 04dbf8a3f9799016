// Numbers and times as the page writes them.

function fixed(digits) {
  const style = new Intl.NumberFormat("en-US", {
    minimumFractionDigits: digits,
    maximumFractionDigits: digits,
    signDisplay: "negative",
  });
  return (value) => (value == null ? "–" : style.format(value).replace("-", "−"));
}

export const whole = fixed(0);
export const mw = fixed(1);
export const price = fixed(2);
export const withSign = (format) => (value) => (value > 0 && /[1-9]/.test(format(value)) ? "+" : "") + format(value);
export const signed = withSign(price);
export const hours = (value) => value.toLocaleString("en-US", { maximumFractionDigits: 2 });
export const dollars = (value) => (value == null ? "–" : whole(value).replace(/^−?/, "$&$$"));
export const percent = (share) => (share == null ? "–" : `${fixed(3)(100 * share)} %`);
export const seconds = (value) => (value == null ? "–" : `${fixed(1)(value)} s`);
export const counted = (count, noun, plural = `${noun}s`) => `${whole(count)} ${count === 1 ? noun : plural}`;
export const words = (name) => (name[0].toUpperCase() + name.slice(1).replaceAll("_", " ")).replace("Hvdc", "HVDC");

const KINDS = { thermal_units: "Unit", profiled_units: "Unit", storage_units: "Storage" };
export const elementOf = ({ table, id }) => `${KINDS[table] ?? words(table).slice(0, -1)} ${id}`;
export const between = ({ from_bus, to_bus }) => (from_bus == null ? null : `${from_bus} → ${to_bus}`);

export const moment = (iso) =>
  new Date(iso).toLocaleString(undefined, { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit" });

const TICK_MINUTES = [5, 15, 30, 60, 120, 180, 240, 360, 720, ...[1, 2, 4, 7, 14, 28, 56, 112].map((days) => days * 1440)];
const MOST_SPANS = 3;

/** Names for a result's periods, which `numbers` may renumber. Clock times are the case's own, in any browser. */
export function calendar({ periods, timestamps, step_minutes, windows }, numbers) {
  const severalDays = timestamps && timestamps[0].slice(0, 10) !== timestamps.at(-1).slice(0, 10);
  const number = (period) => numbers?.[period] ?? period;
  // The wall clock in minutes. The period after the last one is the end of the horizon.
  const wall = (period) =>
    period < periods ? Date.parse(`${timestamps[period].slice(0, 19)}Z`) / 60_000 : wall(periods - 1) + step_minutes;
  const text = (period) => new Date(Math.round(wall(period) * 60) * 1000).toISOString();
  const clock = (period) => text(period).slice(11, 16);
  const day = (period) => text(period).slice(5, 10);
  const time = (period) => (severalDays ? `${day(period)} ` : "") + clock(period);

  /** At most `most` round periods between the two ends. */
  function ticks([from, to], most) {
    const all = [...Array(periods).keys()].filter((period) => period >= from && period <= to);
    const minutes = TICK_MINUTES.find((size) => size % step_minutes === 0 && (all.length * step_minutes) / size <= most);
    const every = minutes ? minutes / step_minutes : Math.ceil(all.length / most);
    const midnight = timestamps && wall(0) - (wall(0) % 1440);
    const round = timestamps && minutes ? all.filter((period) => (wall(period) - midnight) % minutes === 0) : [];
    return round.length ? round : all.filter((period) => period % every === 0);
  }
  function span(first, last) {
    if (!timestamps) return first === last ? `${first}` : `${first}–${last}`;
    const end = clock(last + 1) === "00:00" ? "24:00" : clock(last + 1);
    return `${time(first)}–${day(first) === day(last) ? "" : `${day(last)} `}${end}`;
  }
  /** Rising periods as a few runs. */
  function spans(chosen) {
    const firsts = chosen.filter((period, at) => chosen[at - 1] !== period - 1);
    const lasts = chosen.filter((period, at) => chosen[at + 1] !== period + 1);
    const shown = firsts.slice(0, severalDays ? 2 : MOST_SPANS).map((first, at) => span(first, lasts[at]));
    return shown.join(", ") + (firsts.length > shown.length ? ` and ${whole(firsts.length - shown.length)} more` : "");
  }
  return {
    periods, ticks, span, spans,
    lead: timestamps ? 0.5 : 0, // a time marks the start of its period, and a number the middle
    seams: (windows ?? []).slice(1).map((window) => window.first_period),
    tick: (period) => (!timestamps ? `${number(period)}` : severalDays && clock(period) === "00:00" ? day(period) : clock(period)),
    name: (period) => `period ${number(period)}` + (timestamps && period < periods ? ` (${time(period)})` : ""),
  };
}
