// Makes the worker's process what a process would be that its caller had just started.
"use strict";

const Module = require("node:module");
const path = require("node:path");
const { Missing, need } = require("./missing.cjs");
const { addressOf, fstat, identityOf, libc, linux, peek, pointer, poke } = require("./native.cjs");

/** @import { Message } from "./message.cjs" */
/** @import { Internals } from "./internals.cjs" */

const startTime = addressOf("_ZN4node11per_process15node_start_timeE");
const timeOrigin = addressOf("_ZN4node11performance25performance_process_startE");
const timeOriginStamp = addressOf("_ZN4node11performance35performance_process_start_timestampE");

/**
 * As Node starts, it notes the flags and the terminal modes of its three streams, and it puts them back however it ends. That
 * keeps a pipe from staying non-blocking. The notes have no symbol, but lie beside the time of the start. Each is
 *
 *     struct { int flags; bool isatty; struct stat stat; struct termios termios; }
 */
class StreamNotes {
  static #statAt = 8;
  static #termiosSize = 64;
  #size = StreamNotes.#statAt + (fstat(0)?.length ?? 0) + StreamNotes.#termiosSize;
  #address;

  constructor() {
    const reach = 2048;
    const nearby = peek(startTime - reach, 2 * reach);
    const at = nearby.indexOf(identityOf(0)) - StreamNotes.#statAt;
    const describes = (/** @type {number} */ fd) => {
      const note = nearby.subarray(at + fd * this.#size);
      return note.indexOf(identityOf(fd)) === StreamNotes.#statAt && note.readInt32LE() === libc.fcntl(fd, linux.F_GETFL);
    };
    if (at < 0 || ![0, 1, 2].every(describes)) {
      throw new Missing("its notes of the standard streams");
    }
    this.#address = startTime - reach + at;
  }

  renew() {
    for (const fd of [0, 1, 2]) {
      const note = Buffer.alloc(this.#size);
      note.writeInt32LE(libc.fcntl(fd, linux.F_GETFL));
      fstat(fd)?.copy(note, StreamNotes.#statAt);
      note[4] = Number(libc.tcgetattr(fd, pointer(note.subarray(-StreamNotes.#termiosSize))) === 0);
      poke(this.#address + fd * this.#size, note);
    }
  }
}

/**
 * Puts the call's descriptors in the places of the worker's. Node has marked some of those to be closed on exec.
 * @param {Message} request
 */
function takeDescriptors(request) {
  request.texts("fd").map(Number).forEach((place, i) => {
    if (libc.dup3(request.fds[i], place, libc.fcntl(place, linux.F_GETFD) > 0 ? linux.O_CLOEXEC : 0) < 0) {
      throw new Error(`the descriptor ${place} did not reach the worker`);
    }
    libc.close(request.fds[i]);
  });
}

/**
 * Replaces the environment in the C library, where process.env looks. That keeps its order and its bytes.
 * @param {Message} request
 * @param {string[]} kept names the variables that the worker's sandbox has set
 */
function takeEnvironment(request, kept) {
  const own = kept.filter((name) => name in process.env).map((name) => `${name}=${process.env[name]}\0`);
  const entries = Buffer.concat([request.bytes("env"), Buffer.from(own.join(""))]);
  const copy = libc.malloc(entries.length);
  poke(copy, entries);
  libc.clearenv();
  for (let at = 0; at < entries.length; at = entries.indexOf(0, at) + 1) {
    libc.putenv(copy + at);
  }
}

class Takeover {
  #notes = new StreamNotes();
  /** @type {Float64Array} */
  #milestones;
  #stampIndex;
  #script;
  #kept;
  #preloader;

  /**
   * @param {Internals} internals
   * @param {Message} orders
   * @param {NodeJS.Module} preloader the module from which the program's own preloaded modules are looked up
   */
  constructor(internals, orders, preloader) {
    const performance = internals.binding("performance");
    this.#milestones = need(performance, "milestones");
    this.#stampIndex = need(performance.constants, "NODE_PERFORMANCE_MILESTONE_TIME_ORIGIN_TIMESTAMP");
    [this.#script] = orders.texts("script");
    this.#kept = orders.texts("own-variable");
    this.#preloader = preloader;
  }

  /**
   * Does what may fail. It returns why the call cannot run here, or undefined.
   * @param {Message} request
   */
  enter(request) {
    if (libc.chdir(pointer(request.bytes("dir"))) < 0) {
      return "its directory cannot be entered";
    }
    process.chdir("."); // Node remembers the directory.
    if (path.resolve(request.texts("argv")[0]) !== this.#script) {
      return "its script has another path in the worker";
    }
    takeDescriptors(request);
    takeEnvironment(request, this.#kept);
    return undefined;
  }

  /** @param {Message} request */
  complete(request) {
    this.#notes.renew();
    libc.umask(Number(request.texts("umask")[0]));
    process.argv.length = 1;
    process.argv.push(this.#script, ...request.texts("argv").slice(1));
    this.#preloader.paths = need(Module, "_nodeModulePaths")(process.cwd());
    this.#restartClocks();
  }

  /** Moves the moments of the process's start, so that the last of them has just been. */
  #restartClocks() {
    const moments = this.#milestones;
    const now = process.hrtime.bigint();
    const shift = now - BigInt(Math.max(...moments.filter((_, i) => i !== this.#stampIndex)));
    moments.forEach((moment, i) => {
      moments[i] = moment < 0 ? moment : moment + Number(shift);
    });
    for (const address of [startTime, timeOrigin]) {
      const moment = peek(address, 8);
      moment.writeBigUInt64LE(moment.readBigUInt64LE() + shift);
      poke(address, moment);
    }
    // The clock of the day may have been set meanwhile, or the machine suspended.
    const stamp = Buffer.alloc(8);
    moments[this.#stampIndex] = Math.round((Date.now() + 0.5) * 1e3 - Number(now - peek(timeOrigin, 8).readBigUInt64LE()) / 1e3);
    stamp.writeDoubleLE(moments[this.#stampIndex]);
    poke(timeOriginStamp, stamp);
  }
}

module.exports = { Takeover };
