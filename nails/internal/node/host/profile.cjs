// The host's view of its tool's profile: the texts that earlier calls have compiled, each with V8's code cache.
// profile.go keeps it, and describes the messages.
"use strict";

const { need } = require("./missing.cjs");
const { libc, pointer } = require("./native.cjs");
const { moveAside } = require("./socket.cjs");

/** @import { Socket } from "./socket.cjs" */

/** @typedef {{source: string, cache: Uint8Array}} Code */

/** @type {(this: Uint8Array, start: number) => string} It is taken now, since the program may replace it. */
const decode = need(Buffer.prototype, "utf8Slice");

class Profile {
  #socket;
  #fd = -1;
  /** @type {Map<string, {offset: number, sourceSize: number, cacheSize: number}>} In the order in which a call may want them. */
  entries = new Map();
  /** Says that the call is to make the caches anew, so that they gain the functions that have run since. */
  renew = false;

  /** @param {Socket} socket */
  constructor(socket) {
    this.#socket = socket;
  }

  /** Takes in the latest state. */
  receive() {
    const message = this.#socket.receive();
    libc.close(this.#fd);
    this.#fd = message.fds.length > 0 ? moveAside(message.fds[0]) : -1;
    this.entries.clear();
    for (const entry of message.texts("entry")) {
      const [offset, sourceSize, cacheSize] = entry.split(" ", 3).map(Number);
      this.entries.set(entry.slice(entry.indexOf("[")), { offset, sourceSize, cacheSize });
    }
    this.renew = message.fields.has("renew");
  }

  /**
   * @param {string} name
   * @returns {Code | undefined}
   */
  read(name) {
    const entry = this.entries.get(name);
    if (!entry) {
      return undefined;
    }
    const bytes = new Uint8Array(entry.cacheSize + entry.sourceSize);
    if (libc.pread(this.#fd, pointer(bytes), bytes.length, entry.offset) !== bytes.length) {
      return undefined;
    }
    return { source: decode.call(bytes, entry.cacheSize), cache: bytes.subarray(0, entry.cacheSize) };
  }

  /**
   * Tells the server what the call has used, and gives it new code.
   * @param {string[]} used
   * @param {Map<string, Code>} learnt
   */
  report(used, learnt) {
    if (!this.#socket.isIntact()) {
      return;
    }
    const entries = [...learnt].map(([name, { source, cache }]) => ({ name, source: Buffer.from(source), cache }));
    this.#socket.send({ used, entry: entries.map(({ name, source, cache }) => `${source.length} ${cache.length} ${name}`) });
    for (const { source, cache } of entries) {
      this.#socket.write(cache);
      this.#socket.write(source);
    }
  }
}

module.exports = { Profile };
