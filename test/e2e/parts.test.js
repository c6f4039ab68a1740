import assert from "node:assert/strict";
import { readdirSync, renameSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { assertIncludes, assertPulses, datasetsOf, keysOf, pulsesOf, read, report } from "../support/files.js";
import { acquire, PARAMETERS, scratch, startWriter, tool } from "../support/processes.js";
import { ids, message, startBuffered } from "../support/streams.js";

const part = (file, number) => file.replace(/\.h5$/, `.part${String(number).padStart(5, "0")}.h5`);
const inspect = async (t, file) => JSON.parse((await tool(t, "inspect", file, "--json")).stdout);

for (const [stop, layout] of [
  [25, "aligned"],
  [20, "aligned"],
  [25, "compact"],
  [45, "aligned"],
]) {
  test(`a late stop at ${stop} leaves whole parts, with no pulse lost or doubled (${layout})`, async (t) => {
    const { address, feed } = await startBuffered(t);
    const slow = (id) => ({
      name: "SLOW",
      type: id > 26 ? "int32" : "float32",
      value: id % 2 ? null : Int32Array.of(id),
    });
    await feed(ids(1, 47), (id) => message(id, [{ name: "A", value: Float64Array.of(id) }, slow(id)]));
    const writer = await startWriter(t, address, ["--pulses_per_file", 10, "--layout", layout]);
    await writer.put("/start_pulse_id/1");
    await writer.written(47);
    await writer.call("POST", "/parameters", PARAMETERS);
    await writer.put(`/stop_pulse_id/${stop}`);
    await writer.finished();

    const count = Math.ceil(stop / 10);
    assert.equal(readdirSync(dirname(writer.file)).length, count + 1);
    assert.equal(keysOf(writer.file, "/parts").length, count);
    for (const number of ids(1, count)) {
      const expected = ids(10 * number - 9, Math.min(stop, 10 * number));
      assertPulses(part(writer.file, number), expected, { complete: 1, state: "closed" });
      assert.deepEqual(
        read(part(writer.file, number), "/data/SLOW/pulse_id").filter(Boolean),
        expected.filter((id) => id % 2 === 0),
      );
      assert.equal(datasetsOf(part(writer.file, number))["general/user"].value, "p10000");
    }
    assertIncludes(report(writer.file), { complete: 1, rows: stop, last_pulse_id: stop });
    const summary = await inspect(t, writer.file);
    assert.deepEqual(summary.problems, []);
    assertIncludes(summary.channels[1], { values: Math.floor(stop / 2), type: stop > 26 ? "int32" : "float32" });
  });
}

test("streams of different rates share each part by its span of pulse ids", async (t) => {
  const [fast, slow] = await Promise.all([startBuffered(t), startBuffered(t)]);
  const writer = await startWriter(t, `${fast.address},${slow.address}`, ["--pulses_per_file", 20]);
  await writer.range(100, 199);
  await slow.feed(ids(0, 250, 50));
  await writer.written(2);
  await fast.feed(ids(90, 200));
  await writer.finished();
  for (const number of ids(1, 5)) {
    const expected = ids(80 + 20 * number, 99 + 20 * number);
    assert.deepEqual(read(part(writer.file, number), "/data/A/data"), expected);
    assert.deepEqual(
      pulsesOf(part(writer.file, number), 1),
      expected.filter((id) => id % 50 === 0),
    );
    assertIncludes(report(part(writer.file, number)), { complete: 1, state: "closed" });
  }
  assert.deepEqual(read(part(writer.file, 3), "/data/A@1/data"), [150]);
  assertIncludes(await inspect(t, writer.file), { complete: true, problems: [] });
});

test("a killed run is recovered through its master, wherever the set is moved", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 25));
  const folder = scratch(t);
  const writer = await startWriter(t, address, ["--pulses_per_file", 10, "--flush_interval", "0.1"], {
    file: join(folder, "a", "run.h5"),
  });
  await writer.put("/start_pulse_id/1");
  await writer.reaches((all) => all.messages_flushed === 25);
  await writer.kill();
  renameSync(join(folder, "a"), join(folder, "b"));
  const file = join(folder, "b", "run.h5");
  assertIncludes(await tool(t, "recover", file), { code: 0, stdout: /25 pulses/ });
  assertPulses(part(file, 2), ids(11, 20), { complete: 1, state: "closed" });
  assertPulses(part(file, 3), ids(21, 25), { complete: 0, state: "recovered" });
  assertIncludes(await inspect(t, file), { complete: false, problems: [] });
});

test("an earlier set is moved aside whole, and a missing part is noticed", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 30));
  const { file } = await acquire(t, address, 1, 30, ["--pulses_per_file", 10]);
  await acquire(t, address, 11, 25, ["--pulses_per_file", 10], { file });
  assertIncludes((await inspect(t, join(dirname(file), "run.moved-1", "run.h5"))).streams[0], {
    rows: 30,
    gap_count: 0,
  });
  rmSync(part(file, 2));
  assertIncludes(await tool(t, "inspect", file), { code: 1, stdout: /INCONSISTENT.*part00002.h5: cannot read/s });
});
