// The format of the messages between the server and a host; see message.go in package warm.
"use strict";

/** A message that has been received. Its values are bytes. */
class Message {
  /**
   * @param {Buffer} body
   * @param {number[]} fds the descriptors that came with it
   */
  constructor(body, fds) {
    this.fds = fds;
    /** @type {Map<string, string[]>} The values, with a character for each byte. */
    this.fields = new Map();
    for (const field of body.toString("latin1").split("\0")) {
      const end = field.indexOf("=");
      if (end > 0) {
        const name = field.slice(0, end);
        const values = this.fields.get(name) ?? [];
        values.push(field.slice(end + 1));
        this.fields.set(name, values);
      }
    }
  }

  /**
   * Returns a field's values as C strings, one after the other.
   * @param {string} name
   */
  bytes(name) {
    return Buffer.from([...this.fields.get(name) ?? [], ""].join("\0"), "latin1");
  }

  /**
   * Returns a field's values, decoded as Node decodes its arguments.
   * @param {string} name
   */
  texts(name) {
    return this.bytes(name).toString().split("\0").slice(0, -1);
  }
}

/**
 * Returns the frame of a message.
 * @param {Record<string, string[]>} fields
 */
function frame(fields) {
  const text = Object.entries(fields).map(([name, values]) => values.map((value) => `${name}=${value}\0`).join("")).join("");
  const bytes = Buffer.from(`\0\0\0\0${text}`);
  bytes.writeUInt32BE(bytes.length - 4);
  return bytes;
}

module.exports = { Message, frame };
