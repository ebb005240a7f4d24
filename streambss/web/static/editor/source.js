// One source's card: its player, its picture and the marks on it.

import { sourceColour, Spectrogram } from "../spectrogram.js";
import { $, bandText, clamp, make, refill, setText } from "./dom.js";
import { attachGestures } from "./gestures.js";

const SEEK_KEYS = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 };
const percent = (share) => `${100 * clamp(share, -0.1, 1.1)}%`;

export class SourceCard {
  #selection = make("div", { className: "selection" });
  #cursor = make("div", { className: "cursor" });
  #marks = make("div");

  constructor(number, { viewport, player, form, applySwap }) {
    Object.assign(this, { number, viewport, player, applySwap });
    const card = (this.element = $("#source").content.firstElementChild.cloneNode(true));
    [this.button, this.slider, this.clock] = [".play", "input", ".clock"].map((part) => card.querySelector(part));
    const picture = card.querySelector(".plot");
    card.style.setProperty("--colour", sourceColour(number));
    card.querySelector("h2").textContent = card.ariaLabel = `Source ${number}`;
    picture.ariaLabel = `Picture of source ${number}. Plus and minus zoom, and the arrow keys pan.`;
    this.plot = new Spectrogram(picture, `Spectrogram of source ${number}`);
    this.plot.area.append(this.#selection, this.#marks, this.#cursor);

    this.button.onclick = () => player.toggle(number);
    this.slider.ariaLabel = `Position in source ${number}`;
    this.slider.max = viewport.whole.end_s;
    this.slider.oninput = () => player.seek(this.slider.valueAsNumber);
    this.slider.onkeydown = (event) => {
      if (!SEEK_KEYS[event.key]) return;
      event.preventDefault();
      player.seek(player.position + SEEK_KEYS[event.key] / 2);
    };
    attachGestures(picture, this.plot, viewport, {
      tool: () => form.tool,
      selection: () => form.selection,
      select: (first, second) => form.select(number, first, second),
      restore: (selection) => form.fill(selection),
      seek: (seconds) => player.seek(seconds),
    });
  }

  showPlayer() {
    const { position, playing, source } = this.player;
    const isPlaying = playing && source === this.number;
    setText(this.button, isPlaying ? "Pause" : "Play");
    this.button.ariaLabel = `${this.button.textContent} source ${this.number}`;
    this.button.classList.toggle("primary", isPlaying);
    this.slider.value = position;
    this.slider.ariaValueText = `${position.toFixed(1)} seconds`;
    setText(this.clock, `${position.toFixed(1)} / ${this.viewport.whole.end_s.toFixed(1)} s`);
    this.#cursor.hidden = !position;
    this.#cursor.style.left = percent(this.plot.xOf(position));
    this.#cursor.style.opacity = isPlaying ? 1 : 0.5;
  }

  show(selection, suggestions, silences) {
    const { view } = this.viewport;
    if (this.plot.view !== view) this.plot.view = view;
    const isMine = ({ source, other }) => source === this.number || other === this.number;
    this.#selection.hidden = !(selection && isMine(selection));
    if (selection) this.#place(this.#selection, selection).classList.toggle("partner", selection.source !== this.number);
    refill(this.#marks, [view, suggestions, silences], () => [
      ...silences.filter(isMine).map((span) => this.#place(make("div", { className: "silent" }), span)),
      ...suggestions
        .filter((band) => isMine(band) && band.high_hz > view.low_hz && band.low_hz < view.high_hz)
        .map((band) => this.#suggested(band)),
    ]);
    this.showPlayer();
  }

  #suggested(band) {
    // The list of suggestions has the same buttons, for the keyboard.
    const button = make("button", { tabIndex: -1, onclick: () => this.applySwap(band) }, `Swap ${bandText(band)}`);
    return this.#place(make("div", { className: "suggested" }, button), band);
  }

  #place(mark, { low_hz, high_hz, start_s, end_s }) {
    const { plot } = this;
    mark.style.inset =
      low_hz === undefined
        ? `0 ${percent(1 - plot.xOf(end_s))} 0 ${percent(plot.xOf(start_s))}`
        : `${percent(plot.yOf(high_hz))} 0 ${percent(1 - plot.yOf(low_hz))}`;
    return mark;
  }
}
