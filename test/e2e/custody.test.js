import assert from "node:assert/strict";
import { cpSync, existsSync, renameSync, rmSync, statSync, watch } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import {
  assertBulky,
  assertIncludes,
  assertPulses,
  datasetsOf,
  keysOf,
  read,
  report,
  shapeOf,
} from "../support/files.js";
import { acquire, merge, scratch, startBuffer, startWriter, tool } from "../support/processes.js";
import { BASE, bulky, fixture, ids, message, startBuffered, startSource } from "../support/streams.js";

test("whatever happens to the file or its folder, the exit status and the log say so", async (t) => {
  const { address, feed } = await startBuffered(t);
  const sibling = (file, name) => join(dirname(file), name);
  const fates = [
    [(file) => rmSync(file), /deleted.*saved as/, "run.rescued-1.h5"],
    [(file) => rmSync(dirname(file), { recursive: true }), /deleted.*saved as/, "run.rescued-1.h5"],
    [(file) => renameSync(file, sibling(file, "other.h5")), /moved.*is now .*other.h5/, "other.h5"],
    [(file) => rmSync(sibling(file, "run.part00001.h5")), /part00001.h5 was deleted/, null, ["--pulses_per_file", 2]],
  ];
  await feed(ids(1, 3));
  const writers = await Promise.all(
    fates.map(([, , , flags = []]) => startWriter(t, address, ["--flush_interval", "0.1", ...flags])),
  );
  for (const [at, writer] of writers.entries()) {
    await writer.range(1, 6);
    await writer.reaches((all) => all.messages_flushed === 3);
    fates[at][0](writer.file);
  }
  await feed(ids(4, 6));
  for (const [at, writer] of writers.entries()) {
    const [, words, foundAs] = fates[at];
    assert.equal(await writer.exit(), 1);
    assert.match(writer.stderr, words);
    assert.doesNotMatch(writer.stderr, /Writing completed/);
    if (foundAs) assertPulses(sibling(writer.file, foundAs), ids(1, 6));
    else assertIncludes(report(writer.file), { complete: 0, reason: words });
  }
});

test("a file that has its name can be opened, however early the writer is killed", async (t) => {
  const writer = await startWriter(t, (await startSource(t)).address);
  const watcher = watch(dirname(writer.file), () => existsSync(writer.file) && writer.child.kill("SIGKILL"));
  t.after(() => watcher.close());
  writer.put("/start_pulse_id/1").catch(() => {});
  await writer.exit();
  assertIncludes(report(writer.file), { state: "writing", complete: 0 });
});

test("a late stop gives back the disk, and reaches the channels of a closed part", async (t) => {
  const { address, feed } = await startBuffered(t);
  const later = (id) => (id > 7 ? [{ name: "LATER", value: Float64Array.of(id) }] : []);
  await feed(ids(1, 45), (id) =>
    message(id, [{ name: "A", type: "uint8", shape: [300_000], value: Buffer.alloc(300_000, id) }, ...later(id)]),
  );
  const timely = await acquire(t, address, 1, 5);
  for (const flags of [[], ["--pulses_per_file", 20]]) {
    const late = await startWriter(t, address, flags);
    await late.put("/start_pulse_id/1");
    await late.reaches((all) => all.messages_written === 45 && all.queue_depth === 0);
    await late.put("/stop_pulse_id/5");
    await late.finished();
    const file = flags.length > 0 ? late.file.replace(".h5", ".part00001.h5") : late.file;
    assertBulky(file, ids(1, 5));
    assert.deepEqual(datasetsOf(file), datasetsOf(timely.file));
    assert.deepEqual(report(file), report(timely.file));
    assert.ok(statSync(file).size < 1.05 * statSync(timely.file).size);
  }
});

test("a length that keeps changing leaves the file near its values' size", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 100), (id) => bulky(8000 + (id % 2))(id));
  const { file } = await acquire(t, address, 1, 100);
  assert.deepEqual(read(file, "/data/A/data(99)").slice(-8002), [0, ...new Array(8001).fill(99)]);
  assert.ok(statSync(file).size < 1.5 * 800_000, `${statSync(file).size}`);
});

