// MessagePack over a WebSocket that reconnects by itself.

import { decode, encode } from "./msgpack.js";

const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 2000;

export class Socket {
  #socket = null;
  #retryMs = FIRST_RETRY_MS;
  #watchdog;

  // onMessage(message) gets each decoded message, and onStatus(connected) each change. With silenceMs, a
  // connection that brings nothing for so long counts as lost: browsers take minutes to notice a dead network.
  constructor({ path = "socket", onMessage, onStatus = () => {}, silenceMs = 0 }) {
    this.url = new URL(path, document.baseURI).href.replace(/^http/, "ws");
    Object.assign(this, { onMessage, onStatus, silenceMs });
    this.#connect();
  }

  get connected() {
    return this.#socket?.readyState === WebSocket.OPEN;
  }

  // Says whether it was sent. Nothing is kept for later, when it might mean something else.
  send(message) {
    if (this.connected) this.#socket.send(encode(message));
    return this.connected;
  }

  #connect() {
    const socket = (this.#socket = new WebSocket(this.url));
    socket.binaryType = "arraybuffer";
    socket.onopen = () => {
      this.#retryMs = FIRST_RETRY_MS;
      this.#watch();
      this.onStatus(true);
    };
    socket.onmessage = (event) => {
      this.#watch();
      this.onMessage(decode(event.data));
    };
    socket.onclose = () => this.#retry();
  }

  #watch() {
    clearTimeout(this.#watchdog);
    if (this.silenceMs) this.#watchdog = setTimeout(() => this.#retry(), this.silenceMs);
  }

  #retry() {
    clearTimeout(this.#watchdog);
    this.#socket.onopen = this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    this.onStatus(false);
    setTimeout(() => this.#connect(), this.#retryMs);
    this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
  }
}
