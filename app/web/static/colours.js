// The colours of lines, fuels and prices. They read on a light page and on a dark one.

const LINES = ["#2a7fb8", "#3fa066", "#b85fa8", "#c99a1c", "#7b74d6", "#d0504a", "#21a7a7", "#94705a", "#8a9a2f", "#8794a0"];
const DASHES = [undefined, "7px,4px", "2px,3px"];

/** Lines often lie on each other, as prices do when nothing binds. The dashes let the lower ones show. */
export const lineStyle = (index) => ({ colour: LINES[index % LINES.length], dash: DASHES[index % DASHES.length] });

const FUELS = [
  [/nuc|uran/, "#8f6bb8"], [/lignite|brown/, "#8c6244"], [/coal|^bit$|^sub$/, "#59616b"], [/bio|wood|waste|landfill/, "#7d9440"],
  [/gas|^ng$|cgt/, "#e08a4c"], [/oil|diesel|[dr]fo|petrol/, "#a5484a"], [/stor|batter|pump|phs/, "#cf72b4"],
  [/hydro(?!gen)|water|river|^ror$/, "#3b82c4"], [/wind/, "#5cb8a5"], [/sol|sun|pv|csp/, "#edc645"], [/geo/, "#b8886f"],
];
const OTHERS = ["#6f8396", "#b5a48c", "#a2a3d6", "#94c6dc", "#c9a0a0", "#9fbf8f", "#4f7f7a", "#d6b98c"];

const channels = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
const mix = (from, to, share) =>
  `rgb(${channels(from).map((value, at) => Math.round(value + share * (channels(to)[at] - value))).join(",")})`;

/** The customary colour of each fuel, and a lighter or darker one for a second fuel of that family. */
export function fuelColours() {
  const used = new Map();
  let unknown = 0;
  return (fuel) => {
    const base = FUELS.find(([name]) => name.test(fuel.toLowerCase()))?.[1] ?? OTHERS[unknown++ % OTHERS.length];
    const earlier = used.get(base) ?? 0;
    used.set(base, earlier + 1);
    return mix(base, earlier % 2 ? "#ffffff" : "#000000", Math.min(0.75, (earlier % 2 ? 0.42 : 0.28) * Math.ceil(earlier / 2)));
  };
}

export const PRICE_SCALE = ["#3558b8", "#4aa8c9", "#cfd2a8", "#f0a23c", "#cf3a2c"];

/** `share` runs from 0, the cheapest, to 1. */
export function priceColour(share) {
  const at = Math.max(0, Math.min(1, share)) * (PRICE_SCALE.length - 1);
  return mix(PRICE_SCALE[Math.floor(at)], PRICE_SCALE[Math.ceil(at)], at % 1);
}