test("a detector's placeholders are absent values, and an array needs no shape", async (t) => {
  const [detector, beam] = await Promise.all([startBuffered(t), startBuffered(t)]);
  await detector.feed(ids(1, 2100), (frame) => {
    const shape = frame % 2 ? [2, 2] : [2, 3];
    const header = JSON.stringify({ htype: ["array-1.0"], type: "uint16", shape, frame });
    return [header, Buffer.alloc(4 * shape[1], frame % 2 ? 0 : 1)];
  });
  await beam.feed(ids(1, 2100), (id) => message(id, [{ name: "WAVE", type: "int16", value: Int16Array.of(id, 2, 3) }]));
  const { file } = await acquire(t, `${detector.address},${beam.address}`, 1, 2100);
  assertIncludes(report(file), { complete: 1, undecodable_values: 0 });
  assert.deepEqual(keysOf(file, "/data/detector"), ["data", "is_data_present", "pulse_id", "timestamp"]);
  assert.deepEqual(read(file, "/data/detector/pulse_id").filter(Boolean), ids(2, 2100, 2));
  assert.deepEqual(shapeOf(file, "/data/WAVE/data"), [2100, 3]);
});

for (const release of ["0.1.0", "0.2.0"]) {
  test(`the files of release ${release} are still inspected, merged and recovered`, async (t) => {
    const folder = scratch(t);
    cpSync(fixture(release), folder, { recursive: true });
    const at = (name) => join(folder, `${name}.h5`);
    const first = BASE + 400;
    const later = release === "0.1.0" ? [] : [["merged"], ["rank1", "rank0"], ["parts.part00001", "parts.part00002"]];
    for (const names of [["aligned"], ["compact"], ["parts"], ...later]) {
      const merged = await merge(t, ...names.map(at));
      assertIncludes(report(merged), { complete: 1, format_version: 3 });
      assert.deepEqual(read(merged, "/data/N/data"), ids(first, first + 49));
      const inspected = await tool(t, "inspect", merged, ...names.map(at), "--json");
      for (const summary of JSON.parse(inspected.stdout)) assertIncludes(summary, { complete: true, problems: [] });
      for (const { streams, channels } of JSON.parse(inspected.stdout).slice(0, names.length === 1 ? 2 : 1)) {
        assertIncludes(streams[0], { rows: 50, first_pulse_id: first, gap_count: 0 });
        assert.deepEqual(
          channels.map(({ values }) => values),
          [50, 50, 5, 50],
        );
      }
    }
    for (const [name] of later.slice(1)) assertIncludes(report(await merge(t, at(name))), { complete: 0 });
    assertIncludes(await tool(t, "recover", at("killed")), { code: 0, stdout: /60 pulses/ });
    assertIncludes(report(at("killed")), { complete: 0, gaps: 0, format_version: Number(release[2]) });
    assert.deepEqual(read(at("killed"), "/data/N/data"), ids(first, first + 59));
    assertIncludes(report(await merge(t, at("killed"), at("aligned"))), { complete: 0, rows: 60 });
    assertIncludes(report(await merge(t, at("killed"), "--stop", first + 55)), { complete: 1, rows: 56 });
  });
}

test("the history of release 0.1.0 is served", async (t) => {
  const folder = scratch(t);
  cpSync(fixture("0.1.0"), folder, { recursive: true });
  const first = BASE + 400;
  const buffer = await startBuffer(t, (await startSource(t)).address, [
    "--history",
    join(folder, "history"),
    "--history_bytes",
    "1G",
  ]);
  const { file } = await acquire(t, buffer.address, first + 5, first + 59);
  assert.deepEqual(
    read(file, "/data/TEXT/data"),
    ids(5, 59).map((pulse) => `pulse ${pulse}`),
  );
  assert.equal(report(file).complete, 1);
});
