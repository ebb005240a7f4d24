// Plays one source at a time. There is one position, so another source, or the sound before, goes on from there.

import { clamp } from "./dom.js";

const FADE_S = 0.01;
const KEPT_SOUNDS = 4;

export class Player {
  source = 1;
  playing = false;
  #context = null;
  #sounds = new Map();
  #voice = null;
  #position = 0;
  #duration = 0;
  #soundId = null;
  #when = "after";
  #turn = 0;

  constructor(onChange, onError) {
    Object.assign(this, { onChange, onError });
  }

  get position() {
    return Math.min(this.#voice ? this.#context.currentTime - this.#voice.zero : this.#position, this.#duration);
  }

  reset(duration) {
    this.pause();
    [this.source, this.#position, this.#duration] = [1, 0, duration];
  }

  /** Say which sound is meant now. `when` is "before" or "after". */
  use(soundId, when) {
    if (soundId === this.#soundId && when === this.#when) return;
    if (soundId !== this.#soundId) this.#sounds.clear();
    [this.#soundId, this.#when] = [soundId, when];
    if (this.playing) this.#sound();
  }

  toggle(source = this.source) {
    if (this.playing && source === this.source) return this.pause();
    if (this.position >= this.#duration) this.#position = 0;
    [this.source, this.playing] = [source, true];
    this.#sound();
    this.onChange();
  }

  pause() {
    this.#turn++;
    this.playing = false;
    this.#hush();
    this.onChange();
  }

  seek(seconds) {
    this.#hush();
    this.#position = clamp(seconds, 0, this.#duration);
    if (this.playing) this.#sound();
    this.onChange();
  }

  #hush() {
    if (!this.#voice) return;
    const { node, fader } = this.#voice;
    this.#position = this.position;
    this.#voice = node.onended = null;
    fader.gain.setTargetAtTime(0, this.#context.currentTime, FADE_S / 3);
    node.stop(this.#context.currentTime + 2 * FADE_S);
  }

  #fetch(path) {
    if (!this.#sounds.has(path)) {
      if (this.#sounds.size >= KEPT_SOUNDS) this.#sounds.delete(this.#sounds.keys().next().value);
      const bytes = fetch(path).then((response) => response.arrayBuffer());
      this.#sounds.set(path, bytes.then((data) => this.#context.decodeAudioData(data)));
    }
    return this.#sounds.get(path);
  }

  /** Whatever sounds now goes on until the new sound has arrived. */
  async #sound() {
    const context = (this.#context ??= new AudioContext());
    const turn = ++this.#turn;
    context.resume();
    const buffer = await this.#fetch(`sound/${this.#when}/${this.source}`).catch(() => null);
    if (turn !== this.#turn) return;
    if (!buffer) {
      this.#sounds.clear();
      this.pause();
      return this.onError("The sound could not be loaded. Check that streambss edit is still running.");
    }
    this.#hush();
    const [node, fader] = [new AudioBufferSourceNode(context, { buffer }), new GainNode(context, { gain: 0 })];
    node.connect(fader).connect(context.destination);
    fader.gain.setTargetAtTime(1, context.currentTime, FADE_S / 3);
    node.onended = () => {
      this.pause();
      this.seek(0);
    };
    node.start(0, this.#position);
    this.#voice = { node, fader, zero: context.currentTime - this.#position };
  }
}
