// Calls to the service. Paths are relative, so that the page also works under a proxy's prefix.
import { h } from "./dom.js";
import { searchOf } from "./address.js";
import { askForKey, currentKey } from "./key.js";

const RETRY_MILLISECONDS = 2000;

/** A refusal, with the faults of a 422. `status` is 0 if the service did not answer. */
export class ServiceError extends Error {
  constructor(status, problem) {
    super(problem.detail);
    Object.assign(this, { status, code: problem.code, errors: problem.errors ?? [] });
  }
}

/**
 * Send a request, asking for a key whenever the service wants one.
 * @param options Those of `fetch`, with `query` (empty values are left out). With `asksForFullKey: false`,
 *   a read key's refusal is thrown without asking for another key.
 */
export async function call(path, { query = {}, asksForFullKey = true, ...options } = {}) {
  const search = searchOf(query);
  for (;;) {
    const key = currentKey();
    const headers = { ...options.headers, ...(key && { Authorization: `Bearer ${key}` }) };
    const answer = await fetch(`v1/${path}${search && "?"}${search}`, { ...options, headers }).catch(async () => {
      const errors = await unreadableFiles(options.body);
      options.signal?.throwIfAborted();
      throw new ServiceError(0, { detail: errors[0]?.detail ?? "The service cannot be reached.", errors });
    });
    if (answer.ok) return answer;
    const problem = await answer.json().catch(() => ({ detail: `The service answered ${answer.status}.` }));
    const wantsKey = answer.status === 401 || (problem.code === "read_only_key" && asksForFullKey);
    if (wantsKey && key !== currentKey()) continue;
    if (!wantsKey || !(await askForKey(key && problem.detail))) throw new ServiceError(answer.status, problem);
  }
}

/** A browser will not send a file that was saved since it was chosen, and tells that as it does an outage. */
async function unreadableFiles(body) {
  const faults = [];
  for (const [part, file] of body instanceof FormData ? body : []) {
    if (!(file instanceof File) || (await canRead(file))) continue;
    const detail = `The file “${file.name}” has been changed or moved since it was chosen. Choose it again.`;
    faults.push({ pointer: `/${part}`, detail });
  }
  return faults;
}

async function canRead(file) {
  const reader = file.stream().getReader();
  return reader.read().then(
    () => reader.cancel().then(() => true),
    () => false,
  );
}

export async function read(path, options) {
  const document = await (await call(path, options)).json();
  options?.signal?.throwIfAborted();
  return document;
}

/** The options of a POST of `spec` with `files`, which are by the name of their part. Absent ones are left out. */
export function upload(spec, files = {}) {
  const body = new FormData();
  body.append("spec", JSON.stringify(spec));
  for (const [name, file] of Object.entries(files)) if (file) body.append(name, file);
  return { method: "POST", body };
}

export const isOutage = (error) => [0, 502, 503, 504].includes(error.status);

/** `read`, tried again through a restart of the service. `onOutage` is told whether one is going on. */
export async function readPatiently(path, options, onOutage) {
  for (;;) {
    try {
      const document = await read(path, options);
      onOutage(false);
      return document;
    } catch (error) {
      if (!isOutage(error)) throw error;
      onOutage(true);
      await pause(RETRY_MILLISECONDS, options.signal);
    }
  }
}

export async function pause(milliseconds, signal) {
  await new Promise((resolve) => setTimeout(resolve, milliseconds));
  signal.throwIfAborted();
}

/** Gives a signal for each new request, and aborts the one before, so that a late answer never replaces a newer one. */
export function latestOnly(pageSignal) {
  let latest = new AbortController();
  pageSignal.addEventListener("abort", () => latest.abort());
  return () => {
    latest.abort();
    return (latest = new AbortController()).signal;
  };
}

/** Calls `load` when first asked, and again only if it failed. */
export function remembered(load) {
  let loading;
  return () =>
    (loading ??= load().catch((error) => {
      loading = undefined;
      throw error;
    }));
}

/** A plain link could carry a key only in its address, so the file is fetched first. */
export async function download(path, options, filename) {
  const href = URL.createObjectURL(await (await call(path, options)).blob());
  h("a", { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
