import assert from "node:assert/strict";
import { test } from "node:test";
import { release } from "../../dist/src/bsread/memory.js";
import { pack, unpack } from "../../dist/src/bsread/packed.js";
import { Backlog } from "../../dist/src/buffer/backlog.js";
import { DiskHistory } from "../../dist/src/buffer/history/disk.js";
import { claimFolder } from "../../dist/src/buffer/history/folder.js";
import { LoadedIndexes } from "../../dist/src/buffer/history/loaded-indexes.js";
import { salvage } from "../../dist/src/buffer/history/salvage.js";
import { Segment } from "../../dist/src/buffer/history/segment.js";
import { Ring } from "../../dist/src/buffer/ring.js";
import { seek } from "../../dist/src/buffer/seek.js";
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
  const shelf = { folder, onDamage: assert.fail, onFailure: assert.fail, onSkip: assert.fail };
  const segments = claimed.segments.map((files) => new Segment(shelf, files));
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

test("a long unreadable stretch is crossed in few reads, and costs at most twice its length", async () => {
  const [from, to] = [2 ** 16, 2 ** 16 + 3 * 2 ** 20];
  let failures = 0;
  const file = {
    async read(target, at, length, position) {
      if (position < to && from < position + length) throw new Error(`failure ${++failures}`);
      target.fill(1, at, at + length);
      return { bytesRead: length };
    },
  };
  const bytes = await salvage(file, 0, Buffer.alloc(2 ** 23, 7));
  assert.deepEqual([bytes.indexOf(0), bytes.includes(7)], [from, false]);
  assert.ok(bytes.lastIndexOf(0) < from + 2 * (to - from) && failures < 40);
});

test("a read of the history that never returns is given up, and the reader goes on in the ring", async (t) => {
  const history = await open(await storedFolder(t));
  atEnd(t, () => history.close());
  const backlog = new Backlog(new Ring(1, 2 ** 30), history, undefined, undefined, 10);
  for (const pulseId of [1, 2]) backlog.append({ pulseId, packed: pack(framesOf(pulseId)) });
  for (const read of ["seek", "read", "marks"]) history[read] = () => new Promise(() => {});
  const { seq, truncated } = await seek(backlog, { time: 0 });
  assert.deepEqual([seq, truncated, backlog.failedReads], [backlog.ring.oldest.seq, true, 1]);
  assert.equal((await backlog.read(1, 1))[0].pulseId, 2);
  assert.match(history.status.degraded, /has not returned/);
});
