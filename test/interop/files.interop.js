import assert from "node:assert/strict";
import { statSync } from "node:fs";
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
import { bulky, capture, fixture, ids, message, startBuffered } from "../support/streams.js";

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
    assertIncludes(ours.report, { complete: 1, format_version: 3, reason: "" });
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
  await peer(t, "edit", writer.file);
});

test("HDF5 can still edit /data after a late stop has removed 400 channels from it in place", async (t) => {
  const { address, feed } = await startBuffered(t);
  const listed = (count) => ids(1, count).map((index) => ({ name: `C${(index * 7919) % 10_007}`, value: null }));
  await feed(ids(1, 12), (id) =>
    message(id, [
      { name: "A", type: "uint8", shape: [3e6], value: Buffer.alloc(id < 12 ? 3e6 : 0, 1) },
      ...listed(id < 12 ? 100 : 500),
    ]),
  );
  const writer = await startWriter(t, address);
  await writer.put("/start_pulse_id/1");
  await writer.reaches((all) => all.messages_flushed === 12);
  const { ino } = statSync(writer.file);
  await writer.put("/stop_pulse_id/11");
  await writer.finished();
  assert.equal(statSync(writer.file).ino, ino);
  assert.equal((await h5dump(t, "-n", writer.file)).match(/group +\/data\/C/g).length, 100);
  await peer(t, "edit", writer.file);
});

test("h5py may read a file that is being written, and is refused if it wants to write", async (t) => {
  const { address, feed } = await startBuffered(t);
  const writer = await startWriter(t, address, ["--flush_interval", "0.1"]);
  await writer.range(1, 6);
  await feed(ids(1, 3));
  await writer.reaches((all) => all.messages_flushed === 3);
  assert.equal(await peer(t, "touch", writer.file), false);
  assert.deepEqual((await h5py(t, writer.file)).numbers("acquisition/streams/0/pulse_id"), ids(1, 3));
  await feed(ids(4, 6));
  await writer.finished();
  assertIncludes((await h5py(t, writer.file)).report, { complete: 1 });
  assert.equal(await peer(t, "touch", writer.file), true);
});

test("without locks the writer warns, and notices that h5py has been at the file", async (t) => {
  const { address, feed } = await startBuffered(t);
  const writer = await startWriter(t, address, ["--flush_interval", "100"], { env: { PATH: scratch(t) } });
  await writer.range(1, 12);
  await feed(ids(1, 9), bulky(500_000));
  await writer.reaches((all) => all.messages_written === 9 && all.queue_depth === 0);
  assert.equal(await peer(t, "touch", writer.file), true);
  await feed(ids(10, 12), bulky(500_000));
  assert.equal(await writer.exit(), 1);
  assert.match(writer.stderr, /"warn".*Cannot lock.*"error".*another program changed the file/s);
  assertIncludes((await h5py(t, writer.file)).report, { complete: 0, reason: /another program changed/ });
});

test("h5py decodes a string in which a sender has put Latin-1", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed([1, 2], (id) =>
    message(id, [{ name: "S", type: "string", value: Buffer.from("5 µm\0\xff", id > 1 ? "latin1" : "utf8") }]),
  );
  assert.deepEqual((await h5py(t, (await acquire(t, address, 1, 2)).file)).datasets["data/S/data"].text, [
    "5 µm",
    "5 µm",
  ]);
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

test("each frame of a long series is in its own row, through gaps, a change of size and a late stop", async (t) => {
  const sizeOf = (id) => (id <= 110 ? 524_301 : 140_000);
  const absent = (id) => [52, 75, 76, 77, 78, 79, 80, 81, 110].includes(id);
  const frame = (id) =>
    message(id, [
      { name: "A", type: "uint8", shape: [sizeOf(id)], value: absent(id) ? null : Buffer.alloc(sizeOf(id), id) },
    ]);
  const { address, feed } = await startBuffered(t);
  const writer = await startWriter(t, address, ["--flush_interval", "0.1"]);
  await writer.put("/start_pulse_id/1");
  // Each flush falls between two frames whose chunks were placed together.
  for (const [first, last] of [
    [1, 37],
    [38, 73],
    [74, 180],
  ]) {
    await feed(ids(first, last), frame);
    await writer.reaches((all) => all.messages_flushed === last);
  }
  await writer.put("/stop_pulse_id/177");
  await writer.finished();
  const file = await h5py(t, writer.file);
  const rows = (first, last) =>
    Buffer.concat(ids(1, last).map((id) => Buffer.alloc(sizeOf(last), id < first || absent(id) ? 0 : id)));
  assert.ok(file.bytes("data/A/data(1)").equals(rows(1, 110)));
  assert.ok(file.bytes("data/A/data").equals(rows(111, 177)));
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
