import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { hold, MessageMemory, release } from "../../dist/src/bsread/memory.js";
import { pack } from "../../dist/src/bsread/packed.js";
import { Backlog } from "../../dist/src/buffer/backlog.js";
import { decodeBody, decodeHeader, encodeRecord, HEADER_BYTES } from "../../dist/src/buffer/history/record.js";
import { Ring } from "../../dist/src/buffer/ring.js";
import { seek } from "../../dist/src/buffer/seek.js";
import { check, checkAsync, mutations, sample } from "../support/properties.js";
import { BASE, EMPTY, ids, message } from "../support/streams.js";

function logOf(pulseIds, length = 10_000) {
  const log = new Backlog(new Ring(length, Number.POSITIVE_INFINITY), null);
  for (const pulseId of pulseIds) log.append({ pulseId, packed: pack([EMPTY, EMPTY]) });
  log.chronicle.passTime(log.now() + 60_000, log.oldest);
  return log;
}

async function servedFrom(log, pulse_id) {
  const served = [];
  for (let { seq } = await seek(log, { pulse_id }); seq < log.end.seq; ) {
    const batch = await log.read(seq, 100);
    served.push(...batch.map(({ pulseId }) => pulseId));
    seq = batch.at(-1).seq + 1;
  }
  return served;
}

test("the ring holds the longest tail that fits its bounds", () => {
  check(
    fc.array(fc.nat(3000), { maxLength: 80, size: "max" }),
    fc.integer({ min: 1, max: 50 }),
    fc.nat(60_000),
    (sizes, length, bytes) => {
      const ring = new Ring(length, bytes);
      const header = Buffer.alloc(500);
      const costOf = (entries) => entries.reduce((sum, { size }) => sum + 416 + size, header.length);
      const model = [];
      for (const [seq, size] of sizes.entries()) {
        ring.append({ seq, packed: pack([EMPTY, header, Buffer.alloc(size)]) });
        model.push({ seq, size });
        while (model.length > 1 && (model.length > length || costOf(model) > bytes)) model.shift();
        assert.deepEqual(
          [ring.length, ring.bytes, ring.from(0).seq, ring.newest.seq],
          [model.length, costOf(model), model[0].seq, seq],
        );
      }
    },
  );
});

test("a seek serves all that the ring holds of the newest epoch's range, and little before it", async () => {
  // A rising run with gaps and repeats, and lone wild ids between its messages.
  const run = fc.array(fc.tuple(fc.constantFrom(0, 1, 1, 1, 5), fc.constantFrom(null, null, null, null, 7, 3 * BASE)), {
    minLength: 6,
    maxLength: 150,
    size: "max",
  });
  await checkAsync(
    run,
    fc.boolean(),
    fc.integer({ min: 1, max: 300 }),
    fc.nat(300),
    async (steps, restarted, length, offset) => {
      fc.pre(steps[1][0] > 0);
      let id = BASE;
      const newest = steps.flatMap(([step, wild]) => {
        id += step;
        return wild === null ? [id] : [id, wild];
      });
      const log = logOf([...(restarted ? ids(BASE, BASE + 900) : []), ...newest], length);
      const held = newest.slice(-length);
      const first = held.findIndex((each) => each >= BASE + offset && each < 2 * BASE);
      const wanted = first < 0 ? [] : held.slice(first);
      const served = await servedFrom(log, BASE + offset);
      assert.deepEqual(served, held.slice(held.length - served.length));
      assert.ok(served.length >= wanted.length && served.length <= wanted.length + 32);
    },
  );
});

test("stray ids from further back do not begin an epoch", async () => {
  for (const strays of [[150], [150, 151], [198, 199, 200], [150, 200], [100, 101]]) {
    const served = await servedFrom(logOf([...ids(100, 200), ...strays, ...ids(201, 250)]), 160);
    assert.deepEqual(served, [...ids(158, 200), ...strays, ...ids(201, 250)]);
  }
});

test("strays after a range, however many, do not hide it", async () => {
  for (const strays of [[BASE + 5000], new Array(16).fill(0), ids(BASE + 1e9, BASE + 1e9 + 700), ids(0, 700)]) {
    for (const after of [[], ids(BASE + 100, BASE + 120)]) {
      const served = await servedFrom(logOf([...ids(BASE, BASE + 99), ...strays, ...after]), BASE + 10);
      assert.deepEqual(served.slice(0, 92), ids(BASE + 8, BASE + 99));
    }
  }
});

