// Loads ahead those of Node's own modules that the tool has used. They are the only code that runs before the call.
"use strict";

/** @import { Internals } from "./internals.cjs" */

/**
 * These only define things when they are loaded. Any other is left for the program to load, such as assert,
 * which looks at stderr, or domain, which changes how events work.
 */
const harmless = new Set([
  "async_hooks", "buffer", "child_process", "constants", "crypto", "diagnostics_channel", "dns", "dns/promises", "events",
  "fs", "fs/promises", "http", "https", "net", "os", "path", "perf_hooks", "querystring", "readline", "stream",
  "stream/promises", "stream/web", "string_decoder", "timers", "timers/promises", "tls", "tty", "url", "util", "v8", "vm",
  "worker_threads", "zlib", "internal/util/comparisons", "internal/fs/streams", "internal/fs/promises", "internal/fs/rimraf",
]);

/** Returns the harmless modules that have been loaded, in their order. */
function loadedBuiltins() {
  const loaded = /** @type {string[]} */ (Reflect.get(process, "moduleLoadList"));
  return loaded.map((entry) => entry.replace("NativeModule ", "")).filter((name) => harmless.has(name));
}

/** What the process has only from its caller. */
const callersProperties = ["stdin", "stdout", "stderr", "argv", "cwd", "env"];

/**
 * Loads a module. It returns false if that has looked at something that only the caller can give, as a later release may.
 * @param {Internals} internals
 * @param {string} name
 */
function loadBuiltin(internals, name) {
  if (!harmless.has(name) || loadedBuiltins().includes(name)) {
    return true;
  }
  let hasLooked = false;
  const originals = callersProperties.map((property) => Object.getOwnPropertyDescriptor(process, property) ?? {});
  callersProperties.forEach((property, i) => Object.defineProperty(process, property, {
    get() {
      hasLooked = true;
      return originals[i].get?.call(process) ?? originals[i].value;
    },
  }));
  internals.require(name);
  callersProperties.forEach((property, i) => Object.defineProperty(process, property, originals[i]));
  return !hasLooked;
}

module.exports = { harmless, loadBuiltin, loadedBuiltins };
