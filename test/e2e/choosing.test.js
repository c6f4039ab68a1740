// The buffer sends only what a writer has chosen, and the file is the one that the writer would have made by itself.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { assertIncludes, assertPulses, datasetsOf, keptIn, pulsesOf, read, report } from "../support/files.js";
import { acquire, scratch, startWriter, tool } from "../support/processes.js";
import { RUNS, sample } from "../support/properties.js";
import { BASE, ids, message, startBuffered, startProxy } from "../support/streams.js";
import { startTwins } from "../support/twins.js";

const PULSES = 120;
const at = fc.nat(PULSES - 1);

/** Each gives a channel's entry at the nth pulse. `turn` is the pulse at which it changes, if it does. */
const KINDS = {
  scalar: (n) => ({ value: Float64Array.of(n) }),
  big: (n) => ({ type: "int64", encoding: "big", value: BigInt64Array.of(BigInt(n) << 55n) }),
  slow: (n) => (n % 10 === 0 ? { type: "int16", value: Int16Array.of(n) } : { value: null }),
  text: (n) => ({ type: "string", value: `pulse ${n} `.repeat(1 + (n % 12)) }),
  half: (n) => ({ type: "float16", value: Uint16Array.of(n) }),
  changing: (n, turn) => ({
    type: "uint16",
    shape: [n < turn ? 2 : 3],
    value: new Uint16Array(n < turn ? 2 : 3).fill(n),
  }),
  large: (n, turn) => ({
    type: "uint8",
    shape: [70_000],
    value: Math.abs(n - turn) < 9 ? Buffer.alloc(70_000, n) : null,
  }),
  damaged: (n, turn) => ({ value: n === turn ? Buffer.alloc(3, n) : Float64Array.of(n) }),
  faulty: (n) => ({ type: "complex128", value: Float64Array.of(n, n) }),
  joining: (n, turn) => n >= turn && { value: Float64Array.of(n) },
  leaving: (n, turn) => n < turn && { value: Float64Array.of(n) },
};

const cases = fc.record({
  channels: fc.array(
    fc.record({
      name: fc.constantFrom("A:X", "A:Y", "B:X", "B:Y", "C/Z", "ENERGY"),
      kind: fc.constantFrom(...Object.keys(KINDS)),
      turn: at,
    }),
    { minLength: 5, maxLength: 10 },
  ),
  patterns: fc.subarray(["A:*", "*:Y", "B:X", "C/Z", "ENERGIE", "detector*"], { minLength: 1 }),
  flags: fc.constantFrom(
    [],
    ["--layout", "compact"],
    ["--pulse_id_step", 7],
    ["--rate_multiplicator", 10],
    ["--rank", "1/3", "--rank_block", 5],
  ),
  mishaps: fc.array(fc.tuple(at, fc.constantFrom("hole", "strays", "malformed", "repeat", "untimed", "shuffled")), {
    minLength: 2,
    maxLength: 8,
  }),
  /** The pulses from here to there are Array-1.0. */
  arrays: fc.option(fc.tuple(at, at), { freq: 2 }),
});

function streamOf({ channels, mishaps, arrays }, first) {
  return ids(0, PULSES + 9).flatMap((n) => {
    const has = (what) => mishaps.some(([where, kind]) => where === n && kind === what);
    const listed = channels.flatMap(({ name, kind, turn }) => {
      const entry = KINDS[kind](n, turn);
      return entry ? { name, ...entry } : [];
    });
    const build = (id) =>
      arrays && n >= Math.min(...arrays) && n <= Math.max(...arrays)
        ? [JSON.stringify({ htype: "array-1.0", type: "uint8", shape: [3], frame: id, gain: n }), Buffer.alloc(3, n)]
        : message(id, has("shuffled") ? listed.toReversed() : listed, has("untimed") ? { global_timestamp: 0 } : {});
    const own = build(first + n);
    return [
      ...(has("hole") ? [] : [own]),
      ...(has("repeat") ? [own] : []),
      ...(has("strays") ? [build(first + 9e6 + n), build(first + 9e6 + n + 1)] : []),
      ...(has("malformed") ? [["{nonsense"]] : []),
    ];
  });
}

/** Through it, the buffer takes a writer for one of 0.2.0, and sends it all channels. */
async function startOlderPort(t, buffer) {
  const proxy = await startProxy(t, buffer.port + 1000);
  proxy.onRequest = (bytes) => bytes.includes('"newest":3') && bytes.write("2", bytes.indexOf('"newest":3') + 9);
  return proxy;
}

