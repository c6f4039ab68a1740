import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { compress } from "../../dist/src/bsread/codec.js";
import { assertIncludes, datasetsOf } from "../support/files.js";
import { acquire, PARAMETERS, scratch, start, startWriter, tool } from "../support/processes.js";
import { h5py, PYTHON } from "../support/python.js";
import { ids, message, sendPaced, startBuffered } from "../support/streams.js";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const startAnalyst = (t, ...args) => start(t, PYTHON, [here("analysis.py"), ...args]);

async function analyst(t, ...args) {
  const running = startAnalyst(t, ...args);
  assert.equal(await running.exit(), 0, running.stderr);
  return JSON.parse(running.stdout || "null");
}

const scene = (id) =>
  message(
    id,
    [
      { name: "A:TEXT", type: "string", value: "on" },
      { name: "SIM:WAVEFORM-0000", type: "int16", shape: [3], value: Int16Array.of(id, 2, 3) },
      { name: "SLOW/X", value: id % 2 ? null : Float64Array.of(id) },
      { name: "NEVER", value: null },
    ],
    { time: 1_800_000_000 + id },
  );

test("silx accepts --nexus auto from the writer, from parts and from merge, and opens a plot", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 4), scene);
  const plain = await acquire(t, address, 1, 4, ["--layout", "compact"]);
  const direct = await acquire(t, address, 1, 4, ["--nexus", "auto", "--layout", "compact", "--pulses_per_file", 9]);
  const merged = join(scratch(t), "merged.h5");
  assert.equal((await tool(t, "merge", plain.file, "--output", merged, "--nexus", "auto")).code, 0);
  for (const file of [direct.file.replace(".h5", ".part00001.h5"), merged]) {
    const { plots, opens, fields } = await analyst(t, "nexus", file);
    assert.equal(opens, "/entry/SIM_WAVEFORM_0000");
    assert.deepEqual(plots["/entry/SLOW_X"], ["SLOW/X", [2, 1], [2, 4]]);
    assert.equal(Object.keys(plots).length, 3);
    assert.deepEqual(
      ["start", "end"].map((end) => Date.parse(fields[`/entry/${end}_time`][0])),
      [1_800_000_001_000, 1_800_000_004_000],
    );
    assert.equal(fields["/entry/parameters/user"][0], "not given");
    assert.deepEqual(datasetsOf(file)["data/SLOW%2FX/data"], datasetsOf(plain.file)["data/SLOW%2FX/data"]);
  }
});

test("the example template is filled from the parameters, and what is missing costs only itself", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 4), scene);
  const writer = await startWriter(t, address, ["--nexus", here("../../examples/nexus.yaml")]);
  await writer.call("POST", "/parameters", { ...PARAMETERS, "sample/temperature": "77" });
  await writer.range(1, 4);
  await writer.finished();
  const { fields, opens, problems } = await analyst(t, "nexus", writer.file);
  assert.equal(opens, "/entry/spectrum");
  assertIncludes(fields, {
    "/entry/title": ["untitled", {}],
    "/entry/user/name": ["p10000", {}],
    "/entry/sample/temperature": [77, { units: "K" }],
    "/entry/instrument/source/frequency": [100, { units: "Hz" }],
  });
  assert.match(problems[0], /camera\/data is left out: the channel SIM:IMAGE has no value/);
  assert.match(writer.stderr, /"warn".*NeXus: .*SIM:IMAGE/);
  assertIncludes((await h5py(t, writer.file)).report, { complete: 1, rows: 4 });
});

test("merge copies compressed frames as they are, and hdf5plugin reads them", async (t) => {
  const { address, feed } = await startBuffered(t);
  const frame = (id) =>
    Buffer.from(compress(Buffer.from(new Uint16Array(id < 4 ? 5000 : 4000).fill(id).buffer), "bitshuffle_lz4", 2));
  await feed(ids(1, 5), (id) =>
    message(id, [
      {
        name: "CAM",
        type: "uint16",
        shape: [id < 4 ? 5000 : 4000],
        compression: "bitshuffle_lz4",
        value: id === 2 ? null : frame(id),
      },
    ]),
  );
  const merged = join(scratch(t), "merged.h5");
  await tool(t, "merge", (await acquire(t, address, 1, 5, ["--compression", "keep"])).file, "--output", merged);
  const rows = await analyst(t, "frames", merged, "data/CAM/data");
  assert.deepEqual(
    rows.map(([sum]) => sum),
    [5000, 15_000, 16_000, 20_000],
  );
  assert.deepEqual(
    rows.slice(0, 2).map(([, bytes]) => bytes),
    [frame(1).length, frame(3).length],
  );
});

test("inspect and merge read a file of today's DAQ", async (t) => {
  const [file, merged, missing] = ["run.h5", "merged.h5", "none.h5"].map((name) => join(scratch(t), name));
  await analyst(t, "daq", file);
  const inspected = await tool(t, "inspect", file, "--json");
  const { channels, streams, problems } = JSON.parse(inspected.stdout);
  assert.deepEqual([inspected.code, problems, streams[0].rows], [0, [], 4]);
  assert.deepEqual(
    channels.map(({ name, type, picture }) => [name, type, picture]),
    [
      ["CAM", "uint16", "··██"],
      ["FLAG", "bool", "██·█"],
    ],
  );
  assertIncludes(await tool(t, "inspect", missing, file), {
    code: 1,
    stdout: /FLAG +bool/,
    stderr: /cannot read .*none.h5/,
  });
  await tool(t, "merge", file, "--output", merged);
  const found = await h5py(t, merged);
  assert.deepEqual(
    [[...found.bytes("data/FLAG/data")], found.numbers("data/CAM/pulse_id")],
    [
      [1, 0, 1],
      [12, 13],
    ],
  );
  assert.ok(found.bytes("data/CAM/data").equals(Buffer.alloc(2 * 2 * 64 * 64, "\x01\0")));
});

test("the manual's recipe follows a growing file, and inspect says that it is growing", async (t) => {
  const { source, address } = await startBuffered(t);
  const writer = await startWriter(t, address, ["--flush_interval", "0.1"]);
  const follower = startAnalyst(t, "follow", here("../../docs/analysis.md"), writer.file, "A");
  const value = (id) => (id % 7 ? new Array(1 + Math.floor(id / 40)).fill(id) : null);
  const build = (id) => message(id, [{ name: "A", type: "int32", value: value(id) && Int32Array.from(value(id)) }]);
  await writer.range(1, 300);
  await sendPaced(source, ids(1, 150), {}, build);
  await follower.logged(/\[150,/);
  assertIncludes(await tool(t, "inspect", writer.file), { stdout: /it is being written.*150 pulses/s });
  await sendPaced(source, ids(151, 300), {}, build);
  assert.equal(await follower.exit(), 0, follower.stderr);
  assert.deepEqual(
    follower.stdout.trim().split("\n").map(JSON.parse),
    ids(1, 300)
      .filter(value)
      .map((id) => [id, value(id)]),
  );
});
