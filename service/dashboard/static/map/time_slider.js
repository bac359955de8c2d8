// The time of the map: a slider, and a button that plays it.
import { pause } from "../common/api.js";
import { h } from "../common/dom.js";

const FRAME_MILLISECONDS = 600;
// While the slider is dragged, the page follows it wherever it rests this long.
const REST_MILLISECONDS = 120;

export class TimeSlider {
  #axis;
  #signal;
  #onChange;
  #playing = null;
  #resting;
  #input;
  #shown = h("output");
  #button = h("button", { type: "button", onclick: () => (this.#playing ? this.stop() : this.#play()) }, "Play");
  /** Resolves, to whether it could, once the map of a time is ready to be shown. */
  prepare = async () => true;

  constructor(axis, time, signal, onChange) {
    [this.#axis, this.#signal, this.#onChange] = [axis, signal, onChange];
    this.#input = h("input", {
      type: "range",
      max: axis.times.length - 1,
      "aria-label": axis.column,
      oninput: () => {
        this.#halt();
        this.#label();
        clearTimeout(this.#resting);
        this.#resting = setTimeout(() => signal.aborted || onChange(), REST_MILLISECONDS);
      },
      onchange: () => {
        clearTimeout(this.#resting);
        onChange();
      },
    });
    this.#input.value = axis.index(axis.index(time) < 0 ? axis.last : time);
    this.node = h("div.time", this.#button, this.#input, this.#shown);
    this.#label();
  }

  get time() {
    return this.#axis.times[this.#input.value];
  }

  get isPlaying() {
    return this.#playing !== null;
  }

  /** A change runs forwards, so only times after `since` are offered. */
  startAfter(since) {
    this.#input.min = since === undefined ? 0 : this.#axis.index(since) + 1;
    this.#label();
  }

  stop() {
    if (this.#halt()) this.#onChange();
  }

  #halt() {
    const wasPlaying = this.isPlaying;
    [this.#playing, this.#button.textContent] = [null, "Play"];
    return wasPlaying;
  }

  #label() {
    this.#input.ariaValueText = this.#shown.textContent = this.#axis.title(this.time);
  }

  /** Each step waits for its map, so that the slider never runs ahead of it. */
  async #play() {
    const run = (this.#playing = Symbol("run"));
    const { times, fitted } = this.#axis;
    const [first, now] = [Number(this.#input.min), Number(this.#input.value)];
    const last = (Math.max(first, now) < fitted.length ? fitted : times).length - 1;
    this.#button.textContent = "Pause";
    for (let step = now >= last ? first : now + 1; step <= last; step++) {
      const waits = [this.prepare(times[step]), pause(FRAME_MILLISECONDS, this.#signal)];
      const [isReady] = await Promise.all(waits).catch(() => [false]);
      if (this.#playing !== run || this.#signal.aborted) return;
      this.#input.value = step;
      this.#label();
      this.#onChange();
      if (!isReady) break;
    }
    this.stop();
  }
}
