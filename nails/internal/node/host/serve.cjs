// The life of a worker up to its program's first line: it starts, prepares until a call comes, and takes that call over.
"use strict";

const fs = require("node:fs");
const { frame } = require("./message.cjs");

/** @import { Store } from "./code.cjs" */
/** @import { Profile } from "./profile.cjs" */

/** The descriptor of the server's socket. */
let serverFD = 0;

/** Nothing more is prepared once the process has this many bytes resident. The call compiles the rest from its caches. */
const mostResident = 90 << 20;

/**
 * Prepares one thing at each step.
 * @param {Profile} profile
 * @param {Store} store
 */
function* preparation(profile, store) {
  let unmeasured = 0;
  for (const [name, { sourceSize, cacheSize }] of profile.entries) {
    unmeasured += 2 * (sourceSize + cacheSize); // Each is in memory as it was read, and as V8 has it.
    if (unmeasured > 1 << 20) {
      if (process.memoryUsage.rss() + unmeasured > mostResident) {
        continue;
      }
      unmeasured = 0;
    }
    yield store.prepare(name);
  }
}

/**
 * Returns once the process is the call's.
 * @param {NodeJS.Module} main the host's own module
 */
function awaitCall(main) {
  const { Compilers } = require("./compilers.cjs");
  const { beforeExitEvent } = require("./ending.cjs");
  const { Debugger, frameOf } = require("./internals.cjs");
  const { libc } = require("./native.cjs");
  const { Profile } = require("./profile.cjs");
  const { Socket, copyAside, firstReadable, moveAside } = require("./socket.cjs");
  const { Takeover } = require("./takeover.cjs");

  serverFD = copyAside(0);
  const server = new Socket(serverFD);
  const orders = server.receive();
  const updates = new Socket(moveAside(orders.fds[0]));
  const profile = new Profile(updates);

  const debug = new Debugger();
  const { internals, compilers } = debug.pauseIn(() => {}, (frames) => {
    const start = frameOf(frames, "prepareExecution");
    // Node was given an empty script, so that one which ignores the host runs nothing.
    debug.write(start, "mainEntry", orders.texts("script")[0]);
    const internals = { require: debug.read(start, "require"), binding: debug.read(start, "internalBinding") };
    const compilers = new Compilers(internals, profile);
    compilers.hookCommonJS(debug, frames);
    return { internals, compilers };
  });
  compilers.hookOthers(debug);
  debug.close();
  const takeover = new Takeover(internals, orders, /** @type {NodeJS.Module} */ (main.parent));
  server.send({ ready: [""] });

  let steps = preparation(profile, compilers.store);
  for (let isPrepared = false, readable; (readable = firstReadable([updates, server], isPrepared)) !== server;) {
    if (readable === updates) {
      profile.receive();
      steps = preparation(profile, compilers.store);
    }
    isPrepared = steps.next().done === true;
  }

  const request = server.receive();
  const objection = takeover.enter(request);
  server.send(objection ? { declined: [objection], stale: [""] } : { began: [""] });
  if (objection) {
    libc.exit(0);
  }
  takeover.complete(request);
  beforeExitEvent(process, () => compilers.store.report());
  server.receive();
  libc.close(server.fd);
}

/**
 * Is like awaitCall. If the host cannot work in this release, it tells the server why, and ends the process.
 * @param {NodeJS.Module} main
 */
function serve(main) {
  try {
    awaitCall(main);
  } catch (/** @type {any} */ error) {
    fs.writeSync(serverFD, frame({ declined: [String(error.message)], stale: [""] }));
    process.exit(1);
  }
}

module.exports = { serve };
