// One flood through each of the contenders, from the first pulse sent to the closed and verified file.
import { closeSync, fsyncSync, openSync, writeSync } from "node:fs";
import { join } from "node:path";
import { acquire, freePort, PARAMETERS, scratch, start, startWriter, until } from "../test/support/processes.js";
import { PYTHON } from "../test/support/python.js";
import { BASE } from "../test/support/streams.js";
import { follow, here, now, python, startBuffered, startLoad, usageOf, warmMemory } from "./harness.js";

/** `extra` pulses follow the range, for a writer that closes only when it sees one. */
async function flood(t, { source, buffer, writer, file, load, count, extra = 0 }) {
  await warmMemory(t, file ? count * load.bytes : 0);
  const before = buffer && usageOf(buffer);
  const [{ began }, used] = await Promise.all([source.send(BASE, count + extra), follow(writer)]);
  const after = buffer && usageOf(buffer);
  await buffer?.kill();
  if (file) await python(t, "verify", file, load.source, BASE, count);
  const ms = used.exitedAt - began;
  return {
    ...used,
    file,
    rate: (1000 * count) / ms,
    writerCpu: used.cpuMs / count,
    bufferCpu: buffer && (after.cpuMs - before.cpuMs) / count,
    bufferMb: after?.peakMb,
  };
}

/** The ring holds the whole flood, and has been filled and read once, as that of a running service has. */
export async function ours(t, load, bufferFlags = []) {
  const { count } = load;
  const { source, buffer } = await startBuffered(t, load.source, ["-b", count, ...bufferFlags]);
  await source.send(BASE - count, count);
  await acquire(t, buffer.address, BASE - count, BASE - 1, [], { file: "/dev/null" });
  const writer = await startWriter(t, buffer.address, load.flags);
  await writer.range(BASE, BASE + count - 1);
  return flood(t, { source, buffer, writer, file: writer.file, load, count });
}

export async function afternoon(t, load) {
  const source = await startLoad(t, load.source);
  const file = join(scratch(t), "run.h5");
  const args = [
    here("afternoon.py"),
    source.address,
    file,
    load.count,
    load.flags.includes("keep") ? "keep" : "decode",
  ];
  const writer = start(t, PYTHON, args);
  await source.logged(/connected/);
  return flood(t, { source, writer, file, load, count: load.count });
}

export async function pythonPrograms(t, load, { python_buffer, python_writer }) {
  const count = load.slowCount;
  const source = await startLoad(t, load.source);
  const [port, restPort, file] = [await freePort(), await freePort(), join(scratch(t), "run.h5")];
  const run = (command, ...args) => start(t, "sh", ["-c", `exec ${command} "$@"`, "sh", ...args]);
  const buffer = run(python_buffer, source.address, "-o", port, "-b", 2 * count);
  const writer = run(python_writer, `tcp://127.0.0.1:${port}`, file, -1, restPort);
  const call = (method, path, body) =>
    fetch(`http://127.0.0.1:${restPort}${path}`, { method, body, headers: { "content-type": "application/json" } });
  await until(
    () => call("POST", "/parameters", JSON.stringify(PARAMETERS)).catch(() => null),
    () => writer.stderr,
  );
  await call("PUT", `/stop_pulse_id/${BASE + count - 1}`);
  await call("PUT", `/start_pulse_id/${BASE}`);
  await source.logged(/connected/);
  return flood(t, { source, buffer, writer, file, load, count, extra: 1 });
}

export async function receiveOnly(t, load) {
  const source = await startLoad(t, load.source);
  const writer = start(t, process.execPath, [here("receive.js"), source.address, load.count]);
  await source.logged(/connected/);
  return flood(t, { source, writer, load, count: load.count });
}

/** The bytes that the file holds, written in pieces of a camera frame's size, and synced. */
export async function plainWrite(t, { count, bytes }) {
  await warmMemory(t, count * bytes);
  const piece = Buffer.alloc(2_621_440, "not all zero");
  const fd = openSync(join(scratch(t), "plain"), "w");
  const began = now();
  for (let left = count * bytes; left > 0; ) left -= writeSync(fd, piece, 0, Math.min(left, piece.length));
  const written = now();
  fsyncSync(fd);
  closeSync(fd);
  return { rate: (1000 * count) / (now() - began), fsyncMs: now() - written };
}
