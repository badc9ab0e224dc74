// Reaches the variables of Node's own modules, with V8's debugger, for a moment while the worker starts. Unlike the option
// --expose-internals, that leaves nothing for the program or its threads to see. And since the host can so replace the very
// function with which Node compiles a module, all of Node's loaders run unchanged, with their own frames in a stack trace.
"use strict";

const { Missing, need } = require("./missing.cjs");

/**
 * @typedef {object} Frame
 * @property {string} callFrameId
 * @property {string} functionName
 * @property {{type: string}[]} scopeChain
 */

/** The global through which a value passes between the debugger and the host. */
const carrier = "nailgun carrier";
const carried = `globalThis[${JSON.stringify(carrier)}]`;

class Debugger {
  #connection;
  /** @type {any} */
  #reply;
  /** @type {((frames: Frame[]) => void) | undefined} */
  #whenPaused;

  /** @param {new (receive: (text: string) => void) => any} Connection */
  constructor(Connection = need(need(process, "binding")("inspector"), "Connection")) {
    this.#connection = new Connection((/** @type {string} */ text) => {
      if (text.startsWith('{"id"')) {
        this.#reply = JSON.parse(text);
      } else if (text.startsWith('{"method":"Debugger.paused"')) {
        this.#whenPaused?.(JSON.parse(text).params.callFrames);
        this.#post("Debugger.resume");
      }
    });
    this.#post("Debugger.enable");
  }

  close() {
    this.#connection.disconnect();
    Reflect.deleteProperty(globalThis, carrier);
  }

  /**
   * Returns the debugger's result, or undefined after an error.
   * @param {string} method
   * @param {object} [params]
   */
  #post(method, params) {
    this.#connection.dispatch(JSON.stringify({ id: 1, method, params }));
    return this.#reply.result;
  }

  /**
   * Returns how the debugger refers to a value.
   * @param {unknown} value
   */
  #refer(value) {
    if (typeof value === "string") {
      return { value };
    }
    Reflect.set(globalThis, carrier, value);
    return { objectId: this.#post("Runtime.evaluate", { expression: carried }).result.objectId };
  }

  /**
   * Calls a function that does no harm without arguments, and lets act see the stack at its beginning.
   * @template T
   * @param {Function} stop
   * @param {(frames: Frame[]) => T} act
   * @returns {T}
   */
  pauseIn(stop, act) {
    /** @type {{result: T} | {error: unknown}} */
    let outcome = { error: new Missing(`a breakpoint in ${stop.name}`) };
    this.#whenPaused = (frames) => {
      try {
        outcome = { result: act(frames) };
      } catch (error) {
        outcome = { error };
      }
    };
    const breakpoint = this.#post("Debugger.setBreakpointOnFunctionCall", this.#refer(stop));
    stop();
    this.#post("Debugger.removeBreakpoint", breakpoint);
    if ("error" in outcome) {
      throw outcome.error;
    }
    return /** @type {{result: T}} */ (outcome).result;
  }

  /**
   * Returns a variable that a frame can see.
   * @param {Frame} frame
   * @param {string} name
   * @returns {any}
   */
  read({ callFrameId }, name) {
    if (this.#post("Debugger.evaluateOnCallFrame", { callFrameId, expression: `void (${carried} = ${name})` })?.result.type !== "undefined") {
      throw new Missing(name);
    }
    return Reflect.get(globalThis, carrier);
  }

  /**
   * Changes a variable of a frame or of its module, even a constant one.
   * @param {Frame} frame
   * @param {string} variableName
   * @param {unknown} value
   */
  write(frame, variableName, value) {
    const request = { callFrameId: frame.callFrameId, variableName, newValue: this.#refer(value) };
    const isWritten = frame.scopeChain.some(({ type }, scopeNumber) => type !== "global" && this.#post("Debugger.setVariableValue", { ...request, scopeNumber }));
    if (!isWritten) {
      throw new Missing(variableName);
    }
  }

  /**
   * Replaces a variable of a frame or of its module with what wrap makes of it.
   * @param {Frame} frame
   * @param {string} name
   * @param {(original: any) => unknown} wrap
   */
  replace(frame, name, wrap) {
    this.write(frame, name, wrap(this.read(frame, name)));
  }
}

/**
 * Returns the innermost frame of a function.
 * @param {Frame[]} frames
 * @param {string} name
 */
function frameOf(frames, name) {
  const frame = frames.find(({ functionName }) => functionName === name);
  if (!frame) {
    throw new Missing(name);
  }
  return frame;
}

/**
 * What Node's own modules are given.
 * @typedef {object} Internals
 * @property {(name: string) => any} require
 * @property {(name: string) => any} binding
 */

module.exports = { Debugger, frameOf };
