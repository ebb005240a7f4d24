// The part of the recording that all the pictures show.

import { unwarp, warp } from "../spectrogram.js";
import { clamp } from "./dom.js";

const SHORTEST_S = 0.1;
const NARROWEST = 0.1; // on the warped scale: 42 Hz at the bottom

/** Scale [from, to] by `factor` about the share `anchor` of it, move it by `shift` of itself, and keep it in bounds. */
function moved(from, to, { factor = 1, anchor = 0.5, shift = 0 }, least, most) {
  const size = clamp((to - from) * factor, Math.min(least, most), most);
  const start = clamp(from + anchor * (to - from - size) + shift * size, 0, most - size);
  return [start, start + size];
}

export class Viewport {
  constructor(onChange) {
    this.onChange = onChange;
  }

  reset(duration_s, rate) {
    this.view = this.whole = { start_s: 0, end_s: duration_s, low_hz: 0, high_hz: rate / 2 };
  }

  fit() {
    this.view = this.whole;
    this.onChange();
  }

  /** Each of `time` and `frequency` is {factor, anchor, shift}, counted from the start and from the bottom. */
  move(time = {}, frequency = {}) {
    const { view, whole } = this;
    const top = warp(whole.high_hz);
    const [start_s, end_s] = moved(view.start_s, view.end_s, time, SHORTEST_S, whole.end_s);
    const [low, high] = moved(warp(view.low_hz), warp(view.high_hz), frequency, NARROWEST, top);
    const next = {
      start_s,
      end_s: end_s > whole.end_s - 1e-9 ? whole.end_s : end_s,
      low_hz: low < 1e-9 ? 0 : unwarp(low),
      high_hz: high > top - 1e-9 ? whole.high_hz : unwarp(high),
    };
    this.view = Object.keys(whole).every((key) => Math.abs(next[key] - whole[key]) < 1e-6) ? whole : next;
    this.onChange();
  }

  /** Zoom towards a moment. In frequency, centre on a band, or else stay at the bottom. */
  zoom(timeFactor, factor, seconds, band) {
    const { start_s, end_s, low_hz, high_hz } = this.view;
    const x = (seconds - start_s) / (end_s - start_s);
    const frequency = { factor, anchor: low_hz > 0 ? 0.5 : 0 };
    if (band && factor < 1) {
      const [low, high] = [warp(low_hz), warp(high_hz)];
      const offset = (warp(band.low_hz) + warp(band.high_hz) - low - high) / 2;
      Object.assign(frequency, { anchor: 0.5, shift: offset / Math.max((high - low) * factor, NARROWEST) });
    }
    this.move({ factor: timeFactor, anchor: x >= 0 && x <= 1 ? x : 0.5 }, frequency);
  }
}
