// Runs the Python side of the interop tests.
import assert from "node:assert/strict";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { scratch, start } from "./processes.js";

/** Debian's packages install for its own Python, which need not be the first on PATH. */
export const PYTHON = process.env.PYTHON ?? "/usr/bin/python3";

/** Returns the JSON that it prints. */
export async function python(t, ...args) {
  const running = start(t, PYTHON, args);
  assert.equal(await running.exit(), 0, running.stderr);
  return JSON.parse(running.stdout || "null");
}

/** Runs these lines with the file open in h5py as `f`. `channel` adds a channel in the manner of the DAQ. */
export const inH5py = (t, path, lines, mode = "a") =>
  python(
    t,
    "-c",
    `import h5py, json, numpy as np
def channel(name, ids, data, **more):
 for key, values in dict(pulse_id=ids, data=data, **more).items(): f[name + "/" + key] = values
with h5py.File(${JSON.stringify(path)}, "${mode}") as f:\n ${lines.join("\n ")}`,
  );

/** A new file that these lines have filled. */
export async function madeByH5py(t, lines) {
  const path = join(scratch(t), "made.h5");
  await inH5py(t, path, lines, "w");
  return path;
}

export const startPeer = (t, ...args) =>
  start(t, PYTHON, [fileURLToPath(new URL("../interop/peer.py", import.meta.url)), ...args]);

export async function peer(t, ...args) {
  const running = startPeer(t, ...args);
  assert.equal(await running.exit(), 0, running.stderr);
  return JSON.parse(running.stdout || "null");
}

/** Reads a file with h5py. `numbers(name)` gives an int64 or float64 dataset's elements. */
export async function h5py(t, path) {
  const found = await peer(t, "read", path);
  const bytes = (name) => Buffer.from(found.datasets[name].bytes, "base64");
  const numbers = (name) =>
    Array.from(
      new (found.datasets[name].dtype === "<i8" ? BigInt64Array : Float64Array)(new Uint8Array(bytes(name)).buffer),
      Number,
    );
  return { ...found, bytes, numbers };
}

export async function h5dump(t, ...args) {
  const running = start(t, "h5dump", ["--enable-error-stack", ...args]);
  assert.equal(await running.exit(), 0, running.stderr);
  assert.equal(running.stderr, "");
  return running.stdout;
}
