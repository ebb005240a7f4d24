// Keeps the plots supplied with pictures. One request is out at a time, so a slow link skips views and never lags.

import { clamp } from "./dom.js";

const MOST_COLUMNS = 2048;
const MOST_ROWS = 1024;
const WHOLE = { columns: 400, rows: 160 }; // while zoomed in, it only fills in until the detail comes

export class Pictures {
  #waiting = false;
  #sound = null; // which sound the plots show
  #detail = null; // the request that they answer
  #asked = null;

  constructor(socket, viewport) {
    Object.assign(this, { socket, viewport });
  }

  /** Whether the plots show the wanted sound, sharply. */
  get fresh() {
    return this.#sound === this.#wantedSound() && !this.#next();
  }

  want(plots, work, before) {
    if (plots !== this.plots) this.#sound = this.#detail = null;
    Object.assign(this, { plots, work, before });
    const request = this.#waiting ? null : this.#next();
    if (!request) return;
    this.#asked = { plots, request };
    this.#waiting = this.socket.send({ type: "look", ...request, before });
  }

  /** No answer will come. */
  giveUp() {
    this.#waiting = false;
  }

  receive({ take_id, sound_id, before, view, rows, sources }) {
    this.#waiting = false;
    const { plots, request } = this.#asked;
    if (plots !== this.plots || take_id !== this.work.take_id || sources.length !== plots.length) return;
    const sound = `${sound_id} ${before}`;
    const isWhole = Object.keys(view).every((key) => view[key] === this.viewport.whole[key]);
    if (!isWhole && sound !== this.#sound) return;
    plots.forEach((plot, index) => plot[isWhole ? "show" : "showDetail"]({ ...view, rows, data: sources[index] }));
    this.#sound = sound;
    this.#detail = JSON.stringify(request);
  }

  #wantedSound() {
    return `${this.work.sound_id} ${this.before}`;
  }

  #next() {
    const { view, whole } = this.viewport;
    const { offsetWidth, offsetHeight } = this.plots[0].area;
    const sharpness = Math.min(devicePixelRatio, 1.5);
    const sharp = {
      ...view,
      columns: clamp(Math.round(offsetWidth * sharpness), 1, MOST_COLUMNS),
      rows: clamp(Math.round(offsetHeight * sharpness), 1, MOST_ROWS),
    };
    if (this.#sound !== this.#wantedSound()) return view === whole ? sharp : { ...whole, ...WHOLE };
    return this.#detail === JSON.stringify(sharp) ? null : sharp;
  }
}
