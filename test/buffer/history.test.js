import assert from "node:assert/strict";
import { test } from "node:test";
import { release } from "../../dist/src/bsread/memory.js";
import { pack, unpack } from "../../dist/src/bsread/packed.js";
import { DiskHistory } from "../../dist/src/buffer/history/disk.js";
import { claimFolder } from "../../dist/src/buffer/history/folder.js";
import { LoadedIndexes } from "../../dist/src/buffer/history/loaded-indexes.js";
import { Segment } from "../../dist/src/buffer/history/segment.js";
import { createLog } from "../../dist/src/system/log.js";
import { atEnd, scratch } from "../support/processes.js";
import { BASE, ids } from "../support/streams.js";

const COUNT = 60;
const framesOf = (seq) => [Buffer.from(`header ${seq}`), Buffer.alloc(100_000 + seq, seq)];

const log = createLog("ERROR");
const open = (folder) => DiskHistory.open(folder, { bytes: 2 ** 30, ageMs: 1e9 }, log);

/** Each opening of a history begins a new segment. */
async function storedFolder(t, perSegment = COUNT) {
  const folder = scratch(t);
  for (let first = 1; first <= COUNT; first += perSegment) {
    const history = await open(folder);
    for (const seq of ids(first, first + perSegment - 1)) {
      const packed = pack(framesOf(seq));
      history.append({ seq, boot: 1, malformed: 0, arrival: Date.now(), pulseId: BASE + seq, packed });
    }
    await history.close();
  }
  return folder;
}

test("the history reads into memory that has been released, and never into a message that is still held", async (t) => {
  const history = await open(await storedFolder(t));
  atEnd(t, () => history.close());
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

test("the eight indexes that were used last stay loaded for ten seconds, and one that has gone is loaded again", async (t) => {
  const folder = await storedFolder(t, COUNT / 10);
  const claimed = await claimFolder(folder);
  atEnd(t, claimed.release);
  const segments = claimed.segments.map((files) => new Segment(folder, files, assert.fail));
  const indexes = new LoadedIndexes();
  const loaded = () => ids(0, 9).filter((index) => segments[index].headers !== null);
  for (const [index, segment] of segments.entries()) {
    await segment.load();
    indexes.use(segment, 1000 * index);
  }
  assert.deepEqual(loaded(), ids(2, 9));

  indexes.use(segments[2], 9500);
  indexes.passTime(17_000);
  assert.deepEqual(loaded(), [2, 8, 9]);
  indexes.passTime(19_500);
  assert.deepEqual(loaded(), []);

  const [{ packed }] = await segments[0].read(2, 1);
  assert.deepEqual(unpack(packed), framesOf(2));
});
