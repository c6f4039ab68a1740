import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { compress } from "../../dist/src/bsread/codec.js";
import { assertIncludes } from "../support/files.js";
import { acquire, scratch, start, startWriter, tool } from "../support/processes.js";
import { h5py, PYTHON } from "../support/python.js";
import { ids, message, sendPaced, startBuffered } from "../support/streams.js";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const startAnalyst = (t, ...args) => start(t, PYTHON, [here("analysis.py"), ...args]);

async function analyst(t, ...args) {
  const running = startAnalyst(t, ...args);
  assert.equal(await running.exit(), 0, running.stderr);
  return JSON.parse(running.stdout || "null");
}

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
  const follower = startAnalyst(t, "follow", here("../../docs/developers/file-format.md"), writer.file, "A");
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
