import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { FormatError } from "../../dist/src/bsread/channel.js";
import { pack, unpack } from "../../dist/src/bsread/packed.js";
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

test("a mutated data message is refused, or still agrees with its frame table", () => {
  const packed = pack(bulky(70_000)(1));
  const frames = encodeData({ seq: 3, boot: 1, malformed: 0, arrival: 2.5, packed }, null);
  assert.deepEqual(decodeData(frames, null), { seq: 3, boot: 1, malformed: 0, arrival: 2.5, packed });
  check(fc.nat(frames.length - 1), mutations, (at, mutate) => {
    try {
      assert.ok(unpack(decodeData(frames.with(at, mutate(frames[at])), null).packed).every(Buffer.isBuffer));
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
    }
  });
});

test("a mutated control message is refused, or keeps its type", () => {
  check(mutations, (mutate) => {
    assert.equal(parseRequest([mutate('{"type":"seek","from":{"pulse_id":5},"credit":100}')])?.type ?? "seek", "seek");
    assert.equal(parseAnswer([mutate('{"type":"clock","id":1,"time":5.5}')])?.type ?? "clock", "clock");
  });
});
