import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { cpSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, utimesSync, writeFileSync } from "node:fs";
import { constants } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";
import fc from "fast-check";
import { release } from "../../dist/src/bsread/memory.js";
import { Backlog } from "../../dist/src/buffer/backlog.js";
import { DiskHistory } from "../../dist/src/buffer/history/disk.js";
import { claimFolder } from "../../dist/src/buffer/history/folder.js";
import { seal } from "../../dist/src/buffer/history/sealed/seal.js";
import { Segment } from "../../dist/src/buffer/history/segment.js";
import { SegmentWriter } from "../../dist/src/buffer/history/segment-writer.js";
import { Ring } from "../../dist/src/buffer/ring.js";
import { faultyDisk } from "../support/disk.js";
import { scratch, until } from "../support/processes.js";
import { checkAsyncFewer } from "../support/properties.js";
import { asked, checkSlice, shapes, streamOf } from "../support/shapes.js";

const log = { warnSometimes() {} };
const open = (folder, bytes = 2 ** 30) => DiskHistory.open(folder, { bytes, ageMs: 1e9 }, log);
const named = (folder, ending) => readdirSync(folder).filter((name) => name.endsWith(ending));
const LIMITS = { rows: 4096, bytes: 2 ** 22, timestamps: true, checksums: true };

const plain = (rows, values = ["noisy", "counter", "slow"]) =>
  streamOf({
    headers: [values.map((value, index) => ({ name: "ABC"[index], type: "float64", value, stamp: "own" }))],
    compression: "none",
    stay: 1,
    odds: 2 ** 31,
    timed: true,
    rows,
    seed: 1,
  });

async function storeRows(folder, sent) {
  const segment = new Segment({ folder }, { seq: sent[0].mark.seq, size: 0, indexBytes: 0, writtenAt: 0 });
  const writer = await SegmentWriter.create(segment);
  await writer.append(sent.map(({ entry }) => entry));
  await writer.close();
  const { seq, size, indexBytes, writtenAt } = segment;
  return { seq, size, indexBytes, writtenAt };
}

async function withHistory(folder, use, bytes = undefined) {
  const history = await open(folder, bytes);
  try {
    return await use(history, new Backlog(new Ring(1, 1), history));
  } finally {
    await history.close();
  }
}

/** The seqs that it gives, each checked against what was sent. */
async function readAll(history, sent, bytes = 2 ** 22, from = 0) {
  const bySeq = new Map(sent.map(({ mark, entry }) => [mark.seq, { mark, entry }]));
  const seqs = [];
  for (let batch = await history.read(from, bytes); batch.length > 0; ) {
    for (const { seq, boot, malformed, arrival, pulseId, packed } of batch) {
      assert.deepEqual({ seq, boot, malformed, arrival, pulseId }, bySeq.get(seq).mark);
      assert.deepEqual(packed, bySeq.get(seq).entry.packed);
      release(packed);
      seqs.push(seq);
    }
    batch = await history.read(seqs.at(-1) + 1, bytes);
  }
  return seqs;
}

async function sliceAll(backlog, sent, picks, limits = LIMITS) {
  const seqs = [];
  for (let slice = await backlog.slice(0, picks, limits); slice; ) {
    assert.ok(slice.length <= limits.rows);
    checkSlice(slice, sent.slice(sent.findIndex(({ mark }) => mark.seq === slice.seq[0])), picks, limits);
    seqs.push(...slice.seq);
    release(slice.held);
    slice = await backlog.slice(seqs.at(-1) + 1, picks, limits);
  }
  return seqs;
}

const seqsOf = (sent) => sent.map(({ mark }) => mark.seq);

test("a stream of any shape is sealed, and gives the same bytes back, whole and in slices", async (t) => {
  const folder = join(scratch(t), "history");
  const rows = fc.oneof({ arbitrary: fc.integer({ min: 60, max: 127 }), weight: 9 }, fc.constantFrom(1024, 1100));
  await checkAsyncFewer(20, shapes(rows), asked, fc.nat(), async (shape, { picks, limits }, nth) => {
    rmSync(folder, { recursive: true, force: true });
    (await claimFolder(folder)).release();
    const sent = streamOf(shape);
    assert.ok(await seal(folder, await storeRows(folder, sent)));
    await withHistory(folder, async (history, backlog) => {
      assert.deepEqual(named(folder, ".seg"), []);
      assert.deepEqual(await readAll(history, sent, 4 * limits.bytes), seqsOf(sent));
      assert.deepEqual(await sliceAll(backlog, sent, picks, limits), seqsOf(sent));
      const { mark } = sent[nth % sent.length];
      assert.deepEqual(await history.seek(({ arrival }) => arrival >= mark.arrival), mark);
      assert.deepEqual((await history.marks(mark.seq))[0], mark);
      assert.deepEqual([history.newest, history.oldest], [sent.at(-1).mark, sent[0].mark]);
      assert.equal(history.status.damaged, 0);
    });
  });
});

