"use strict";

/**
 * Calls a function once, just before an emitter first tells its listeners of the process's exit. A listener would show in
 * the count of those, and a wrapper of emit in stack traces. So this watches where emit looks its listeners up.
 * @param {any} emitter the process
 * @param {() => void} last
 */
function beforeExitEvent(emitter, last) {
  let isDone = false;
  const notice = () => {
    if (emitter._exiting && !isDone) {
      isDone = true;
      try {
        last();
      } catch {
        // The program has broken something that the host uses. That only costs later calls some speed.
      }
    }
  };
  Object.setPrototypeOf(emitter._events, Object.create(null, {
    exit: {
      get: notice,
      set(/** @type {unknown} */ listeners) {
        Object.defineProperty(this, "exit", {
          configurable: true,
          enumerable: true,
          get() {
            notice();
            return listeners;
          },
          set(/** @type {unknown} */ changed) {
            listeners = changed;
          },
        });
      },
    },
  }));
}

module.exports = { beforeExitEvent };
