"use strict";

/** The error for a release of Node.js that lacks a private name which the host uses. Its programs run cold. */
class Missing extends Error {
  /** @param {string} name */
  constructor(name) {
    super(`Node.js ${process.version} lacks ${name}`);
  }
}

/**
 * Returns a property of one of Node's private objects.
 * @param {any} owner
 * @param {string} name
 * @returns {any}
 */
function need(owner, name) {
  if (owner?.[name] === undefined) {
    throw new Missing(name);
  }
  return owner[name];
}

module.exports = { Missing, need };
