// The part of the address after "#": a page's path, and then what the page shows, so that a view can be shared.

export const currentPath = () => location.hash.split("?")[0] || "#/";

export const currentSearch = () => new URLSearchParams(location.hash.replace(/^[^?]*/, ""));

/** Empty values are left out, and a list repeats its key. */
export function searchOf(query) {
  const pairs = Object.entries(query).flatMap(([key, values]) => [values].flat().map((value) => [key, value]));
  return String(new URLSearchParams(pairs.filter(([, value]) => (value ?? "") !== "")));
}

/**
 * Gives a function that sets some keys of this page's address, and removes those that are empty.
 * It adds nothing to the history, and does nothing once the user has left.
 */
export function addressKeeper(signal) {
  const path = currentPath();
  return (changes) => {
    if (signal.aborted || currentPath() !== path) return;
    const kept = currentSearch();
    for (const key of Object.keys(changes)) kept.delete(key);
    const search = [String(kept), searchOf(changes)].filter(Boolean).join("&").replaceAll("%2C", ",");
    history.replaceState(null, "", `${path}${search && "?"}${search}`);
  };
}

/** The `count` numbers of a value such as "1.5,2", or null if it is anything else. */
export function numbersIn(text, count) {
  const values = (text ?? "").split(",").map((part) => (part.trim() === "" ? NaN : Number(part)));
  return values.length === count && values.every(Number.isFinite) ? values : null;
}
