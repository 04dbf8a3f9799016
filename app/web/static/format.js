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
export const signed = (value) => (value >= 0.005 ? "+" : "") + price(value);
export const dollars = (value) => (value == null ? "–" : whole(value).replace(/^−?/, "$&$$"));
export const percent = (share) => (share == null ? "–" : `${fixed(3)(100 * share)} %`);
export const seconds = (value) => (value == null ? "–" : `${fixed(1)(value)} s`);
export const counted = (count, noun, plural = `${noun}s`) => `${whole(count)} ${count === 1 ? noun : plural}`;
export const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

export const moment = (iso) =>
  new Date(iso).toLocaleString(undefined, { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit" });

/** Names for a result's periods. Clock times are the case's own, whatever the browser's time zone. */
export function calendar({ periods, timestamps }) {
  const severalDays = timestamps && timestamps[0].slice(0, 10) !== timestamps.at(-1).slice(0, 10);
  const clock = (period) => timestamps[period].slice(11, 16);
  const day = (period) => timestamps[period].slice(5, 10);
  return {
    periods,
    tick: (period) => (!timestamps ? `${period}` : severalDays && clock(period) === "00:00" ? day(period) : clock(period)),
    name: (period) => `period ${period}` + (timestamps ? ` (${severalDays ? `${day(period)} ` : ""}${clock(period)})` : ""),
  };
}
