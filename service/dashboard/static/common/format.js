// Numbers, places and times as text. The decimal mark is always a point, as in the API.

export const count = (value) => value.toLocaleString("en", { maximumFractionDigits: 0 });

export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

const power = (value) => Math.floor(Math.log10(Math.abs(value)));

/** To the second digit of `spread`, such as the standard deviation; without one, to at most four digits. */
export function number(value, spread) {
  if (value === null || value === undefined) return "–";
  const lastDigit = spread > 0 ? power(spread) - 1 : power(value || 1) - 3;
  if (lastDigit < -7 || Math.abs(value) >= 1e9) {
    return value ? value.toExponential(Math.min(Math.max(power(value) - lastDigit, 0), 12)).replace("-", "−") : "0";
  }
  const decimals = Math.max(-lastDigit, 0);
  const options = { minimumFractionDigits: spread > 0 ? decimals : 0, maximumFractionDigits: decimals };
  const rounded = spread > 0 && lastDigit > 0 ? Math.round(value / 10 ** lastDigit) * 10 ** lastDigit : value;
  return rounded.toLocaleString("en", { ...options, signDisplay: "negative" }).replace("-", "−");
}

/** One of an estimate's values. A positive estimate may span powers of ten, so each keeps two digits at least. */
export const estimated = (value, { lower, sd }) => number(value, lower > 0 ? Math.min(sd, value) : sd);

export const interval = (found) => `${estimated(found.lower, found)} to ${estimated(found.upper, found)}`;

export const percent = (share) => `${Math.round(100 * share)}%`;

/** Never rounded to a certainty. */
export const chance = (share) => (share < 0.01 ? "under 1%" : share > 0.99 ? "over 99%" : percent(share));

export const wrapLongitude = (lon) => lon - 360 * Math.round(lon / 360);

export function degrees(value, [positive, negative], decimals) {
  const size = Math.abs(value).toFixed(decimals);
  return `${size}°${Number(size) % 180 ? (value > 0 ? positive : negative) : ""}`;
}

export const position = (lon, lat) => `${degrees(lat, "NS", 4)}, ${degrees(wrapLongitude(lon), "EW", 4)}`;

export const moment = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

export function duration(seconds) {
  if (seconds < 90) return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/** Without the noise that a change of units leaves in the last digits. */
export const tidy = (value) => Number(value.toPrecision(12));

export const listed = (names) => new Intl.ListFormat("en-GB").format(names);

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** The least and greatest of any number of values. */
export function extent(values) {
  return values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
}

/** About `wanted` round values from `low` to `high`, with their labels. */
export function ticks(low, high, wanted) {
  const rough = (high - low) / wanted;
  if (!(rough > 0)) return [];
  const step = [1, 2, 5, 10].map((size) => size * 10 ** power(rough)).find((size) => size >= rough * 0.8);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, at) => {
    const value = (first + at) * step;
    return { value, label: number(value, step * 10.01), decimals: Math.max(-power(step * 1.001), 0) };
  });
}

/** As `ticks`, for a log scale. */
export function logTicks(low, high, wanted) {
  if (high / low < 4) return ticks(low, high, wanted);
  const powers = Array.from({ length: power(high) - power(low) + 1 }, (_, at) => 10 ** (power(low) + at));
  const within = (sizes) =>
    powers.flatMap((ten) => sizes.map((size) => tidy(size * ten))).filter((value) => value >= low && value <= high);
  const values =
    [
      [1, 2, 3, 5],
      [1, 2, 5],
      [1, 3],
    ]
      .map(within)
      .find((some) => some.length <= wanted + 1) ?? within([1]);
  const stride = Math.ceil(values.length / (wanted + 1));
  return values.filter((_, at) => at % stride === 0).map((value) => ({ value, label: number(value) }));
}
