import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { WriterClient } from "sf-bsread";
import { assertIncludes, assertPulses, datasetsOf, keysOf, pulsesOf, read, report, shapeOf } from "../support/files.js";
import { acquire, scratch, startWriter, tool, until } from "../support/processes.js";
import { BASE, ids, message, startBuffered } from "../support/streams.js";

/** Its channels come, go and change, so that a cut anywhere has something to undo. */
function restless(id) {
  const width = 1 + Math.floor(id / 4);
  const channels = [
    { name: "A", value: Float64Array.of(id) },
    { name: "TEXT", type: "string", value: `pulse ${id}` },
    { name: "SLOW", type: "int32", value: id % 3 === 0 ? Int32Array.of(id) : null },
    { name: "ROI", type: "uint16", shape: [width], value: new Uint16Array(width).fill(id) },
    { name: "WAKES", value: id > 30 ? Float64Array.of(id) : null },
    ...(id > 30 ? ids(1, 20).map((index) => ({ name: `JOINS${index}`, value: Float64Array.of(id) })) : []),
    ...(id > 30 ? [{ name: "BROKEN", value: Buffer.alloc(3) }] : []),
  ];
  return message(id, id % 2 ? channels : channels.reverse(), { time: 1000 + id });
}

for (const layout of ["aligned", "compact"]) {
  for (const flushed of [false, true]) {
    test(`a late stop gives the file of a timely one (${layout}, ${flushed ? "after" : "before"} a flush)`, async (t) => {
      const { address, feed } = await startBuffered(t);
      await feed(ids(1, 60), restless);
      const late = await startWriter(t, address, ["--layout", layout, "--flush_interval", flushed ? "0.1" : "100"]);
      await late.put("/start_pulse_id/1");
      await late.reaches((all) => (flushed ? all.messages_flushed : all.messages_written) === 60);
      await late.put("/stop_pulse_id/22");
      await late.finished();
      const timely = await acquire(t, address, 1, 22, ["--layout", layout]);
      assert.deepEqual(datasetsOf(late.file), datasetsOf(timely.file));
      assert.deepEqual(report(late.file), report(timely.file));
      assertPulses(late.file, ids(1, 22));
      assert.deepEqual(keysOf(late.file, "/data"), ["A", "ROI", "SLOW", "TEXT", "WAKES"]);
      const aligned = layout === "aligned";
      assert.deepEqual(shapeOf(late.file, "/data/ROI/data"), [aligned ? 22 : 3, 6]);
      assert.deepEqual(read(late.file, "/data/ROI/data(2)"), [
        ...(aligned ? [0, 0, 0, 0, 0, 0] : []),
        4,
        4,
        5,
        5,
        6,
        6,
        7,
        7,
      ]);
      if (!aligned) assert.deepEqual(read(late.file, "/data/ROI/pulse_id(2)"), ids(4, 7));
      assert.deepEqual(
        read(late.file, "/data/SLOW/pulse_id"),
        layout === "compact" ? ids(3, 21, 3) : ids(1, 22).map((id) => (id % 3 ? 0 : id)),
      );
      assert.equal((await tool(t, "inspect", late.file)).code, 0);
    });
  }
}

test("channels are matched by name as they join, leave and change order", async (t) => {
  const { address, feed } = await startBuffered(t);
  const listed = { 1: "AB", 2: "BA", 3: "CBA", 4: "C", 5: "", 6: "BC" };
  await feed(ids(1, 6), (id) =>
    message(
      id,
      [...listed[id]].map((name) => ({ name, value: Float64Array.of(100 * name.charCodeAt(0) + id) })),
    ),
  );
  const { file } = await acquire(t, address, 1, 6);
  for (const name of "ABC") {
    const column = (value) => ids(1, 6).map((id) => (listed[id].includes(name) ? value(id) : 0));
    assert.deepEqual(
      read(file, `/data/${name}/data`),
      column((id) => 100 * name.charCodeAt(0) + id),
    );
    assert.deepEqual(
      read(file, `/data/${name}/pulse_id`),
      column((id) => id),
    );
    assert.deepEqual(
      read(file, `/data/${name}/is_data_present`),
      column(() => 1),
    );
  }
});

