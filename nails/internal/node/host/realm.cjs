// Loads the host's other modules into a context of their own. Parts of them run during the call, when the program
// may have replaced JSON.stringify or a method of Array, and must neither see those calls nor break them.
"use strict";

const fs = require("node:fs");
const vm = require("node:vm");

const parsingContext = vm.createContext();
/** The modules see these of the program's context, and beside them only the language's own globals. */
const shared = { globalThis, process, Buffer };
/** @type {Map<string, {exports: any}>} */
const loaded = new Map();

/**
 * Stands in for require.
 * @param {string} name
 * @returns {any}
 */
function load(name) {
  if (name.startsWith("node:")) {
    return require(name);
  }
  const own = loaded.get(name) ?? { exports: {} };
  if (!loaded.has(name)) {
    loaded.set(name, own);
    const filename = __dirname + name.slice(1);
    const parameters = ["require", "module", "__dirname", ...Object.keys(shared)];
    vm.compileFunction(fs.readFileSync(filename, "utf8"), parameters, { filename, parsingContext })(load, own, __dirname, ...Object.values(shared));
  }
  return own.exports;
}

module.exports = { load };
