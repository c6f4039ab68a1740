import assert from "node:assert/strict";
import { test } from "node:test";
import { release } from "../../dist/src/bsread/memory.js";
import { pack, unpack } from "../../dist/src/bsread/packed.js";
import { DiskHistory } from "../../dist/src/buffer/history/disk.js";
import { createLog } from "../../dist/src/system/log.js";
import { atEnd, scratch } from "../support/processes.js";
import { BASE, ids } from "../support/streams.js";

const COUNT = 60;
const framesOf = (seq) => [Buffer.from(`header ${seq}`), Buffer.alloc(100_000 + seq, seq)];

/** Opened a second time, so that all its messages come from the disk. */
async function storedHistory(t) {
  const folder = scratch(t);
  const open = () => DiskHistory.open(folder, { bytes: 2 ** 30, ageMs: 1e9 }, createLog("ERROR"));
  const first = await open();
  for (const seq of ids(1, COUNT)) {
    first.append({ seq, boot: 1, malformed: 0, arrival: Date.now(), pulseId: BASE + seq, packed: pack(framesOf(seq)) });
  }
  await first.close();
  const history = await open();
  atEnd(t, () => history.close());
  return history;
}

test("the history reads into memory that has been released, and never into a message that is still held", async (t) => {
  const history = await storedHistory(t);
  const [kept, ...neighbours] = await history.read(1, 2 ** 22);
  for (const { packed } of neighbours) release(packed);

  const blocks = new Set();
  for (let seq = 2; seq <= COUNT; ) {
    for (const { packed } of await history.read(seq, 2 ** 22)) {
      assert.deepEqual(unpack(packed), framesOf(seq++));
      blocks.add(packed[1].buffer);
      release(packed);
    }
  }
  assert.equal(blocks.size, 1);
  assert.deepEqual(unpack(kept.packed), framesOf(1));
});
