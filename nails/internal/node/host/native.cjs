// Calls C functions and reaches native memory, through the addon that package addon writes.
"use strict";

const { Missing } = require("./missing.cjs");

/** @typedef {number | DataView | Function} Argument */

const addon = { exports: /** @type {(address: number, ...args: Argument[]) => bigint} */ (/** @type {unknown} */ ({})) };
process.dlopen(addon, `${__dirname}/addon.node`);
const call = addon.exports;

/**
 * Returns what C takes as a pointer to some bytes.
 * @param {Uint8Array} bytes
 */
function pointer(bytes) {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/**
 * Returns the address of a function or a variable of the process.
 * @param {string} symbol
 */
function addressOf(symbol) {
  const address = Number(call(0, 0, pointer(Buffer.from(`${symbol}\0`))));
  if (address === 0) {
    throw new Missing(symbol);
  }
  return address;
}

/**
 * Returns a C function whose result is as wide as a pointer.
 * @param {string} symbol
 * @returns {(...args: Argument[]) => number}
 */
function longFunction(symbol) {
  const address = addressOf(symbol);
  return (...args) => Number(call(address, ...args));
}

/**
 * Returns a C function whose result is an int.
 * @param {string} symbol
 * @returns {(...args: Argument[]) => number}
 */
function intFunction(symbol) {
  const address = addressOf(symbol);
  return (...args) => Number(BigInt.asIntN(32, call(address, ...args)));
}

const memmove = longFunction("memmove");

/**
 * Returns a copy of native memory.
 * @param {number} address
 * @param {number} size
 */
function peek(address, size) {
  const bytes = Buffer.allocUnsafeSlow(size);
  memmove(pointer(bytes), address, size);
  return bytes;
}

/**
 * Overwrites native memory.
 * @param {number} address
 * @param {Uint8Array} bytes
 */
function poke(address, bytes) {
  memmove(address, pointer(bytes), bytes.length);
}

/**
 * Returns the address of some bytes, for a structure that points to them.
 * @param {Uint8Array} bytes
 */
function locate(bytes) {
  return BigInt(memmove(pointer(bytes), pointer(bytes), 0));
}

/** Linux has these numbers on both amd64 and arm64. */
const linux = {
  F_GETFD: 1, F_GETFL: 3, F_DUPFD_CLOEXEC: 1030, O_CLOEXEC: 0x80000, POLLIN: 1,
  SOL_SOCKET: 1, SCM_RIGHTS: 1, MSG_CMSG_CLOEXEC: 0x40000000, MSG_NOSIGNAL: 0x4000,
};

const libc = {
  chdir: intFunction("chdir"), close: intFunction("close"), dup3: intFunction("dup3"), exit: intFunction("_exit"),
  fcntl: intFunction("fcntl"), isatty: intFunction("isatty"), poll: intFunction("poll"), umask: intFunction("umask"),
  tcgetattr: intFunction("tcgetattr"), clearenv: intFunction("clearenv"), putenv: intFunction("putenv"),
  malloc: longFunction("malloc"), pread: longFunction("pread"), recvmsg: longFunction("recvmsg"), send: longFunction("send"),
};

const syscall = longFunction("syscall");

/**
 * Returns the kernel's description of an open file, or undefined. Older C libraries have no function for this.
 * @param {number} fd
 */
function fstat(fd) {
  const [number, size] = process.arch === "x64" ? [5, 144] : [80, 128];
  const stat = Buffer.alloc(size);
  return syscall(number, fd, pointer(stat)) === 0 ? stat : undefined;
}

/**
 * Returns the bytes that tell an open file from all others: its device and its inode.
 * @param {number} fd
 */
function identityOf(fd) {
  return fstat(fd)?.subarray(0, 16) ?? Buffer.alloc(16);
}

module.exports = { addressOf, fstat, identityOf, libc, linux, locate, longFunction, peek, pointer, poke };
