import assert from "node:assert/strict";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import {
  assertIncludes,
  assertPulses,
  datasetsOf,
  holesOf,
  keptIn,
  keysOf,
  read,
  report,
  shapeOf,
} from "../support/files.js";
import { clearInstant } from "../support/host.js";
import { acquire, merge, PARAMETERS, scratch, startWriter, tool } from "../support/processes.js";
import { bulky, fixture, ids, message, sendPaced, startBuffered } from "../support/streams.js";

test("merge joins parts through changes of type and length, and every value stays under its own id", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed([...ids(1, 6), 8, 7, 7, ...ids(9, 12)], (id) =>
    message(id, [
      { name: "A", value: Float64Array.of(id) },
      id < 7 ? { name: "N", type: "int64", value: BigInt64Array.of(7n) } : { name: "N", value: Float64Array.of(7.5) },
      id < 7
        ? { name: "HUGE", type: "int64", value: BigInt64Array.of(2n ** 53n + 1n) }
        : { name: "HUGE", value: id > 10 ? Float64Array.of(0.5) : null },
      {
        name: "ROI",
        type: id > 9 ? "int16" : "uint8",
        shape: [1 + (id % 2), 2],
        value: (id > 9 ? Int16Array : Uint8Array).from(ids(1, 2 + 2 * (id % 2))),
      },
      { name: "SLOW", type: "string", value: id % 5 ? null : `at ${id}` },
      { name: "ODD", type: "complex64", value: id === 3 ? Buffer.from("abcdefgh") : null },
    ]),
  );
  const writer = await startWriter(t, address, ["--pulses_per_file", 5]);
  await writer.call("POST", "/parameters", PARAMETERS);
  await writer.range(1, 12);
  await writer.finished();
  const before = readFileSync(writer.file);
  const file = await merge(t, writer.file.replace(".h5", ".part00002.h5"), writer.file);
  assert.deepEqual(readFileSync(writer.file), before);

  assertPulses(file, ids(1, 12), { complete: 0, layout: "compact", reason: /^1 value could not be decoded/ });
  assert.deepEqual(
    read(file, "/data/N/data"),
    ids(1, 12).map((id) => (id < 7 ? 7 : 7.5)),
  );
  assert.deepEqual(read(file, "/data/HUGE/data"), new Array(6).fill(2n ** 53n + 1n));
  assert.deepEqual(read(file, "/data/HUGE.float64/pulse_id"), [11, 12]);
  assert.deepEqual(
    read(file, "/data/ROI/data"),
    ids(1, 12).flatMap((id) => (id % 2 ? [1, 2, 3, 4] : [1, 0, 2, 0])),
  );
  assert.deepEqual(
    read(file, "/data/ROI/shape"),
    ids(1, 12).flatMap((id) => [2, 1 + (id % 2)]),
  );
  assert.deepEqual(
    [read(file, "/data/SLOW/pulse_id"), read(file, "/data/SLOW/data")],
    [
      [5, 10],
      ["at 5", "at 10"],
    ],
  );
  assertIncludes(keptIn(file)[0], { name: "ODD", pulseId: 3, bytes: Buffer.from("abcdefgh") });
  assert.equal(datasetsOf(file)["general/user"].value, "p10000");
  assert.deepEqual(JSON.parse((await tool(t, "inspect", file, "--json")).stdout).problems, []);

  const narrowed = await merge(t, writer.file, "--channels", "A", "--channels", "N", "--start", 4, "--stop", 9);
  assertPulses(narrowed, ids(4, 9));
  assert.deepEqual(keysOf(narrowed, "/data"), ["A", "N"]);
  assertIncludes(await tool(t, "merge", writer.file, "--output", writer.file, "--overwrite"), {
    code: 2,
    stderr: /one of the inputs/,
  });
});

test("values that were split off stay with their channel, and conflict with others for their pulses", async (t) => {
  const [numbers, texts] = await Promise.all([startBuffered(t), startBuffered(t)]);
  await numbers.feed(ids(1, 6));
  await texts.feed(ids(1, 6), (id) => message(id, [{ name: "A", type: "string", value: `at ${id}` }]));
  const jobs = [
    [numbers, 1, 4],
    [texts, 5, 6],
    [texts, 3, 6],
  ];
  const [early, late, overlapping] = (
    await Promise.all(jobs.map(([{ address }, first, last]) => acquire(t, address, first, last)))
  ).map(({ file }) => file);
  const again = await merge(t, await merge(t, early, late), late, "--channels", "A");
  const conflicting = await merge(t, early, overlapping);
  for (const file of [again, conflicting]) {
    assert.deepEqual(keysOf(file, "/data"), ["A", "A.string"]);
    assert.deepEqual([read(file, "/data/A/data"), read(file, "/data/A.string/data")], [ids(1, 4), ["at 5", "at 6"]]);
  }
  assertIncludes(await tool(t, "inspect", again), { code: 0, stdout: /verdict +complete/ });
  assertIncludes(report(conflicting), { complete: 0, reason: /different values of A for pulse 3/ });
});

test("a merged file lacks what no input has, between them too", async (t) => {
  const [full, gappy] = await Promise.all([startBuffered(t), startBuffered(t)]);
  await full.feed(ids(0, 600, 10));
  await gappy.feed([...ids(0, 140, 10), ...ids(180, 300, 10)]);
  const jobs = [
    [gappy, 0, 295],
    [full, 150, 160],
    [full, 300, 400],
    [full, 500, 600],
  ];
  const [holed, patch, next, far] = (
    await Promise.all(jobs.map(([{ address }, first, last]) => acquire(t, address, first, last)))
  ).map(({ file }) => file);
  assert.deepEqual(holesOf(await merge(t, far, holed, patch, next)), [
    [170, 170, "source"],
    [410, 490, "unknown"],
  ]);
  assertPulses(await merge(t, next, holed, "--start", 180), ids(180, 400, 10));
});

