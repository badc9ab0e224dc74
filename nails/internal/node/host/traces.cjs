// Keeps the host's frames out of the stack trace of a syntax error.
"use strict";

/** At most this many frames of the host's are above Node's when a text is compiled. */
const mostOwnFrames = 5;

/**
 * Returns a stack trace without the host's frames, and with no more than a limit of the others.
 * @param {string} stack
 * @param {number} limit
 */
function scrub(stack, limit) {
  const lines = stack.split("\n");
  const first = lines.findIndex((line) => line.includes(`${__dirname}/`));
  if (first < 0) {
    return stack;
  }
  const frames = lines.slice(first).filter((line) => !line.includes(`${__dirname}/`));
  return [...lines.slice(0, first), ...frames.slice(0, limit)].join("\n");
}

/**
 * Calls a compiler.
 * @template T
 * @param {() => T} compile
 * @returns {T}
 */
function withoutOwnFrames(compile) {
  const limit = Error.stackTraceLimit;
  const isRaised = typeof limit === "number" && Reflect.set(Error, "stackTraceLimit", limit + mostOwnFrames);
  try {
    return compile();
  } catch (/** @type {any} */ error) {
    if (typeof error?.stack === "string") {
      error.stack = scrub(error.stack, limit);
    }
    throw error;
  } finally {
    if (isRaised) {
      Error.stackTraceLimit = limit;
    }
  }
}

module.exports = { scrub, withoutOwnFrames };
