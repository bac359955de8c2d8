// A fit's rows, pooled by site and by region. A pool's `value` is its rate, share or mean, as the response is.
import { project } from "../map/sketch.js";

export const MOST_ROWS = 250_000;

export class Observations {
  #model;
  #rows;
  #sites = new Map();
  #regions = new Map();

  constructor(rows, model, regions) {
    [this.#rows, this.#model] = [rows, model];
    for (const row of rows) {
      const time = model.time ? String(row[model.time]) : undefined;
      if (row.region) this.#add(this.#regions, time, row.region, row, () => ({}));
      const { lon, lat } = (row.lon === undefined || row.lat === undefined ? regions.centre(row.region) : row) ?? {};
      if (lon !== undefined)
        this.#add(this.#sites, time, `${lon} ${lat}`, row, () => ({ lon, lat, point: project(lon, lat) }));
    }
  }

  /** Censored rows add nothing. */
  #add(pools, time, key, row, describe) {
    const { response, standardise, disaggregate, trials, exposure } = this.#model;
    const then = pools.get(time) ?? pools.set(time, new Map()).get(time);
    const pool =
      then.get(key) ?? then.set(key, { ...describe(), row, rows: 0, total: 0, size: 0, value: null }).get(key);
    const sizeColumn = standardise ? "expected" : disaggregate ? "people_in_region" : (trials ?? exposure);
    pool.rows += 1;
    if (row[response] === null) return;
    pool.total += row[response];
    pool.size += sizeColumn ? row[sizeColumn] : 1;
    pool.value = pool.size ? pool.total / pool.size : null;
  }

  /** `time` is undefined in a fit without time. */
  sites(time) {
    return [...(this.#sites.get(time)?.values() ?? [])];
  }

  /** Each site once, whatever its times. */
  allSites() {
    return [...new Map([...this.#sites.values()].flatMap((then) => [...then])).values()];
  }

  /** The pool of a region, or else that of the site at exactly these coordinates. */
  at({ region, lon, lat }, time) {
    return region ? this.#regions.get(time)?.get(region) : this.#sites.get(time)?.get(`${lon} ${lat}`);
  }

  /** A covariate's values in order, or none if the rows have no such column. */
  sorted(name) {
    const values = this.#rows.map((row) => row[name]).filter((value) => (value ?? null) !== null);
    return typeof values[0] === "number" ? values.sort((a, b) => a - b) : values.sort();
  }

  /** The median of a number, or the commonest level of a category. */
  typical(name) {
    const values = this.sorted(name);
    if (typeof values[0] === "number") return values[values.length >> 1];
    return [...Map.groupBy(values, String)].sort(([, a], [, b]) => b.length - a.length)[0]?.[0];
  }
}
