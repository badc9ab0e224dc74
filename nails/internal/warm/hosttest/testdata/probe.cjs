// The contract's probe; see Subject in hosttest.go.
"use strict";

const { spawnSync } = require("node:child_process");
const fs = require("node:fs");
const library = require("./library.cjs");

const [action, ...words] = process.argv.slice(2);
if (action === "copy") {
  process.stdin.on("end", () => process.stdout.write("", () => console.error("done"))).pipe(process.stdout);
} else if (action === "close") {
  fs.closeSync(1);
  process.stderr.write(fs.readFileSync(0));
} else if (action === "exit") {
  process.exit(Number(words[0]));
} else if (action === "fail") {
  throw new Error("on purpose");
} else if (action === "run") {
  process.exit(spawnSync(words[0], words.slice(1), { stdio: "inherit" }).status);
} else if (action === "read") {
  process.stdout.write(fs.readFileSync(words[0]));
} else if (action === "wait") {
  fs.appendFileSync("runs", "x");
  console.log("waiting");
  setTimeout(() => {}, 600_000);
} else if (action === "version") {
  console.log(library.version);
}
