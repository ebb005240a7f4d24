// Plays sound as it arrives, never far behind. It lays buffers end to end: a worklet would need HTTPS off loopback.

const IN_HAND_S = 0.15;
const LONGEST_DELAY_S = 0.5;

export class Player {
  #context;
  #volume;
  #rate;
  #end = 0; // where the sound so far ends, in samples on the context's clock

  /** Make it in answer to a click or a key, or the browser keeps it silent. */
  constructor(rate, volumeDb) {
    this.#rate = rate;
    try {
      this.#context = new AudioContext({ sampleRate: rate }); // buffers then join without a seam
    } catch {
      this.#context = new AudioContext();
    }
    this.#volume = this.#context.createGain();
    this.volumeDb = volumeDb;
    const limiter = new DynamicsCompressorNode(this.#context, { threshold: -3, knee: 0, ratio: 20 });
    this.#volume.connect(limiter).connect(this.#context.destination);
    this.#context.resume().catch(() => {}); // it may be closed first
  }

  set volumeDb(level) {
    this.#volume.gain.value = 10 ** (level / 20);
  }

  get delayS() {
    return Math.max(this.#end / this.#rate - this.#context.currentTime, 0);
  }

  play(samples) {
    if (!this.delayS) this.#end = Math.round((this.#context.currentTime + IN_HAND_S) * this.#rate);
    // After a hold-up, or once the clocks have drifted apart, the oldest sound is left out.
    const room = Math.floor((LONGEST_DELAY_S - this.delayS) * this.#rate);
    if (samples.length > room) {
      const wanted = Math.floor((2 * IN_HAND_S - this.delayS) * this.#rate);
      if (wanted <= 0) return;
      samples = samples.subarray(-wanted);
    }
    const buffer = new AudioBuffer({ length: samples.length, sampleRate: this.#rate });
    buffer.copyToChannel(samples, 0);
    const source = new AudioBufferSourceNode(this.#context, { buffer });
    source.connect(this.#volume);
    source.start(this.#end / this.#rate);
    this.#end += samples.length;
  }

  close() {
    this.#context.close();
  }
}
