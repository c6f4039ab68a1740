import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { freePort } from "../support/processes.js";
import { sample } from "../support/properties.js";
import { peer } from "../support/python.js";
import { capture, fixture } from "../support/streams.js";
import { recordWire, takeIn } from "../support/wire.js";

test("pyzmq's bytes give pyzmq's frames, wherever they are split", async (t) => {
  const port = await freePort();
  const tap = await recordWire(t, port);
  const [theirs] = await Promise.all([
    peer(t, "receive", tap.address, capture("plain").length),
    peer(t, "send", port, fixture("plain.jsonl")),
  ]);
  for (const sizes of sample(fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 1 }), 40)) {
    const ours = takeIn(tap.bytes(), sizes).map((frames) => frames.map((frame) => frame.toString("base64")));
    assert.deepEqual(ours, theirs);
  }
});
