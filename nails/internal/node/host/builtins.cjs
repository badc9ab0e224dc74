// Has those of Node's own modules that the tool uses compiled ahead, like the tool's. They too run only when the program asks
// for them, since each takes what it finds at that moment: a variable, a stream, or a function that the program has replaced.
"use strict";

const { Store } = require("./code.cjs");
const { need } = require("./missing.cjs");

/** @import { Debugger, Internals } from "./internals.cjs" */

/** Node compiles each of its modules as a function with these parameters. */
const builtinParameters = ["exports", "require", "module", "process", "internalBinding", "primordials"];

/**
 * Puts a stand-in in the place of the function with which Node compiles its own modules.
 * @param {Internals} internals
 * @param {Debugger} debug
 * @param {Store} store
 * @param {(compiled: Function) => Buffer} cacheOf
 */
function hookBuiltins(internals, debug, store, cacheOf) {
  const BuiltinModule = need(internals.require("internal/bootstrap/realm"), "BuiltinModule");
  const compile = need(internals.binding("builtins"), "compileFunction");
  const sources = need(internals.binding("builtins"), "natives");
  debug.pauseIn(need(BuiltinModule, "exists"), ([frame]) => debug.write(frame, "compileFunction", (/** @type {string} */ id) => {
    const source = sources[id];
    const name = Store.nameOf(["builtin", `node:${id}`], source);
    const prepared = store.take(name, source);
    const compiled = prepared ?? compile(id);
    if (compiled.length === builtinParameters.length) {
      store.learn(name, source, prepared !== undefined, () => cacheOf(compiled));
    }
    return compiled;
  }));
}

module.exports = { builtinParameters, hookBuiltins };
