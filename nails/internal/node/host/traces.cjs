// Keeps the host's frames out of the stack trace of a syntax error.
"use strict";

const { captureStackTrace } = globalThis.Error;

/**
 * Returns a function that calls another, and gives what that throws the trace that it would have had without the two.
 * @param {{arrow: symbol, decorated: symbol}} keys Node's private names for an error's line of source, and for whether its trace begins with that
 * @param {(...args: any[]) => any} compile
 */
function withoutOwnFrames(keys, compile) {
  return function standIn(/** @type {any[]} */ ...args) {
    try {
      return compile(...args);
    } catch (/** @type {any} */ error) {
      captureStackTrace(error, standIn);
      if (error[keys.decorated] && typeof error.stack === "string") {
        error.stack = `${error[keys.arrow]}\n${error.stack}`;
      }
      throw error;
    }
  };
}

module.exports = { withoutOwnFrames };
