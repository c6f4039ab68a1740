import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { pack, unpack } from "../../dist/src/bsread/packed.js";
import { BufferLog } from "../../dist/src/buffer/buffer-log.js";
import { decodeBody, decodeHeader, encodeRecord, HEADER_BYTES } from "../../dist/src/buffer/history/record.js";
import { giveBack } from "../../dist/src/buffer/message-log.js";
import { Ring } from "../../dist/src/buffer/ring.js";
import { check, checkAsync, mutations, sample } from "../support/properties.js";
import { BASE, EMPTY, ids, message } from "../support/streams.js";

function logOf(pulseIds, length = 10_000) {
  const log = new BufferLog(new Ring(length, Number.POSITIVE_INFINITY), null);
  for (const pulseId of pulseIds) log.append({ pulseId, packed: pack([EMPTY, EMPTY]) });
  return log;
}

async function servedFrom(log, pulse_id) {
  const served = [];
  for (let { seq } = await log.seek({ pulse_id }); seq < log.end.seq; ) {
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

test("a seek serves all that the ring holds of the newest run's range, and little before it", async () => {
  // A rising run with gaps and repeats, and lone wild ids between its messages.
  const run = fc.array(fc.tuple(fc.constantFrom(0, 1, 1, 1, 5), fc.constantFrom(null, null, null, null, 7, 3 * BASE)), {
    minLength: 2,
    maxLength: 150,
    size: "max",
  });
  await checkAsync(
    run,
    fc.boolean(),
    fc.integer({ min: 1, max: 300 }),
    fc.nat(300),
    async (steps, restarted, length, offset) => {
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

test("stray ids from further back do not begin a run", async () => {
  for (const strays of [[150], [150, 151], [198, 199, 200], [150, 200], [100, 101]]) {
    const served = await servedFrom(logOf([...ids(100, 200), ...strays, ...ids(201, 250)]), 160);
    assert.deepEqual(served, [...ids(158, 200), ...strays, ...ids(201, 250)]);
  }
});

test("memory is reused, but never that of a message which is held or on loan", () => {
  const step = fc.record({
    size: fc.constantFrom(100, 60_000, 60_000, 60_000, 70_000),
    action: fc.constantFrom("keep", "keep", "lend", "give back", "refuse"),
  });
  const framesOf = (fill, size) => [EMPTY, EMPTY, Buffer.alloc(size, fill), Buffer.alloc(size, fill)];
  for (const [index, steps] of sample(fc.array(step, { minLength: 250, maxLength: 250 }), 12).entries()) {
    const log = new BufferLog(new Ring(1 + 3 * index, Number.POSITIVE_INFINITY), null);
    const lent = [];
    const blocks = [];
    for (const [pulseId, { size, action }] of steps.entries()) {
      const packed = log.pool.pack(framesOf(pulseId, size));
      if (action === "refuse") log.pool.recycle(packed);
      else log.append({ pulseId, packed });
      if (packed.length > 2) blocks.push(packed[2].buffer);
      if (action === "lend") lent.push(log.peek(log.oldest));
      if (action === "give back" && lent.length > 0) giveBack(lent.shift());
      for (const entry of [log.ring.oldest, lent[0], lent.at(-1)].filter(Boolean)) {
        assert.ok(unpack(entry.packed)[3].equals(framesOf(entry.pulseId, steps[entry.pulseId].size)[3]));
      }
    }
    assert.ok(new Set(blocks).size < blocks.length);
  }
});

test("refused messages take no room between the sound ones", () => {
  const { pool } = logOf([]);
  const frames = () => [Buffer.alloc(100_000), EMPTY];
  const [before] = pool.pack(frames());
  for (let count = 0; count < 50; count++) pool.recycle(pool.pack(frames()));
  const [after] = pool.pack(frames());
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
    run: 1,
    high: BASE,
    loans: 1,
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
