import assert from "node:assert/strict";
import { test } from "node:test";
import { assertIncludes } from "../support/files.js";
import {
  acquire,
  freePort,
  PARAMETERS,
  scratch,
  startBuffer,
  startSimulator,
  startWriter,
  tool,
} from "../support/processes.js";
import { h5dump, h5py, peer } from "../support/python.js";
import { capture, fixture, ids, message, startBuffered } from "../support/streams.js";

for (const name of ["plain", "changing"]) {
  test(`pyzmq sends and receives the ${name} capture, and h5py finds the Python writer's datasets in our file`, async (t) => {
    const messages = capture(name);
    const port = await freePort();
    const { address } = await startBuffer(t, `127.0.0.1:${port}`);
    await peer(t, "send", port, fixture(`${name}.jsonl`));
    assert.deepEqual(
      await peer(t, "receive", address, messages.length),
      messages.map(({ frames }) => frames.map((frame) => frame.toString("base64"))),
    );
    const writer = await startWriter(t, address);
    await writer.call("POST", "/parameters", PARAMETERS);
    await writer.range(messages[0].pulse_id, messages.at(-1).pulse_id);
    await writer.finished();
    const ours = await h5py(t, writer.file);
    assertIncludes(ours.datasets, (await h5py(t, fixture(`${name}.h5`))).datasets);
    assertIncludes(ours.report, { complete: 1, format_version: 1, reason: "" });
    assert.match(await h5dump(t, writer.file), /24066880403/);
  });
}

test("HDF5's own tools accept groups whose many links were exchanged and removed", async (t) => {
  const { address, feed } = await startBuffered(t);
  const joined = (id) => ids(1, 4 * id).map((index) => ({ name: `C${(index * 7919) % 10_007}`, value: null }));
  await feed(ids(1, 300), (id) =>
    message(id, [
      { name: "ROI", type: "int64", shape: [id], value: new BigInt64Array(id).fill(BigInt(id)) },
      ...joined(Math.min(id, 200)),
    ]),
  );
  const writer = await startWriter(t, address);
  await writer.put("/start_pulse_id/1");
  await writer.reaches((all) => all.messages_flushed === 300);
  await writer.put("/stop_pulse_id/150");
  await writer.finished();
  const file = await h5py(t, writer.file);
  for (const id of ids(1, 150)) {
    const name = id === 150 ? "data/ROI/data" : `data/ROI/data(${id})`;
    assert.deepEqual(file.datasets[name].shape, [id, id]);
    assert.deepEqual(file.numbers(name).slice(-id), new Array(id).fill(id));
  }
  const listing = await h5dump(t, "-n", writer.file);
  assert.deepEqual(
    [/ROI\/data/g, /group +\/data\/C/g].map((pattern) => listing.match(pattern).length),
    [150, 600],
  );
});

test("a killed writer's file opens in plain h5py, before and after recovery", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 30));
  const writer = await startWriter(t, address, ["--flush_interval", "0.1"]);
  await writer.put("/start_pulse_id/1");
  await writer.reaches((all) => all.messages_flushed === 30);
  await writer.kill();
  assert.deepEqual((await h5py(t, writer.file)).numbers("data/A/data").filter(Boolean), ids(1, 30));
  await tool(t, "recover", writer.file);
  assert.deepEqual((await h5py(t, writer.file)).numbers("data/A/data"), ids(1, 30));
  assert.match(await h5dump(t, writer.file), /"recovered"/);
});

test("h5py follows a master's links to parts served from the history", async (t) => {
  const { address, feed } = await startBuffered(t, ["-b", 2, "--history", scratch(t), "--history_bytes", "1G"]);
  await feed(ids(1, 40));
  const writer = await startWriter(t, address, ["--pulses_per_file", 10]);
  await writer.put("/start_pulse_id/1");
  await writer.written(40);
  await writer.put("/stop_pulse_id/25");
  await writer.finished();
  const master = await h5py(t, writer.file);
  assert.deepEqual(master.parts, [ids(1, 10), ids(11, 20), ids(21, 25)]);
  assertIncludes(master.report, { complete: 1, rows: 25 });
  assert.match(await h5dump(t, "-n", writer.file), /part00003 -> run.part00003.h5 \//);
});

test("h5py reads a detector and two bsread streams from one file", async (t) => {
  const presets = [
    ["--preset", "detector", "--width", 4, "--height", 2],
    ["--rate", 25],
    ["--rate", 100],
  ];
  const simulators = await Promise.all(
    presets.map((flags) => startSimulator(t, "--start_pulse_id", 1000, "--count", 30, ...flags)),
  );
  const buffers = await Promise.all(simulators.map(({ address }) => startBuffer(t, address)));
  const { file } = await acquire(t, buffers.map(({ address }) => address).join(), 1004, 1020, [
    "--header_values",
    "modules",
  ]);
  const found = await h5py(t, file);
  assert.deepEqual(found.datasets["data/detector/data"].shape, [17, 2, 4]);
  assert.deepEqual(
    found.numbers("data/detector:modules/data"),
    ids(1004, 1020).flatMap((id) => [id % 7, id % 11]),
  );
  assert.deepEqual(found.numbers("data/SIM:SCALAR-0000/data"), ids(1004, 1020, 4));
  assert.deepEqual(found.numbers("data/SIM:SCALAR-0000@2/data"), ids(1004, 1020));
  assert.equal(found.report.complete, 1);
});
