import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { FormatError } from "../../dist/src/bsread/channel.js";
import { pack } from "../../dist/src/bsread/packed.js";
import { parseAddress } from "../../dist/src/transport/address.js";
import { decodeData, encodeData, parseAnswer, parseRequest } from "../../dist/src/transport/replay-protocol.js";
import { check, mutations } from "../support/properties.js";
import { bulky } from "../support/streams.js";

test("addresses work as people type them", () => {
  const typed = {
    "ioc:9999": "tcp://ioc:9999",
    " TCP://ioc.psi.ch:9999/ ": "tcp://ioc.psi.ch:9999",
    "[::1]:80": "tcp://[::1]:80",
    "ipc:///tmp/s": "ipc:///tmp/s",
  };
  for (const [text, url] of Object.entries(typed)) assert.equal(parseAddress(text).url, url);
});

test("a bad address gets a message that names the cause", () => {
  const typed = {
    ioc: /expected host:port/,
    "ioc:": /port must be/,
    "ioc:99999": /port must be/,
    "::1:80": /needs brackets/,
    "tcp://*:80": /name the host/,
    "http://ioc:80": /not http/,
    "a b:80": /neither a host/,
    "1.2.3:80": /neither a host/,
    "tcp:/ioc:80": /expected host:port/,
  };
  for (const [text, cause] of Object.entries(typed)) assert.throws(() => parseAddress(text), cause, text);
});

test("a mutated data message is read exactly when its envelope and its frame table still add up", () => {
  const data = {
    seq: 3,
    boot: 1,
    malformed: 0,
    arrival: 2.5,
    flags: 2,
    checksum: 77,
    packed: pack(bulky(70_000)(1)),
  };
  const frames = encodeData(data, null);
  assert.deepEqual(decodeData(frames, null), data);
  const tableBytes = 4 + 4 * 4;
  const seen = { read: 0, refused: 0 };
  check(fc.integer({ min: 1, max: frames.length - 1 }), mutations, (at, mutate) => {
    const changed = mutate(frames[at]);
    const decode = () => decodeData(frames.with(at, changed), null);
    const sameTable = at > 1 || changed.subarray(0, tableBytes).equals(frames[1].subarray(0, tableBytes));
    const sound = sameTable && changed.length === frames[at].length;
    if (sound) assert.deepEqual(decode().packed, data.packed.with(at - 1, changed));
    else assert.throws(decode, FormatError);
    seen[sound ? "read" : "refused"]++;
  });
  assert.ok(seen.read > 50 && seen.refused > 50);
  assert.throws(() => decodeData(frames.with(0, frames[0].subarray(1)), null), /wrong length/);
  assert.throws(() => decodeData(encodeData({ ...data, seq: 0.5 }, null), null), /damaged/);
});

test("a control message is read exactly when each of its fields is right", () => {
  const isCount = (value) => Number.isSafeInteger(value) && value >= 0;
  const asFrames = (control) => [Buffer.from(JSON.stringify(control))];
  check(fc.oneof(fc.nat(), fc.jsonValue()), (generated) => {
    const value = JSON.parse(JSON.stringify(generated));
    const seek = { type: "seek", from: { pulse_id: value }, credit: 100 };
    assert.deepEqual(parseRequest(asFrames(seek)), isCount(value) ? seek : null);
    const clock = { type: "clock", id: 1, time: value };
    assert.deepEqual(parseAnswer(asFrames(clock)), typeof value === "number" ? clock : null);
  });
  for (const frames of [
    [Buffer.from("{")],
    asFrames({ type: "pong" }),
    [...asFrames({ type: "ping" }), Buffer.alloc(0)],
  ]) {
    assert.equal(parseRequest(frames), null);
  }
});
