// Tests of the parts of the host that need no native code.
"use strict";

const assert = require("node:assert/strict");
const { EventEmitter } = require("node:events");
const { test } = require("node:test");
const { Store } = require("../host/code.cjs");
const { beforeExitEvent } = require("../host/ending.cjs");
const { Message, frame } = require("../host/message.cjs");
const { need } = require("../host/missing.cjs");
const { withoutOwnFrames } = require("../host/traces.cjs");

test("a message keeps empty values, their order and their bytes", () => {
  const message = new Message(Buffer.concat([frame({ a: ["é", "", "x=y"] }).subarray(4), Buffer.from("b=\xff\0", "latin1")]), []);
  assert.deepEqual(message.texts("a"), ["é", "", "x=y"]);
  assert.deepEqual([...message.bytes("b")], [255, 0]);
  assert.deepEqual(message.texts("none"), []);
});

function storeOf(texts, isUsable = () => true) {
  const profile = {
    renew: false,
    read: (name) => texts[name] && { source: texts[name], cache: Buffer.alloc(1) },
    report: (used, learnt) => Object.assign(profile, { used, learnt: [...learnt.keys()] }),
  };
  return { profile, store: new Store(profile, { kind: (_, { source }) => ({ source }) }, isUsable) };
}

test("prepared code is given out only for its very text, and once", () => {
  const name = Store.nameOf(["kind", "a.js"], "one");
  const { store } = storeOf({ [name]: "one" });
  store.prepare(name);
  assert.equal(store.take(name, "two"), undefined);
  assert.deepEqual(store.take(name, "one"), { source: "one" });
  assert.notEqual(store.take(name, "one"), store.take(name, "one"));
  assert.equal(storeOf({ [name]: "one" }, () => false).store.take(name, "one"), undefined);
});

test("a call reports the texts that were new, unless UTF-8 would change them", () => {
  const { profile, store } = storeOf({});
  for (const [name, source, wasPrepared] of [["new", "a", false], ["known", "b", true], ["surrogate", "\ud800", false]]) {
    store.learn(name, source, wasPrepared, () => Buffer.alloc(1));
  }
  store.report();
  assert.deepEqual(profile.learnt, ["new"]);
});

test("the exit is noticed once, with or without listeners, and is no listener itself", () => {
  for (const listeners of [0, 1, 2]) {
    const emitter = new EventEmitter().on("other", () => {});
    const seen = [];
    beforeExitEvent(emitter, () => seen.push("host"));
    for (let i = 0; i < listeners; i++) {
      emitter.on("exit", () => seen.push(i));
    }
    assert.equal(emitter.listenerCount("exit"), listeners);
    emitter._exiting = true;
    emitter.emit("exit");
    assert.deepEqual(seen, ["host", 0, 1].slice(0, listeners + 1));
  }
});

test("a trace begins with the caller of the stand-in, after its line of source", () => {
  const keys = { arrow: Symbol(), decorated: Symbol() };
  const compile = withoutOwnFrames(keys, () => {
    throw Object.assign(new SyntaxError("bad"), { [keys.arrow]: "a.js:1\n", [keys.decorated]: true });
  });
  assert.throws(function caller() { compile(); }, ({ stack }) => /^a.js:1\n\nSyntaxError: bad\n {4}at caller /.test(stack));
});

test("a missing name is named", () => {
  assert.throws(() => need({}, "compileFunction"), /lacks compileFunction/);
});
