// The code that is compiled ahead. Node finds and reads each module itself, when the program asks for it. Only if it then
// comes to compile the very text that was prepared, under the same name, does it get the prepared code. So nothing here can
// be stale, whoever has changed a file and whenever.
"use strict";

/** @import { Code, Profile } from "./profile.cjs" */

/**
 * What is compiled: a kind, a file's name, and whatever else the compiler is told.
 * @typedef {[kind: string, filename: string, ...rest: unknown[]]} Origin
 */

/**
 * Turns code into what Node would have compiled, or returns undefined if V8 rejects its cache.
 * @typedef {(filename: string, code: Code) => unknown} Reviver
 */

class Store {
  #profile;
  #revivers;
  #isUsable;
  /** @type {Map<string, {source: string, value: unknown}>} */
  #prepared = new Map();
  /** @type {Set<string>} */
  #used = new Set();
  /** @type {Map<string, {source: string, makeCache: () => Buffer}>} */
  #toLearn = new Map();

  /**
   * @param {Profile} profile
   * @param {Record<string, Reviver>} revivers by kind
   * @param {() => boolean} isUsable reports whether V8 still compiles as it did when the worker started
   */
  constructor(profile, revivers, isUsable) {
    this.#profile = profile;
    this.#revivers = revivers;
    this.#isUsable = isUsable;
  }

  /**
   * Compiles one of the profile's entries, unless that has been done.
   * @param {string} name
   */
  prepare(name) {
    const code = this.#prepared.has(name) ? undefined : this.#profile.read(name);
    if (code) {
      const [kind, filename] = JSON.parse(name);
      this.#prepared.set(name, { source: code.source, value: this.#revivers[kind](filename, code) });
    }
  }

  /**
   * Returns the name under which a text is kept.
   * @param {Origin} origin
   * @param {string} source
   */
  static nameOf(origin, source) {
    return JSON.stringify([...origin, source.length]);
  }

  /**
   * Returns what has been prepared for a text, or undefined. Each value is given out once.
   * @param {string} name
   * @param {string} source
   * @returns {any}
   */
  take(name, source) {
    if (!this.#isUsable()) {
      return undefined;
    }
    this.prepare(name);
    const prepared = this.#prepared.get(name);
    this.#prepared.delete(name);
    this.#used.add(name);
    return prepared?.source === source ? prepared.value : undefined;
  }

  /**
   * Notes how to make a text's cache when the call ends. By then it holds all the functions that have run.
   * @param {string} name
   * @param {string} source
   * @param {boolean} wasPrepared
   * @param {() => Buffer} makeCache
   */
  learn(name, source, wasPrepared, makeCache) {
    if (!wasPrepared || this.#profile.renew) {
      this.#toLearn.set(name, { source, makeCache });
    }
  }

  report() {
    /** @type {Map<string, Code>} */
    const learnt = new Map();
    for (const [name, { source, makeCache }] of this.#isUsable() ? this.#toLearn : []) {
      if (source.isWellFormed()) { // Another would not be the same after its trip through UTF-8.
        learnt.set(name, { source, cache: makeCache() });
      }
    }
    this.#profile.report([...this.#used], learnt);
  }
}

module.exports = { Store };
