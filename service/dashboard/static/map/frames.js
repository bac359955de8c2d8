// The tiles of one question at a time. The next are loaded out of sight, so that a map in time does not flicker.
import { searchOf } from "../common/address.js";
import { MAX_ZOOM } from "./canvas.js";

// Enough for a base map's roads and names to show through.
const OPACITY_OVER_BASE_MAP = 0.75;

export class Frames {
  #context;
  #canvas;
  #shown = null;
  #next = null;
  onTileError = () => {};

  constructor(context, canvas) {
    [this.#context, this.#canvas] = [context, canvas];
    context.signal.addEventListener("abort", () => this.#next?.requests.abort());
  }

  /** The frame of a query for tiles. Its `style` resolves to the TileJSON, and `loaded` once the tiles in view are. */
  prepare(query) {
    const key = searchOf(query);
    const known = [this.#shown, this.#next].find((frame) => frame?.key === key && !frame.hasFailed);
    if (known) return known;
    discard(this.#next);
    const frame = (this.#next = { key, requests: new AbortController() });
    const { signal } = frame.requests;
    frame.style = this.#context.get("tilejson.json", { signal, query });
    frame.loaded = frame.style.then((style) => this.#load(frame, style, signal));
    frame.loaded.catch(() => (frame.hasFailed = true));
    return frame;
  }

  /** For a frame whose `style` has come. */
  show(frame) {
    if (frame === this.#shown) return;
    discard(this.#shown);
    [this.#shown, this.#next] = [frame, null];
    frame.layer.setOpacity(this.#canvas.hasBaseMap ? OPACITY_OVER_BASE_MAP : 1);
  }

  clear() {
    [this.#shown, this.#next].forEach(discard);
    this.#shown = this.#next = null;
  }

  #load(frame, style, signal) {
    // The path stays relative, since behind a proxy the service may not know its own address.
    const address = `v1/fits/${this.#context.fit.id}/tiles/{z}/{x}/{y}.png${new URL(style.tiles[0]).search}`;
    frame.layer = L.tileLayer(address, { maxZoom: MAX_ZOOM, opacity: 0, updateWhenIdle: true });
    frame.layer.once("tileerror", () => {
      frame.hasFailed = true;
      this.onTileError();
    });
    return new Promise((resolve, reject) => {
      signal.addEventListener("abort", () => reject(signal.reason));
      frame.layer.once("load", resolve).addTo(this.#canvas.map);
    });
  }
}

function discard(frame) {
  frame?.requests.abort();
  frame?.layer?.remove();
}
