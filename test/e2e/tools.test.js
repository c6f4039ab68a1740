import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertIncludes, assertPulses, keysOf, pulsesOf, read, report, shapeOf } from "../support/files.js";
import {
  acquire,
  runExecutable,
  scratch,
  startBuffer,
  startExecutable,
  startSimulator,
  tool,
} from "../support/processes.js";
import { BASE, fixture, ids, message, startBuffered } from "../support/streams.js";

async function record(t, address, ...flags) {
  const file = join(scratch(t), "run.h5");
  const recorded = await tool(t, "record", address, file, ...flags);
  assert.equal(recorded.code, 0, recorded.stderr);
  return { file, ...recorded };
}

for (const compression of ["none", "lz4", "bitshuffle_lz4"]) {
  test(`the simulator's values follow from the pulse id (${compression})`, async (t) => {
    const simulator = await startSimulator(
      t,
      "--compression",
      compression,
      "--start_pulse_id",
      BASE,
      "--count",
      21,
      "--rate",
      1000,
    );
    const { address } = await startBuffer(t, simulator.address);
    assert.equal(await simulator.exit(), 0);
    const { file } = await record(t, address, "--start", BASE, "--stop", BASE + 20);
    const column = (name, value) =>
      assert.deepEqual(read(file, `/data/SIM:${name}/data`), ids(BASE, BASE + 20).flatMap(value), name);
    column("SCALAR-0002", (id) => id + 2 / 1024);
    column("WAVEFORM-0000", (id) => ids(0, 2047).map((at) => (id + at) % 1000));
    column("SLOW", (id) => (id % 10 ? 0 : id % 1e6));
    column("COUNTER", (id) => 2n ** 63n + BigInt(id));
    column("ODD", (id) => id % 2);
    column("TEXT", (id) => `pulse ${id}`);
    const pixel = (id, x, y) =>
      ((id + x + 3 * y) % 16) + Math.max(0, 4000 - (x - ((5 * id) % 64)) ** 2 - (y - ((3 * id) % 48)) ** 2);
    column("IMAGE", (id) => ids(0, 47).flatMap((y) => ids(0, 63).map((x) => pixel(id, x, y))));
  });
}

test("record --duration takes a live detector at a tenth of the rate", async (t) => {
  const simulator = await startSimulator(t, "--preset", "detector", "--rate", "10Hz", "--width", 8, "--height", 4);
  const buffer = await startBuffer(t, simulator.address);
  await buffer.received(1);
  const { file } = await record(t, buffer.address, "--duration", "1s", "--header_values", "gain");
  const pulses = pulsesOf(file);
  assert.deepEqual(pulses, ids(pulses[0], pulses.at(-1), 10));
  assert.deepEqual(shapeOf(file, "/data/detector/data"), [pulses.length, 4, 8]);
  assert.deepEqual(
    read(file, "/data/detector:gain/data"),
    pulses.map((id) => (id % 4) + 0.5),
  );
  const { complete, start_timestamp, stop_timestamp } = report(file);
  assert.deepEqual([complete, Math.round(1000 * (stop_timestamp - start_timestamp))], [1, 1000]);
});

test("record takes a count, or what the ring holds, and refuses flags that clash", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(10, 300, 10));
  const counted = await record(t, address, "--start", 95, "--pulses", 5);
  assertPulses(counted.file, ids(100, 140, 10));
  assert.match(counted.stdout, /5 pulses, complete/);
  assertPulses((await record(t, address, "--last", "10min")).file, ids(10, 300, 10), {
    complete: 0,
    reason: /does not reach back/,
  });
  assertIncludes(await tool(t, "record", address, "/dev/null", "--stop", 5, "--pulses", 3), {
    code: 2,
    stderr: /exclude each other/,
  });
});

test("Ctrl-C closes an open-ended recording as complete", async (t) => {
  const { buffer, address, feed } = await startBuffered(t);
  const file = join(scratch(t), "run.h5");
  const recording = startExecutable(t, "sf_bsread", ["record", address, file]);
  await buffer.reaches(({ readers }) => readers[0]?.lag_messages === 0);
  await feed(ids(1, 9));
  assert.equal(await recording.kill("SIGINT"), 0);
  assertPulses(file, ids(1, 9));
});