test("strays that were believed for their length are known for what they are once the ids come back", () => {
  const log = logOf([...ids(BASE, BASE + 99), ...ids(BASE + 5000, BASE + 5099)]);
  const { legs } = log.chronicle;
  const seqs = [99, 100, 199].map((offset) => log.end.boot + offset);
  assert.deepEqual(
    seqs.map((seq) => legs.isStray(seq)),
    [false, false, false],
  );
  for (const pulseId of ids(BASE + 200, BASE + 220)) log.append({ pulseId, packed: pack([EMPTY, EMPTY]) });
  log.chronicle.passTime(log.now() + 60_000, log.oldest);
  assert.deepEqual(
    seqs.map((seq) => legs.isStray(seq)),
    [false, true, true],
  );
});

test("memory is reused, but never that of a message which is held", () => {
  const step = fc.record({
    size: fc.constantFrom(100, 60_000, 60_000, 60_000, 200_000),
    action: fc.constantFrom("keep", "keep", "lend", "give back", "refuse"),
  });
  for (const [index, steps] of sample(fc.array(step, { minLength: 250, maxLength: 250 }), 12).entries()) {
    const log = new Backlog(new Ring(1 + 3 * index, Number.POSITIVE_INFINITY), null);
    const memory = new MessageMemory();
    const lent = [];
    const blocks = [];
    for (const [pulseId, { size, action }] of steps.entries()) {
      const packed = [memory.allocate(size).fill(pulseId), EMPTY];
      if (action === "refuse") memory.refuse(packed);
      else log.append({ pulseId, packed });
      if (size === 200_000) blocks.push(packed[0].buffer);
      if (action === "lend") hold(lent[lent.push(log.ring.oldest) - 1].packed);
      if (action === "give back" && lent.length > 0) release(lent.shift().packed);
      for (const entry of [log.ring.oldest, lent[0], lent.at(-1)].filter(Boolean)) {
        assert.ok(entry.packed[0].equals(Buffer.alloc(steps[entry.pulseId].size, entry.pulseId)));
      }
    }
    assert.ok(new Set(blocks).size < blocks.length);
  }
});

test("refused messages take no room between the sound ones", () => {
  const memory = new MessageMemory();
  const before = memory.allocate(100_000);
  for (let count = 0; count < 50; count++) memory.refuse([memory.allocate(100_000)]);
  const after = memory.allocate(100_000);
  assert.ok(after.buffer === before.buffer && after.byteOffset === before.length);
});

test("a history record comes back as it was, or not at all", () => {
  const channels = ids(1, 100).map((index) => ({ name: `C${index}`, value: Float64Array.of(index) }));
  const entry = {
    seq: 5,
    boot: 1,
    malformed: 2,
    arrival: 3.5,
    pulseId: BASE,
    packed: pack(message(BASE, channels)),
  };
  const sound = Buffer.concat(encodeRecord(entry, 0).pieces);
  const decode = (bytes) => {
    const header = decodeHeader(bytes, 0);
    return header && decodeBody(header, bytes.subarray(HEADER_BYTES));
  };
  assert.deepEqual(decode(sound), { ...decode(sound), ...entry });
  check(mutations, (mutate) => {
    const bytes = mutate(sound);
    assert.equal(decode(bytes) === null, !bytes.equals(sound));
  });
});

test("a seek tells which ids of the epoch are held", async () => {
  const holds = async (log, target) => (await seek(log, target)).lead_in.holds;
  assert.deepEqual(await holds(logOf(ids(1, 500), 100), { pulse_id: 7 }), { first: 401, last: 500 });
  assert.deepEqual(await holds(logOf([...ids(1, 900), ...ids(5, 700)]), { pulse_id: 7 }), { first: 5, last: 700 });
  assert.deepEqual(await holds(logOf([...ids(1, 50), 0, ...ids(51, 99)]), { time: 0 }), { first: 1, last: 99 });
  assert.equal(await holds(logOf([]), { time: 0 }), undefined);
});
