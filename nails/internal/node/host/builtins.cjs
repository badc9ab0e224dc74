// Compiles ahead those of Node's own modules that the tool has used. They too run only when the program asks for them,
// since each takes what it finds at that moment: a variable, a stream, or a function that the program has replaced.
"use strict";

const { need } = require("./missing.cjs");

/** @import { Debugger, Internals } from "./internals.cjs" */

class Builtins {
  /** @type {Map<string, Function>} */
  #prepared = new Map();
  /** @type {(name: string) => Function} */
  #compile;
  /** @type {Map<string, {loaded: boolean}>} */
  #all;
  /** @type {string[]} Those that have been loaded since the host started. */
  used = [];

  /**
   * @param {Internals} internals
   * @param {Debugger} debug
   */
  constructor(internals, debug) {
    const BuiltinModule = need(internals.require("internal/bootstrap/realm"), "BuiltinModule");
    this.#all = need(BuiltinModule, "map");
    this.#compile = need(internals.binding("builtins"), "compileFunction");
    debug.pauseIn(need(BuiltinModule, "exists"), ([frame]) => debug.write(frame, "compileFunction", (/** @type {string} */ name) => {
      this.used.push(name);
      const prepared = this.#prepared.get(name);
      this.#prepared.delete(name);
      return prepared ?? this.#compile(name);
    }));
  }

  /** @param {string} name */
  prepare(name) {
    if (this.#all.get(name)?.loaded === false && !this.#prepared.has(name)) {
      this.#prepared.set(name, this.#compile(name));
    }
  }
}

module.exports = { Builtins };