test("--channels takes names, globs and files, and reports what matched nothing", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed([1], (id) =>
    message(
      id,
      ["BPM:X", "BPM:Y", "CAM/1", "GAS(1)", "OTHER"].map((name) => ({ name, value: Float64Array.of(1) })),
    ),
  );
  const list = join(scratch(t), "channels.txt");
  writeFileSync(list, "\uFEFF# beam\r\nBPM:*  # both\r\n\r\n  GAS(1)\r\nCAM*\r\nTYPO:*\r\n");
  for (const value of [list, "BPM:{X,Y}, GAS(1),CAM*,TYPO:*"]) {
    const { file, stderr } = await record(t, address, "--start", 1, "--stop", 1, "--channels", value);
    assert.deepEqual(keysOf(file, "/data"), ["BPM:X", "BPM:Y", "CAM%2F1", "GAS(1)"]);
    assert.match(stderr, /No channel matched --channels TYPO:\*\./);
    assert.match(stderr, /No channel matches --channels TYPO:\*; the nearest names are OTHER/);
    assertIncludes(report(file), { complete: 0, reason: "no value came for 1 of --channels (TYPO:*)" });
  }
});

test("inspect shows the holes, and where a channel's data is missing", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed([...ids(1, 10), ...ids(14, 23)], (id) =>
    message(id, [{ name: "A", type: "int16", shape: [2], value: id > 5 ? Int16Array.of(1, 2) : null }]),
  );
  for (const layout of ["aligned", "compact"]) {
    const { file } = await acquire(t, address, 1, 23, ["--layout", layout]);
    assertIncludes(await tool(t, "inspect", file), {
      code: 1,
      stdout:
        /INCOMPLETE.*cadence +every id from 1 to 23\n.*11 to 13 \(source\), 3 missing.*A +int16 +2 +65.2% +·{5}█{5}·{3}█{10}\n/s,
    });
  }
});

test("inspect reads the Python writer's files, and names what it cannot read", async (t) => {
  const { code, stdout } = await tool(t, "inspect", fixture("changing.h5"), "--json");
  const summary = JSON.parse(stdout);
  assertIncludes({ code, ...summary }, { code: 0, complete: null, problems: [] });
  assert.equal(summary.parameters["general/instrument"], "alvra");
  assertIncludes(summary.streams[0], { rows: 12, first_pulse_id: 24066880400, gap_count: 0 });
  assert.deepEqual(
    summary.channels.map(({ name, values, shape_changes }) => [name, values, shape_changes]),
    [
      ["NEVER", 0, 0],
      ["ROI", 12, 1],
      ["SLOW", 3, 0],
      ["STEADY", 12, 0],
    ],
  );
  assertIncludes(await tool(t, "inspect", fixture("plain.jsonl")), {
    code: 1,
    stderr: /^sf_bsread: cannot read .*no HDF5 file\n$/,
  });
  assertIncludes(await tool(t, "recover", fixture("plain.h5")), { code: 1, stderr: /did not write it/ });
});

test("the demo runs, and ends with the summary of a complete file", async (t) => {
  const demo = await runExecutable(t, "demo", [], { env: { ...process.env, TMPDIR: scratch(t) } });
  assertIncludes(demo, { code: 0, stdout: /curl -X PUT .*verdict +complete.*300 pulses/s });
});

test("record exits 1 without the pulses that were due, and with --require_complete without any one", async (t) => {
  const { address, feed } = await startBuffered(t);
  const file = join(scratch(t), "run.h5");
  const exitOf = async (...flags) => (await tool(t, "record", address, file, "--overwrite", ...flags)).code;
  assert.equal(await exitOf("--duration", "0.5"), 1);
  assertPulses(file, [], { complete: 0, reason: /no pulse of the range/ });
  await feed([...ids(0, 200, 10), ...ids(220, 400, 10)]);
  assert.equal(await exitOf("--start", 101, "--stop", 109, "--require_complete"), 0);
  assert.equal(await exitOf("--start", 200, "--stop", 220), 0);
  assert.equal(await exitOf("--start", 200, "--stop", 220, "--require_complete"), 1);
  assert.equal(await exitOf("--start", 200, "--stop", 220, "--require_complete", "--cadence", "any"), 0);
});