test("damage anywhere costs at most the block that it hits, and is reported", async (t) => {
  const folder = scratch(t);
  const sent = plain(2100);
  await seal(folder, await storeRows(folder, sent));
  const path = join(folder, named(folder, ".col")[0]);
  const sound = readFileSync(path);
  const blocks = [0, 1, 2].map((block) => seqsOf(sent).slice(1024 * block, 1024 * (block + 1)));
  const starts = [0, 1, 2].map((block) => sound.readDoubleLE(28 + 32 * block));
  const lastChunk = starts[2] - 1;
  const places = [5, starts[0], starts[1] + 9, (starts[1] + starts[2]) >> 1, lastChunk, sound.length - 2049];
  for (const at of places) {
    writeFileSync(path, sound.with(at, sound[at] ^ 4));
    const hit = starts.findLastIndex((start) => start <= at);
    await withHistory(folder, async (history, backlog) => {
      assert.deepEqual(await readAll(history, sent), blocks.filter((_, block) => block !== hit).flat());
      assert.equal(history.status.damaged, 1);
      // The other channels of that block are still there.
      if (at === lastChunk) assert.deepEqual(await sliceAll(backlog, sent, (name) => name === "A"), blocks.flat());
      if (at === lastChunk)
        assert.deepEqual(await sliceAll(backlog, sent, (name) => name === "C"), [...blocks[0], ...blocks[2]]);
    });
  }
  writeFileSync(path, sound);
  truncateSync(path, starts[2] + 10);
  await withHistory(folder, async (history) => {
    assert.deepEqual(await readAll(history, sent), [...blocks[0], ...blocks[1]]);
    assert.equal(history.status.damaged, 1);
  });
});

test("a segment with a damaged record stays as rows", async (t) => {
  const folder = scratch(t);
  const files = await storeRows(folder, plain(300));
  const path = join(folder, named(folder, ".seg")[0]);
  const bytes = readFileSync(path);
  for (const at of [500, bytes.length - 1]) {
    writeFileSync(path, bytes.with(at, bytes[at] ^ 1));
    assert.equal(await seal(folder, files), null);
    assert.equal(readdirSync(folder).length, 2);
  }
});

/** Seals in a process with a faulty disk. */
function sealWith(faults, folder, files) {
  const module = import.meta.resolve("../../dist/src/buffer/history/sealed/seal.js");
  const code = `import("${module}").then(({ seal }) => seal(...${JSON.stringify([folder, files])}))`;
  return promisify(execFile)(process.execPath, ["-e", code], faultyDisk(folder, faults));
}

test("a kill at any moment of sealing loses nothing, and the next start finishes the work", async (t) => {
  const [folder, snapshots] = [scratch(t), scratch(t)];
  const sent = plain(1100);
  (await claimFolder(folder)).release();
  await sealWith({ snapshots }, folder, await storeRows(folder, sent));
  cpSync(folder, join(snapshots, "sealed"), { recursive: true });
  rmSync(join(folder, named(folder, ".idx")[0]));
  const moments = [...readdirSync(snapshots).map((name) => join(snapshots, name)), folder];
  assert.ok(moments.length > 8);
  for (const moment of moments) {
    // A release that knows only rows would pass over a sealed file in silence.
    if (named(moment, ".col").length > 0) assert.match(readFileSync(join(moment, "FORMAT"), "utf8"), /history 2/);
    await withHistory(moment, async (history) => {
      assert.deepEqual(await readAll(history, sent), seqsOf(sent));
      if (moment === moments[1]) await until(() => readdirSync(moment).join() === "0000000000001001.col,FORMAT");
      assert.equal(history.status.damaged, 0);
    });
    assert.deepEqual(named(moment, ".col.new"), []);
  }
});

