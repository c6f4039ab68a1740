// Streams of any shape, and the check of a slice against the frames that were sent.
import assert from "node:assert/strict";
import fc from "fast-check";
import { compress } from "../../dist/src/bsread/codec.js";
import { checksumOf, pack, unpack } from "../../dist/src/bsread/packed.js";
import { frameAt } from "../../dist/src/bsread/slice.js";

const EMPTY = Buffer.alloc(0);
export const NAMES = ["A", "B", "C", "D", "E", "1 A"];

export function noise(seed) {
  let state = seed | 1;
  const next = () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return state >>> 0;
  };
  const below = (limit) => next() % limit;
  const bytes = (length) => Buffer.alloc(length, Buffer.from(Array.from({ length: Math.min(length, 997) }, next)));
  return { below, bytes };
}

const stamp = (sec, ns) => Buffer.from(BigInt64Array.of(BigInt(sec), BigInt(ns)).buffer);

const VALUES = {
  noisy: ({ bytes }) => bytes(8),
  counter: (_, row) => Buffer.from(Uint32Array.of(row).buffer),
  flag: (_, row) => Buffer.of(row & 1),
  slow: ({ bytes }, row) => (row % 10 ? EMPTY : bytes(2)),
  never: () => EMPTY,
  text: ({ below }) => Buffer.from("text ".repeat(below(4))),
  waveform: ({ bytes }) => bytes(700),
  image: ({ bytes }) => bytes(70_000),
  sometimesLarge: ({ bytes, below }) => bytes(below(20) ? below(90) : 65_535 + below(3)),
};

const STAMPS = {
  same: (_, { sec, ns }) => stamp(sec, ns),
  own: ({ below }, { sec }) => stamp(sec - below(2), below(1e9)),
  big: ({ below }, { sec }) => stamp(sec, below(1e9)).swap64(),
  apart: ({ below }, { sec }) => stamp(sec - below(6), below(1e9)),
  stale: () => stamp(1_000_000, 5),
  slow: (_, { sec, ns }, row) => (row % 10 ? EMPTY : stamp(sec, ns)),
  overfull: ({ below }, { sec }) => stamp(sec, below(30) ? 0 : 1e9),
  negative: ({ below }, { sec }) => stamp(below(30) ? sec : -1, 0),
  noise: ({ bytes }) => bytes(16),
  odd: ({ bytes, below }) => bytes(below(20)),
};

const channel = fc.record({
  name: fc.constantFrom(...NAMES),
  type: fc.constantFrom("float64", "int32", "string", "unheard of"),
  value: fc.constantFrom(...Object.keys(VALUES)),
  stamp: fc.constantFrom(...Object.keys(STAMPS)),
});

export const shapes = (rows) =>
  fc.record({
    headers: fc.array(fc.array(channel, { maxLength: 7 }), { minLength: 1, maxLength: 3 }),
    compression: fc.constantFrom("none", "lz4", "bitshuffle_lz4"),
    /** For how many rows a header stays. */
    stay: fc.constantFrom(1, 7, 10_000),
    /** One in so many messages is odd. */
    odds: fc.constantFrom(3, 50, 2 ** 31, 2 ** 31),
    timed: fc.constantFrom(true, true, true, false),
    rows,
    seed: fc.integer(),
  });

/** Each message as the buffer holds it, with its `frames`, the `channels` that it lists (or null) and its `time`. */
export function streamOf({ headers, compression, stay, odds, timed, rows, seed }) {
  const random = noise(seed);
  const dataHeaders = headers.map((channels) => {
    const text = JSON.stringify({ channels: channels.map(({ name, type }) => ({ name, type })) });
    return Buffer.from(compress(Buffer.from(text.padEnd(channels.length * 300)), compression, 1));
  });
  let seq = 1000;
  return Array.from({ length: rows }, (_, row) => {
    const which = Math.floor(row / stay) % headers.length;
    const now = { sec: 1_800_000_000 + Math.floor(row / 100), ns: (row % 100) * 1e7 + 17 };
    const odd = random.below(odds) === 0 ? random.below(7) : -1;
    const pulseId = odd === 0 ? 1e300 : 24_066_880_400 + row;
    let time = timed && odd !== 1 ? now : undefined;
    let channels = headers[which];
    const main = { htype: "bsr_m-1.1", pulse_id: pulseId, global_timestamp: time, dh_compression: compression };
    let frames = [
      Buffer.from(JSON.stringify(main)),
      dataHeaders[which],
      ...channels.flatMap((each) => [VALUES[each.value](random, row), STAMPS[each.stamp](random, now, row)]),
    ];
    if (odd === 2 && channels.length > 0) frames.pop();
    if (odd === 3) frames.push(EMPTY, EMPTY, EMPTY);
    if (odd === 4 || odd === 5) {
      const header = odd === 4 ? JSON.stringify({ htype: "array-1.0", frame: row, type: "uint8" }) : "no JSON";
      frames = [Buffer.from(header), ...Array.from({ length: 1 + random.below(3) }, () => random.bytes(row))];
      [channels, time] = [null, undefined];
    }
    seq += odd === 6 ? 5 : 1;
    const mark = { seq, boot: 1000, malformed: row >> 5, arrival: 1.8e12 + row * 10.001, pulseId };
    return { mark, frames, channels, time, entry: { ...mark, packed: pack(frames) } };
  });
}

const inForce = (runs, row) => runs.findLast((run) => run.row <= row);

/** `sent` begins with the slice's first message. */
export function checkSlice(slice, sent, picks, { timestamps, checksums }) {
  assert.equal(slice.checksum !== null, checksums);
  for (let row = 0; row < slice.length; row++) {
    const { mark, frames, channels, time, entry } = sent[row];
    for (const [key, value] of Object.entries({ ...mark, ...(time ?? { sec: Number.NaN, ns: Number.NaN }) }))
      assert.equal(slice[key][row], value, key);
    if (checksums) assert.equal(slice.checksum[row], checksumOf(entry.packed));
    assert.equal(slice.whole.has(row), channels === null);
    if (!channels) assert.deepEqual(unpack(slice.whole.get(row)), frames);
    const names = (channels ?? []).map(({ name }) => name);
    assert.deepEqual(inForce(slice.names, row).names, names);
    const positions = [];
    for (const column of slice.columns) {
      const { channel, position } = inForce(column.definitions, row);
      const sentAs = (frame) => (channel && frames[frame + 2 * position]) ?? EMPTY;
      assert.ok(frameAt(column.values, row).equals(sentAs(2)));
      assert.ok(timestamps ? frameAt(column.timestamps, row).equals(sentAs(3)) : column.timestamps === null);
      if (!channel) continue;
      assert.deepEqual([column.name, channel.name], [names[position], names[position]]);
      assert.equal(channel.fault ? "unheard of" : channel.type, channels[position].type);
      positions.push(position);
    }
    assert.deepEqual(
      positions.sort((a, b) => a - b),
      [...names.keys()].filter((position) => picks(names[position])),
    );
  }
}

export const asked = fc.record({
  picks: fc.subarray(NAMES).map((names) => (name) => names.includes(name)),
  limits: fc.record({
    rows: fc.constantFrom(17, 4096),
    bytes: fc.constantFrom(5000, 2 ** 22),
    timestamps: fc.boolean(),
    checksums: fc.boolean(),
  }),
});