for (const flags of [[], ["--no_replay"]]) {
  test(`a lone wild id neither starts nor ends anything ${flags}`, async (t) => {
    const { address, feed } = await startBuffered(t);
    const at = (...offsets) => offsets.map((offset) => BASE + offset);
    await feed([
      2 * BASE,
      ...at(0, 1),
      3 * BASE,
      ...at(2, 3, 4),
      2 ** 63,
      ...at(5),
      0,
      ...at(6),
      2 * BASE,
      ...at(7, 8, 9),
    ]);
    const { file } = await acquire(t, address, BASE + 3, BASE + 8, flags);
    assertPulses(file, ids(BASE + 3, BASE + 8), { complete: 1, wild_pulse_ids: 3 });
  });
}

test("a jump that the next message confirms counts", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed([1, 2, 3, BASE, BASE + 1, BASE + 2]);
  assertPulses((await acquire(t, address, BASE, BASE + 2)).file, ids(BASE, BASE + 2));
  assertPulses((await acquire(t, address, 2, 9)).file, [2, 3], { complete: 0, reason: /ends at pulse 3/ });
});

test("repeated and backward ids are written as they came; they and gaps are counted", async (t) => {
  const { address, feed } = await startBuffered(t);
  const inside = [10, 11, 12, 12, 13, 11, 14, 15, 18, 19, 20];
  await feed([8, 9, ...inside, 21]);
  const { file } = await acquire(t, address, 10, 20);
  assertPulses(file, inside, { complete: 0, repeated_pulse_ids: 1, backward_pulse_ids: 1, gaps: 1, missing_pulses: 2 });
});

test("a slow stream is complete when it reaches both ends to within its step", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(0, 200, 10));
  assertPulses((await acquire(t, address, 101, 149)).file, ids(110, 140, 10), { complete: 1, gaps: 0 });
  assertPulses((await acquire(t, address, 101, 109)).file, []);
});

test("--pulse_id_step takes start + k·N", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 50));
  assertPulses((await acquire(t, address, 3, 41, ["--pulse_id_step", 7])).file, ids(3, 38, 7), {
    complete: 1,
    gaps: 0,
    pulse_id_step: 7,
  });
});

test("--idle_timeout ends a run whose stream has died", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 5));
  const { file } = await acquire(t, address, 1, 100, ["--idle_timeout", "1"]);
  assert.deepEqual(pulsesOf(file), ids(1, 5));
  assertIncludes(report(file), { complete: 0, reason: /silent for 1 s/ });
});

test("a range by the clock goes by arrival, reaches into the history, and may be stopped afterwards", async (t) => {
  const { address, feed } = await startBuffered(t, ["-b", 5, "--history", scratch(t), "--history_bytes", "1G"]);
  const times = [];
  for (const first of [1, 21, 41]) {
    await feed(ids(first, first + 19), (id) => message(id, undefined, { time: 1000 }));
    const passed = Date.now() + 5;
    await until(() => Date.now() > passed + 5);
    times.push(new Date(passed));
  }
  const writer = await startWriter(t, address);
  const client = new WriterClient(`127.0.0.1:${writer.restPort}`);
  await assert.rejects(client.startAt("01/02/2026 14:30"), /ambiguous/);
  await client.startAt(times[0]);
  await writer.written(40);
  await client.stopAt(times[1].toISOString());
  await writer.finished();
  assertPulses(writer.file, ids(21, 40));

  const file = join(scratch(t), "run.h5");
  const [start, stop] = times.map((time) => `${time.toTimeString().slice(0, 8)}.${time.toISOString().slice(20, 23)}`);
  assert.equal(
    (await tool(t, "record", address, file, "--start", start, "--stop", stop, "--rate_multiplicator", 10)).code,
    0,
  );
  assertPulses(file, [30, 40], { complete: 1, rate_multiplicator: 10 });
});