test("a disk that is full at any moment of sealing leaves the rows as they were", async (t) => {
  const folder = scratch(t);
  const files = await storeRows(folder, plain(200));
  const contents = () => named(folder, "").map((name) => name !== "FORMAT" && [name, readFileSync(join(folder, name))]);
  const before = contents();
  for (let at = 1; ; at++) {
    const fail = { calls: ["write", "fsync"], at, errno: constants.errno.ENOSPC, lasting: true };
    const error = await sealWith({ fail }, folder, files).then(
      () => null,
      ({ stderr }) => stderr,
    );
    if (!error) return assert.ok(at > 5);
    assert.match(error, /ENOSPC/);
    assert.deepEqual(contents().filter(Boolean), before);
  }
});

test("a reader misses nothing of a segment that is sealed while it waits for the disk", async (t) => {
  const sent = plain(300);
  const questions = {
    read: async (history) => (await history.read(0, 1))[0].seq,
    marks: async (history) => (await history.marks(0))[0].seq,
    seek: async (history) => (await history.seek(() => true)).seq,
  };
  const folder = scratch(t);
  await storeRows(folder, sent);
  for (const name of Object.keys(questions)) {
    const real = Segment.prototype[name];
    t.mock.method(Segment.prototype, name, async function (...args) {
      await until(() => named(folder, ".seg").length === 0);
      this.headers = null;
      return real.apply(this, args);
    });
  }
  await withHistory(folder, async (history) => {
    const answers = await Promise.all(Object.values(questions).map((question) => question(history)));
    assert.deepEqual(answers, Array(3).fill(sent[0].mark.seq));
  });
});

test("the bounds hold while both forms exist, and a reader goes on through sealing and deleting", async (t) => {
  const [folder, bound] = [scratch(t), 3 * 2 ** 20];
  const sent = plain(5000, ["noisy", "waveform"]);
  const sizeOf = (name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0;
  const use = async (history) => {
    for (let end = 200; end <= sent.length; end += 200) {
      for (const { entry } of sent.slice(end - 200, end)) history.append(entry);
      const recent = sent.slice(Math.max(0, end - 400), end);
      assert.deepEqual(await readAll(history, recent, 2 ** 22, recent[0].mark.seq), seqsOf(recent));
      await until(() => {
        assert.ok(named(folder, "").reduce((sum, name) => sum + sizeOf(name), 0) <= bound);
        return history.backlog.length === 0 && named(folder, ".seg").length <= 1;
      });
    }
    assert.ok(history.oldest.seq > sent[0].mark.seq && named(folder, ".col").length > 8);
    assert.equal(history.status.damaged, 0);
  };
  await withHistory(folder, use, bound);
});

test("a camera's segment stays as rows, and its scalars are read without its images", async (t) => {
  const folder = scratch(t);
  const sent = plain(130, ["noisy", "image", "text"]);
  await storeRows(folder, sent);
  const path = join(folder, named(folder, ".seg")[0]);
  const bytes = readFileSync(path);
  for (const at of [bytes.length - 100, bytes.indexOf(sent[70].frames[0])]) bytes[at] ^= 1;
  writeFileSync(path, bytes);
  const sound = seqsOf(sent.toSpliced(70, 1));
  const limits = { ...LIMITS, checksums: false };
  await withHistory(folder, async (history, backlog) => {
    assert.deepEqual(await sliceAll(backlog, sent, (name) => name !== "B", limits), sound);
    assert.equal(history.status.damaged, 1);
    assert.deepEqual(await sliceAll(backlog, sent, (name) => name === "B", limits), sound.slice(0, -1));
    assert.deepEqual(await sliceAll(backlog, sent, (name) => name === "A"), sound.slice(0, -1));
    assert.equal(history.segments.sealer.worker, null);
  });
});

test("rows of any shape give their slices too", async (t) => {
  const folder = join(scratch(t), "history");
  await checkAsyncFewer(20, shapes(fc.integer({ min: 1, max: 80 })), asked, async (shape, { picks, limits }) => {
    rmSync(folder, { recursive: true, force: true });
    (await claimFolder(folder)).release();
    const sent = streamOf(shape);
    await storeRows(folder, sent);
    await withHistory(folder, async (_, backlog) =>
      assert.deepEqual(await sliceAll(backlog, sent, picks, limits), seqsOf(sent)),
    );
  });
});

test("a sealed segment is as old as its rows were", async (t) => {
  const folder = scratch(t);
  const files = await storeRows(folder, plain(200));
  utimesSync(join(folder, named(folder, ".seg")[0]), 1000, 1000);
  await seal(folder, files);
  assert.equal(statSync(join(folder, named(folder, ".col")[0])).mtimeMs, 1e6);
});
