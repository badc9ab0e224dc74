// Blocking talk with the server. Node's own sockets would need its event loop, which must not turn before the program's.
"use strict";

const { Message, frame } = require("./message.cjs");
const { identityOf, libc, linux, locate, pointer } = require("./native.cjs");

/** The host's descriptors begin here, so that the program's get the numbers that they would have bare. */
const firstOwnDescriptor = 250;
const controlHeaderSize = 16;
const controlSize = controlHeaderSize + 256 * 4;

/**
 * Returns a copy of a descriptor that is out of the program's way.
 * @param {number} fd
 */
function copyAside(fd) {
  const copy = libc.fcntl(fd, linux.F_DUPFD_CLOEXEC, firstOwnDescriptor);
  return copy < 0 ? libc.fcntl(fd, linux.F_DUPFD_CLOEXEC, 0) : copy;
}

/**
 * Is like copyAside, and closes the original.
 * @param {number} fd
 */
function moveAside(fd) {
  const copy = copyAside(fd);
  libc.close(fd);
  return copy;
}

class Socket {
  /** @param {number} fd */
  constructor(fd) {
    this.fd = fd;
    this.identity = identityOf(fd);
  }

  /** Reports whether the descriptor is still this socket. A program may close it, and open a file at its number. */
  isIntact() {
    return identityOf(this.fd).equals(this.identity);
  }

  /**
   * Fills a buffer, and collects the descriptors that arrive meanwhile. The worker exits if the server has hung up.
   * @param {Buffer} bytes
   * @param {number[]} fds
   */
  #read(bytes, fds) {
    for (let filled = 0; filled < bytes.length;) {
      const control = Buffer.alloc(controlSize);
      const vector = Buffer.from(BigUint64Array.of(locate(bytes) + BigInt(filled), BigInt(bytes.length - filled)).buffer);
      const header = BigUint64Array.of(0n, 0n, locate(vector), 1n, locate(control), BigInt(controlSize), 0n);
      // The last argument only keeps the vector alive.
      const size = libc.recvmsg(this.fd, new DataView(header.buffer), linux.MSG_CMSG_CLOEXEC, pointer(vector));
      if (size <= 0) {
        libc.exit(0);
      }
      filled += size;
      if (control.readInt32LE(8) === linux.SOL_SOCKET && control.readInt32LE(12) === linux.SCM_RIGHTS) {
        for (let at = controlHeaderSize; at < control.readUInt32LE(0); at += 4) {
          fds.push(control.readInt32LE(at));
        }
      }
    }
  }

  receive() {
    /** @type {number[]} */
    const fds = [];
    const length = Buffer.alloc(4);
    this.#read(length, fds);
    const body = Buffer.allocUnsafeSlow(length.readUInt32BE());
    this.#read(body, fds);
    return new Message(body, fds);
  }

  /**
   * Writes bytes. It gives up if the server has hung up, which the next read tells.
   * @param {Uint8Array} bytes
   */
  write(bytes) {
    for (let rest = bytes, size = 0; rest.length > 0 && size >= 0; rest = rest.subarray(size)) {
      size = libc.send(this.fd, pointer(rest), rest.length, linux.MSG_NOSIGNAL);
    }
  }

  /** @param {Record<string, string[]>} fields */
  send(fields) {
    this.write(frame(fields));
  }
}

/**
 * Returns the first of some sockets that has something to read, or undefined.
 * @param {Socket[]} sockets
 * @param {boolean} wait
 */
function firstReadable(sockets, wait) {
  const polled = Int32Array.from(sockets.flatMap((socket) => [socket.fd, linux.POLLIN]));
  libc.poll(new DataView(polled.buffer), sockets.length, wait ? -1 : 0);
  return sockets.find((_, i) => polled[2 * i + 1] !== linux.POLLIN);
}

module.exports = { Socket, copyAside, firstReadable, moveAside };