async function recorded(t, address, flags) {
  const file = join(scratch(t), "run.h5");
  const { code, stderr } = await tool(t, "record", address, file, "--header_values", "gain", ...flags);
  assert.equal(code, 0, stderr);
  const { acquisition_id: _, ...verdict } = report(file);
  const stream = report(file, "/acquisition/streams/0");
  return { datasets: datasetsOf(file), verdict, stream, hints: stderr.match(/No channel match[^"\n]*/g) };
}

for (const store of ["ring", "history"]) {
  test(`from the ${store}, a file is the same whether the buffer or the writer chooses`, async (t) => {
    const flags = store === "ring" ? [] : ["-b", 20, "--history", scratch(t), "--history_bytes", "1G"];
    const { buffer, source, address } = await startBuffered(t, flags);
    const older = await startOlderPort(t, buffer);
    const all = sample(cases, 2 * Math.ceil(RUNS / 125)).filter((_, index) => index % 2 === Number(store === "ring"));
    let sent = 0;
    for (const [index, each] of all.entries()) {
      const first = BASE + index * (PULSES + 10);
      const stream = streamOf(each, first);
      for (const frames of stream) await source.send(frames);
      sent += stream.filter(({ length }) => length > 1).length;
      await buffer.received(sent);
      const asked = ["--start", first, "--stop", first + PULSES - 1, "--channels", each.patterns.join(), ...each.flags];
      const [chosen, filtered] = await Promise.all(
        [[], ["--replay_port", older.port]].map((way) => recorded(t, address, [...asked, ...way])),
      );
      assert.deepEqual(chosen, filtered);
    }
  });
}

const wide = (id, value = id) =>
  message(
    id,
    [
      ...ids(1, 400).map((n) => ({ name: `OTHER:${n}`, value: Float64Array.of(n) })),
      { name: "A", value: Float64Array.of(value) },
    ],
    { time: 1e9 },
  );

test("only the chosen channels and pulses travel, however long the list of globs", async (t) => {
  const { buffer, feed, address } = await startBuffered(t);
  await feed(ids(1, 300), (id) => wide(id));
  const proxy = await startProxy(t, buffer.port + 1000);
  const bytesFor = async (flags, expected) => {
    const before = proxy.answered;
    const { file } = await acquire(t, address, 1, 300, ["--replay_port", proxy.port, ...flags]);
    assertPulses(file, expected, {});
    return proxy.answered - before;
  };
  const list = join(scratch(t), "channels.txt");
  writeFileSync(list, ["A", "*A*A*A*A*A*A*A*A*B", ...ids(1, 5000).map((n) => `ABSENT${n}:*`)].join("\n"));
  const whole = 300 * 400 * 32;
  assert.ok((await bytesFor(["--channels", list], ids(1, 300))) < whole / 50);
  assert.ok((await bytesFor(["--rate_multiplicator", 100], [100, 200, 300])) < whole / 20);
});

test("a step that counts from a start by time reaches the buffer, and a new channel is asked about", async (t) => {
  const { buffer, feed, address } = await startBuffered(t);
  const proxy = await startProxy(t, buffer.port + 1000);
  const flags = ["--replay_port", proxy.port, "--pulse_id_step", 50, "--channels", "A,LATE*"];
  const writer = await startWriter(t, address, flags);
  const told = new Promise((resolve) => {
    proxy.onRequest = (bytes) => bytes.includes('"type":"origin"') && resolve();
  });
  await writer.put("/start_now");
  await feed([103]);
  await writer.written(1);
  await feed([104]);
  await told;
  proxy.cut();
  const image = { name: "LATECOMER", type: "uint8", shape: [70_000], value: Buffer.alloc(70_000, 1) };
  await feed(ids(105, 253), (id) => message(id, [image, { name: "A", value: Float64Array.of(id) }]));
  await writer.put("/stop_pulse_id/253");
  await writer.finished();
  assertPulses(writer.file, [103, 153, 203, 253], {});
  assert.deepEqual(read(writer.file, "/data/LATECOMER/is_data_present"), [0, 1, 1, 1]);
  assert.ok(proxy.answered < 10 * 70_000, String(proxy.answered));
});

test("twins fill each other's holes in chosen channels, and are compared by their whole messages", async (t) => {
  const { address, feed, sources, buffers } = await startTwins(t);
  const lacks = [(id) => id >= 100 && id < 130, (id) => id >= 200 && id < 230];
  await feed(ids(1, 300), { lacks, build: (id) => wide(id) });
  for (const step of [1, 7]) {
    const { file } = await acquire(t, address, 1, 295, ["--channels", "A", "--pulse_id_step", step]);
    assertPulses(
      file,
      ids(1, 295).filter((id) => (id - 1) % step === 0),
    );
  }

  for (const [index, source] of sources.entries())
    await source.sendIds(ids(301, 320), (id) => wide(id, id === 310 ? index : id));
  for (const buffer of buffers) await buffer.received(290);
  const { file } = await acquire(t, address, 301, 315, ["--channels", "OTHER:7"]);
  assert.deepEqual(pulsesOf(file), ids(301, 315));
  assertIncludes(report(file), { complete: 0 });
  assert.deepEqual(
    keptIn(file, "strays").map(({ pulseId }) => pulseId),
    [310],
  );
});
