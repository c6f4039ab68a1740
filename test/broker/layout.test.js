// --layout broker, in each program that writes or reads files.
import assert from "node:assert/strict";
import { statSync } from "node:fs";
import { test } from "node:test";
import { assertBulky, assertIncludes, keysOf, read, report, shapeOf } from "../support/files.js";
import { acquire, merge, runExecutable, scratch, startWriter, tool } from "../support/processes.js";
import { bulky, ids, message, startBuffered } from "../support/streams.js";

const LAYOUT = ["--layout", "broker"];
const OWN = ["acquisition", "data", "general"];
const pulse = (id) =>
  message(id, [
    { name: "A", value: Float64Array.of(id) },
    { name: "SLOW", value: id % 10 === 0 ? Float64Array.of(id) : null },
    { name: "TEXT", type: "string", value: `pulse ${id}` },
    { name: "WAVE", shape: [2], value: Float64Array.of(id, -id) },
    ...[...OWN, "parts"].map((name) => ({ name, value: Float64Array.of(id) })),
  ]);

async function assertLaidOut(t, file, first, last) {
  const all = ids(first, last);
  assert.equal(report(file).layout, "broker");
  assert.deepEqual(keysOf(file, "/"), ["A", "SLOW", "TEXT", "WAVE", ...OWN]);
  assert.deepEqual(
    ["A", "TEXT", "WAVE"].map((name) => shapeOf(file, `/${name}/data`)),
    [[all.length], [all.length], [all.length, 2]],
  );
  for (const path of ["/A/data", "/A/pulse_id", "/data/A/data", "/data/data/data"])
    assert.deepEqual(read(file, path), all);
  assert.deepEqual(
    read(file, "/SLOW/data"),
    all.filter((id) => id % 10 === 0),
  );
  const inspected = await tool(t, "inspect", file);
  assert.doesNotMatch(inspected.stdout, /damaged|problem/i);
  return inspected;
}

test("the writer, merge and recover lay files out as PSI's broker does", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 200), pulse);
  const [own, aligned, parts] = await Promise.all([
    acquire(t, address, 1, 100, LAYOUT),
    acquire(t, address, 101, 150),
    acquire(t, address, 1, 100, [...LAYOUT, "--pulses_per_file", 50]),
  ]);
  assertIncludes(await assertLaidOut(t, own.file, 1, 100), { code: 0, stdout: /verdict +complete/ });
  await assertLaidOut(t, parts.file.replace(".h5", ".part00002.h5"), 51, 100);

  const merged = await merge(t, own.file, aligned.file, ...LAYOUT);
  assertIncludes(await assertLaidOut(t, merged, 1, 150), { code: 0 });
  const compact = `${scratch(t)}/compact.h5`;
  assertIncludes(await tool(t, "merge", merged, parts.file, "--output", compact), { code: 0, stderr: "" });
  assert.deepEqual([keysOf(compact, "/"), shapeOf(compact, "/data/A/data")], [OWN, [150, 1]]);

  const killed = await startWriter(t, address, LAYOUT);
  await killed.put("/start_pulse_id/1");
  await killed.reaches((all) => all.messages_flushed === 200);
  await killed.kill();
  assertIncludes(await tool(t, "recover", killed.file), { code: 0 });
  await assertLaidOut(t, killed.file, 1, 200);
});

test("a file that is written afresh after a late stop has each channel once", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 60), bulky(200_000));
  const writer = await startWriter(t, address, LAYOUT);
  await writer.put("/start_pulse_id/1");
  await writer.written(60);
  await writer.put("/stop_pulse_id/10");
  await writer.finished();
  assertBulky(writer.file, ids(1, 10));
  assert.deepEqual(shapeOf(writer.file, "/A/data"), [10, 200_000]);
  assert.ok(statSync(writer.file).size < 3_000_000);
});

test("the demo of a scan repeats the step in which the source crashed", async (t) => {
  const demo = await runExecutable(t, "demo", ["--scan"], { env: { ...process.env, TMPDIR: scratch(t) } });
  assertIncludes(demo, { code: 0, stdout: /Not complete.*repeat_step.*only the complete files.* 10 ps/s });
});
