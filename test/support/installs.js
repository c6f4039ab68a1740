// What the tests of an installation share.
import assert from "node:assert/strict";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { freePort, scratch, start, until } from "./processes.js";

export const root = fileURLToPath(new URL("../..", import.meta.url));

export async function run(t, cwd, command, args, env = {}) {
  const running = start(t, command, args, { cwd, env: { ...process.env, ...env } });
  assert.equal(await running.exit(600_000), 0, running.stdout + running.stderr);
  return running.stdout;
}

/** What is packed is the last commit, so that no file passes only because it lies in the work tree. */
export async function checkout(t) {
  const folder = scratch(t);
  await run(t, folder, "git", ["clone", "--quiet", root, "."]);
  return folder;
}

export async function assertAcquires(t, bin) {
  const [source, output, rest] = [await freePort(), await freePort(), await freePort()];
  const file = join(scratch(t), "run.h5");
  start(t, join(bin, "sf_bsread"), [
    "simulate",
    "--port",
    source,
    "--start_pulse_id",
    1,
    "--compression",
    "bitshuffle_lz4",
  ]);
  start(t, join(bin, "sf_bsread_buffer"), [
    `127.0.0.1:${source}`,
    "-o",
    output,
    "-b",
    10_000,
    "--bind",
    "127.0.0.1",
    "--rest_port",
    await freePort(),
  ]);
  const writer = start(t, join(bin, "sf_bsread_writer"), [
    `127.0.0.1:${output}`,
    file,
    -1,
    rest,
    "--compression",
    "keep",
  ]);
  for (const path of ["start_pulse_id/10", "stop_pulse_id/59"]) {
    await until(() => fetch(`http://127.0.0.1:${rest}/${path}`, { method: "PUT" }).catch(() => null));
  }
  assert.equal(await writer.exit(), 0, writer.stderr);
  assert.match(await run(t, root, join(bin, "sf_bsread"), ["inspect", file]), /complete.*50 pulses, 10 to 59/s);
}
