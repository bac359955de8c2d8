// A fit's times, and some past them to forecast. A time is a string, as it is in an address.

const MOST_FORECASTS = 12;
// The farthest forecast lies this share of the axis past its end.
const FORECAST_SHARE = 0.25;
const MONTHS = { month: 1, quarter: 3, year: 12 };
const DAYS = { day: 1, week: 7 };

export class TimeAxis {
  #unit;

  /** From a summary's `time`. */
  constructor({ column, times, step, unit }) {
    const ahead = Math.min(Math.ceil(FORECAST_SHARE * times.length), MOST_FORECASTS);
    this.#unit = unit;
    this.column = column;
    this.fitted = times.map(String);
    this.last = this.fitted.at(-1);
    this.times = [...this.fitted, ...Array.from({ length: ahead }, (_, at) => later(times, (at + 1) * step, unit))];
  }

  index(time) {
    return this.times.indexOf(String(time));
  }

  isForecast(time) {
    return this.index(time) >= this.fitted.length;
  }

  label(time) {
    if (this.#unit === "number") return String(time);
    const format = { year: "numeric", month: this.#unit === "year" ? undefined : "short", timeZone: "UTC" };
    return new Date(time).toLocaleDateString("en-GB", { ...format, day: DAYS[this.#unit] && "numeric" });
  }

  /** As `label`, but a forecast says that it is one. */
  title(time) {
    return this.label(time) + (this.isForecast(time) ? " (forecast)" : "");
  }

  /** The x axis of a chart whose points lie at their `index`, with about `wanted` labels. */
  chartAxis(first, last, wanted) {
    const stride = Math.ceil((last - first + 1) / wanted);
    const ticks = this.times.map((time, value) => ({ value, label: this.label(time) })).slice(first, last + 1);
    return { range: [first, last], title: this.column, ticks: ticks.filter((_, at) => at % stride === 0) };
  }
}

function later(times, count, unit) {
  if (unit === "number") return String(times.at(-1) + count);
  const date = new Date(times.at(-1));
  if (DAYS[unit]) date.setUTCDate(date.getUTCDate() + count * DAYS[unit]);
  else {
    // Monthly steps fall on one day of the month, or on the last day of a month that is too short.
    const days = times.map((time) => new Date(time).getUTCDate());
    date.setUTCMonth(date.getUTCMonth() + count * MONTHS[unit] + 1, 0);
    date.setUTCDate(Math.min(Math.max(...days), date.getUTCDate()));
  }
  return date.toISOString().slice(0, 10);
}
