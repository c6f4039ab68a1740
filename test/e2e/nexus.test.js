import assert from "node:assert/strict";
import { existsSync, writeFileSync } from "node:fs";
import { constants } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { faultyDisk } from "../support/disk.js";
import { assertIncludes, assertPulses, keysOf, pulsesOf, read, report, withFile } from "../support/files.js";
import { acquire, merge, PARAMETERS, scratch, startWriter, tool, until } from "../support/processes.js";
import { bulky, ids, message, startBuffered } from "../support/streams.js";

function template(t, ...entries) {
  const path = join(scratch(t), "tree.yaml");
  writeFileSync(path, ["entry:", "class: NXentry", ...entries].join("\n  "));
  return path;
}

const listOf = (count, item) => `[${new Array(count).fill(item)}]`;

test("a template that could not be stored is refused at start-up", async (t) => {
  const doubling = ids(1, 30).map((n) => `g${n}: &g${n} {class: NXnote, a: *g${n - 1}, b: *g${n - 1}}`);
  const cases = [
    [[`attributes: {curve: ${listOf(8200, "0.5")}}`], /line 3: \/entry\/attributes\/curve: an attribute holds/],
    [[`x: {value: 1, attributes: {names: ${listOf(4100, "a")}}}`], /line 3: .*names: an attribute holds/],
    [["g0: &g0 1", ...doubling], /with its aliases written out/],
    [["loop: &loop {class: NXnote, again: *loop}"], /with its aliases written out/],
  ];
  for (const [entries, stderr] of cases) {
    const output = join(scratch(t), "run.h5");
    const refused = await tool(t, "record", "127.0.0.1:1", output, "--nexus", template(t, ...entries));
    assertIncludes(refused, { code: 1, stderr });
    assert.equal(existsSync(output), false);
  }
});

test("the largest attributes, a much used anchor, many problems and a plot of no pulses cost no tree", async (t) => {
  const { address, feed } = await startBuffered(t);
  const turns = (id) => ["A", "B"].map((name, at) => ({ name, value: id % 2 === at ? Float64Array.of(id) : null }));
  await feed(ids(1, 4), (id) => message(id, turns(id)));
  const tree = template(
    t,
    `attributes: {c: ${listOf(8174, "0.5")}, n: ${listOf(4087, "a")}}`,
    "plot: {class: NXdata, x: {channel: A}, y: {channel: B}}",
    "first: &motor {value: 1.5, attributes: {units: mm}}",
    "lost: &lost {channel: ABSENT}",
    ...ids(1, 200).map((n) => `motor${n}: *motor`),
    ...ids(1, 4200).map((n) => `lost${n}: *lost`),
  );
  const { file } = await acquire(t, address, 1, 4, ["--nexus", tree]);
  const lengths = withFile(file, (root) => ["c", "n"].map((name) => root.get("entry").attrs[name].value.length));
  assert.deepEqual(lengths, [8174, 4087]);
  assert.equal(
    withFile(file, (root) => root.get("entry/motor200").value),
    1.5,
  );
  assert.equal(keysOf(file, "entry").includes("plot"), false);
  assert.equal(
    report(file, "entry").template_problems[0],
    "/entry/plot is left out: the channels A, B have no pulse in common",
  );
});

test("a field's parameter outlasts a merge without the template, and a writer that was killed", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 9));
  const tree = template(t, "heat: {parameter: sample/heat, type: float, default: 20.0}");
  const heatIn = async (file) =>
    withFile(await merge(t, file, "--nexus", tree), (root) => root.get("entry/heat").value);
  const writer = await startWriter(t, address, ["--nexus", tree, "--pulses_per_file", 4, "--flush_interval", 0.1]);
  await writer.call("POST", "/parameters", { ...PARAMETERS, "sample/heat": 4.2 });
  await writer.put("/start_pulse_id/1");
  await until(async () => (await tool(t, "inspect", writer.file)).stdout.includes("9 pulses"));
  writer.kill("SIGKILL");
  await writer.exit();
  assertIncludes(await tool(t, "recover", writer.file), { code: 0 });
  assert.equal(await heatIn(writer.file), 4.2);
  assert.equal(await heatIn(await merge(t, writer.file)), 4.2);
});

test("a disk that fails under the NeXus tree costs no row, and leaves the file closed", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 9));
  // The first three syncs are those of the folder, the rows and the report.
  for (const at of [4, 5]) {
    const folder = scratch(t);
    const faults = faultyDisk(folder, { fail: { calls: ["fsync"], at, errno: constants.errno.ENOSPC } });
    const writer = await acquire(t, address, 1, 9, ["--nexus", "auto"], { file: join(folder, "run.h5"), ...faults });
    assert.match(writer.stderr, /has all its rows, but no NeXus tree: ENOSPC/);
    assertPulses(writer.file, ids(1, 9), { complete: 1, state: "closed" });
    assert.deepEqual(keysOf(writer.file, "/"), ["acquisition", "data", "general"]);
    assert.equal((await tool(t, "inspect", writer.file)).code, 0);
  }
});

test("a file that is written afresh after a late stop has plots of the rows that stay", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 40), bulky(2 ** 14));
  const writer = await startWriter(t, address, ["--nexus", "auto"]);
  await writer.put("/start_pulse_id/1");
  await writer.written(40);
  await writer.put("/stop_pulse_id/3");
  await writer.finished();
  const [channel] = keysOf(writer.file, "data");
  assert.deepEqual([pulsesOf(writer.file), read(writer.file, `entry/${channel}/pulse_id`)], [ids(1, 3), ids(1, 3)]);
});