test("a hole is filled only for the channels that the other file has too", async (t) => {
  const [full, gappy] = await Promise.all([startBuffered(t), startBuffered(t)]);
  const values = (id) =>
    message(
      id,
      ["A", "B", "C"].map((name) => ({ name, value: Float64Array.of(id) })),
    );
  await full.feed(ids(0, 200), values);
  await gappy.feed([...ids(0, 99), ...ids(110, 200)], values);
  const [holed, onlyA, others] = (
    await Promise.all([
      acquire(t, gappy.address, 0, 200),
      acquire(t, full.address, 90, 120, ["--channels", "A"]),
      acquire(t, full.address, 90, 120, ["--channels", "B,C"]),
    ])
  ).map(({ file }) => file);
  const [partly, ...whole] = await Promise.all([
    merge(t, holed, onlyA),
    merge(t, holed, onlyA, others),
    merge(t, holed, onlyA, "--channels", "A"),
    merge(t, holed, onlyA, "--start", 110),
  ]);
  const reason = "the hole from 100 to 109 was filled from a file without B and 1 more channel";
  assertIncludes(report(partly), { rows: 201, complete: 0, reason });
  assert.deepEqual(
    whole.map((file) => report(file).complete),
    [1, 1, 1],
  );
});

test("values past the limit on changes are put back", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(0, 1002), (id) => bulky(1 + (id % 2))(id));
  const { file } = await acquire(t, address, 0, 1002);
  assert.equal(keysOf(file, "/data/A").length, 1004);
  assert.deepEqual(read(file, "/data/A/data(500)").slice(-4), [0, 0, 499 % 256, 499 % 256]);
  assert.deepEqual(read(file, "/data/A/pulse_id").slice(-3), [1000, 0, 1002]);
  assertIncludes(report(file), { complete: 0, undecodable_values: 1 });
  assertIncludes(keptIn(file)[0], { pulseId: 1001, shape: [2], bytes: Buffer.alloc(2, 1001 % 256) });
  const merged = await merge(t, file);
  assert.deepEqual(
    read(merged, "/data/A/data"),
    ids(0, 1002).flatMap((id) => [id % 256, id % 2 ? id % 256 : 0]),
  );
  assertIncludes(report(merged), { complete: 1, undecodable_values: 0 });
});

test("merge takes the Python writer's files and those of release 0.1.0", async (t) => {
  const theirs = await merge(t, fixture("changing.h5"));
  assertIncludes(report(theirs), { rows: 12, complete: 0, reason: /has no report/ });
  assert.deepEqual([shapeOf(theirs, "/data/ROI/data")[0], read(theirs, "/data/SLOW/pulse_id").length], [12, 3]);
  for (const name of ["compact.h5", "parts.h5"]) {
    const file = await merge(t, fixture(`0.1.0/${name}`));
    assertIncludes(report(file), { rows: 50, complete: 1 });
    assert.deepEqual(
      read(file, "/data/ROI/data"),
      ids(0, 49).flatMap((pulse) => [pulse, pulse, pulse < 30 ? 0 : pulse]),
    );
  }
});

test("ranks share a range by blocks, and merge joins them and notices a missing one", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 100));
  const flags = (rank) => ["--rank", `${rank}/3`, "--rank_block", 10, ...(rank === 2 ? ["--no_replay"] : [])];
  const files = (await Promise.all([0, 1, 2].map((rank) => acquire(t, address, 5, 79, flags(rank))))).map(
    ({ file }) => file,
  );
  for (const [rank, file] of files.entries())
    assertPulses(
      file,
      ids(5, 79).filter((id) => Math.floor((id - 5) / 10) % 3 === rank),
    );
  assertPulses(await merge(t, ...files), ids(5, 79));
  const lacking = await merge(t, files[0], files[2]);
  assertIncludes(report(lacking), { complete: 0, reason: /rank 1\/3 was not given/, missing_pulses: 25 });
  assert.deepEqual(
    holesOf(lacking).map(([first]) => first),
    [15, 45, 75],
  );
});

test("a bad NeXus template is refused at start-up, with its line", async (t) => {
  const template = join(scratch(t), "tree.yaml");
  const output = join(dirname(template), "run.h5");
  writeFileSync(template, "entry:\n  class: NXentry\n  heat: {parameter: heat, type: real}\n");
  assertIncludes(await tool(t, "record", "127.0.0.1:1", output, "--nexus", template), {
    code: 1,
    stderr: /tree.yaml, line 3: \/entry\/heat\/type: expected one of string, int/,
  });
  assert.equal(existsSync(output), false);
});

test("a file that was recorded by time is cut by the same clock, though its source's was off", async (t) => {
  const { buffer, source, address } = await startBuffered(t);
  const began = Date.now();
  const build = (id) => message(id, undefined, { time: began / 1000 - 60 + (id - 1000) / 100 });
  const times = {};
  const note = (id) => async () => {
    await buffer.received(id - 1000);
    times[id] = new Date(await clearInstant()).toISOString();
  };
  await sendPaced(source, ids(1000, 1120), { 1020: note(1020), 1100: note(1100) }, build);
  const [file, range] = [join(scratch(t), "run.h5"), ["--start", times[1020], "--stop", times[1100]]];
  await tool(t, "record", address, file, ...range);
  assertPulses(file, ids(1020, 1099));
  assertPulses(await merge(t, file, ...range), ids(1020, 1099));
});
