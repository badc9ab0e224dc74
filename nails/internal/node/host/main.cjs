// The host of a Node.js worker. Node loads it as a preloaded module, ahead of the program, and it returns only when a call
// has come. Node then starts the program by its own code, so no frame of the host's is beneath the program's.
//
// Threads of the program inherit the preloading, and there the host only removes its traces.
"use strict";

const Module = require("node:module");

if (process.env.NAILGUN_NODE_HOST === __dirname) {
  require("./realm.cjs").load("./serve.cjs").serve(module);
}

for (const filename of Object.keys(require.cache)) {
  if (filename.startsWith(`${__dirname}/`)) {
    delete require.cache[filename];
  }
}
const paths = /** @type {{_pathCache: Record<string, string>}} */ (/** @type {unknown} */ (Module))._pathCache;
for (const [request, filename] of Object.entries(paths)) {
  if (filename.startsWith(`${__dirname}/`)) {
    delete paths[request];
  }
}
module.parent?.children.splice(module.parent.children.indexOf(module), 1);

/** @type {string[]} */
const preloaded = Reflect.get(process, "_preload_modules") ?? [];
if (preloaded.includes(__filename)) {
  Object.defineProperty(process, "_preload_modules", { value: preloaded.filter((name) => name !== __filename) });
}
