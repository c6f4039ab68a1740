import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { FormatError } from "../../dist/src/bsread/channel.js";
import { checkPacked, pack, unpack } from "../../dist/src/bsread/packed.js";
import { Slicer } from "../../dist/src/bsread/slicer.js";
import { channelsAt } from "../../dist/src/buffer/outputs/stretches.js";
import { BundleDecoder, BundleEncoder } from "../../dist/src/transport/bundle.js";
import { check, mutations } from "../support/properties.js";
import { EMPTY, ids, message } from "../support/streams.js";

const sent = ids(1, 4).map((id) =>
  message(id, [
    { name: "LEFT OUT", value: Float64Array.of(id) },
    { name: "TEXT", type: "string", value: "x".repeat(30 * id) },
    { name: "IMAGE", type: "uint8", shape: [70_000], value: id === 2 ? null : Buffer.alloc(70_000, id) },
  ]),
);

function framesOfBundle() {
  const rows = sent.map((frames, seq) => ({
    seq,
    boot: 0,
    malformed: 0,
    arrival: 1,
    pulseId: 1,
    packed: pack(frames),
  }));
  const limits = { rows: 10, bytes: 2 ** 20, timestamps: true, checksums: false };
  const slice = new Slicer().slice(rows, (name) => name !== "LEFT OUT", limits);
  return new BundleEncoder().encode({ slice, from: 0, flags: new Uint8Array(4), ...channelsAt(slice, 0) }).frames;
}

function messagesIn(frames) {
  const bundle = new BundleDecoder().decode(frames);
  return Array.from({ length: bundle.length }, () => bundle.next().message);
}

test("a bundle gives the chosen frames back, and a damaged one is refused unless its tables still add up", () => {
  const frames = framesOfBundle();
  assert.deepEqual(
    messagesIn(frames).map(({ packed }) => unpack(packed)),
    sent.map((each) => [EMPTY, EMPTY, ...each.slice(4)]),
  );
  const seen = { read: 0, refused: 0 };
  check(fc.nat(frames.length - 1), mutations, (at, mutate) => {
    const changed = frames.with(at, at === 0 ? Buffer.concat([mutate(frames[0])], 24) : mutate(frames[at]));
    let messages;
    try {
      messages = messagesIn(changed);
    } catch (error) {
      assert.ok(error instanceof FormatError, error);
    }
    for (const { packed, channels } of messages ?? []) {
      checkPacked(packed);
      assert.equal(unpack(packed).length, 2 + 2 * channels.length);
    }
    seen[messages ? "read" : "refused"]++;
  });
  assert.ok(seen.read > 50 && seen.refused > 50);
});
