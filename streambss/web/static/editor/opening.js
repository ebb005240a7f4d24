// Choosing a recording's files, putting them in order, and sending them piece by piece.

import { $, enable, make, refill } from "./dom.js";

const PIECE_BYTES = 512 * 1024;
const MOST_FILES = 16;
const byName = new Intl.Collator(undefined, { numeric: true });

export class OpenDialog {
  #dialog = $("#opening");
  #fields = $("#opening form").elements;
  #files = [];

  constructor(onOpen, onError) {
    this.#fields.files.onchange = () => this.#choose(this.#fields.files.files);
    this.#fields.cancel.onclick = () => this.#dialog.close();
    $("#opening form").onsubmit = (event) => {
      event.preventDefault();
      if (!this.#files.length) return this.#fields.files.click();
      this.#dialog.close();
      if (this.#files.length > MOST_FILES) {
        return onError(`That is ${this.#files.length} files. Give one recording, or up to ${MOST_FILES} microphones.`);
      }
      const { bases, sources } = this.#fields;
      onOpen(this.#files, { bases: bases.valueAsNumber, sources: sources.valueAsNumber || null });
    };
  }

  show({ bases, sources }, dropped) {
    if (!this.#dialog.open) {
      this.#fields.bases.value ||= bases;
      this.#fields.sources.value = sources ?? "";
      this.#fields.files.value = "";
      this.#dialog.showModal();
    }
    if (dropped) this.#fields.files.files = dropped;
    this.#choose(this.#fields.files.files);
  }

  #choose(files) {
    this.#files = [...files].sort((one, other) => byName.compare(one.name, other.name));
    this.#list();
  }

  #list() {
    const files = this.#files;
    const entry = (file, index) => {
      const role = files.length > 1 ? `Microphone ${index + 1}` : "All microphones";
      const line = make("li", {}, make("p", {}, file.name, make("small", {}, role)));
      for (const [arrow, way, to] of files.length > 1 ? [["↑", "up", index - 1], ["↓", "down", index + 1]] : []) {
        const button = make("button", { type: "button", ariaLabel: `Move ${file.name} ${way}` }, arrow);
        enable(button, to in files);
        button.onclick = () => {
          [files[index], files[to]] = [files[to], file];
          this.#list();
          $("#order").children[to].querySelectorAll("button")[to < index ? 0 : 1].focus();
        };
        line.append(button);
      }
      return line;
    };
    refill($("#order"), files.map((file) => file.name), () => files.map(entry));
  }
}

export class Upload {
  activity = { label: "Uploading", done: 0, total: 0 };

  constructor(files) {
    this.files = files;
    this.sizes = files.map((file) => file.size);
    this.names = files.map((file) => file.name.replace(/[\p{Cc}\p{Zl}\p{Zp}]/gu, " ").slice(0, 255));
    this.activity.total = this.sizes.reduce((sum, size) => sum + size);
  }

  /** The piece that the server's `more` asks for. */
  async piece({ file, missing }) {
    const start = this.sizes[file] - missing;
    const data = await this.files[file].slice(start, start + PIECE_BYTES).arrayBuffer();
    this.activity.done += data.byteLength;
    return data;
  }
}
