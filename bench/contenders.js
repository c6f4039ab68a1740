// One flood through each of the contenders, from the first pulse sent to the closed and verified file.
import { closeSync, constants, fsyncSync, openSync, statSync, writeSync } from "node:fs";
import { join } from "node:path";
import { freePort, PARAMETERS, scratch, start, startWriter, until } from "../test/support/processes.js";
import { BASE } from "../test/support/streams.js";
import { follow, now, python, startBuffered, startLoad, usageOf, warmMemory } from "./harness.js";

/** `extra` pulses follow the range, for a writer that closes only when it sees one. */
async function flood(t, { source, buffer, writer, file, load, count, extra = 0 }) {
  await warmMemory(t, count * load.bytes);
  const before = usageOf(buffer);
  const [{ began }, used] = await Promise.all([source.send(BASE, count + extra), follow(writer)]);
  const after = usageOf(buffer);
  await buffer.kill();
  await python(t, "verify", file, load.source, BASE, count);
  const ms = used.exitedAt - began;
  return {
    ...used,
    file,
    bytes: statSync(file).size,
    rate: (1000 * count) / ms,
    writerCpu: used.cpuMs / count,
    bufferCpu: (after.cpuMs - before.cpuMs) / count,
    bufferMb: after.peakMb,
  };
}

/** The ring holds the whole flood, and has been filled once, since the first touch of memory is slow on some hosts. */
export async function ours(t, load, { project } = {}) {
  const { count } = load;
  const { source, buffer } = await startBuffered(t, load.source, ["-b", count], { project });
  await source.send(BASE - count, count);
  await buffer.received(count);
  const writer = await startWriter(t, buffer.address, load.flags, { project });
  await writer.range(BASE, BASE + count - 1);
  return flood(t, { source, buffer, writer, file: writer.file, load, count });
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

/** As many bytes as the file has, written past the page cache in pieces of 4 MiB, and synced. */
export function directWrite(t, count, bytes) {
  const piece = Buffer.from(new WebAssembly.Memory({ initial: 64 }).buffer).fill("not all zero");
  const fd = openSync(join(scratch(t), "plain"), constants.O_WRONLY | constants.O_CREAT | constants.O_DIRECT);
  const began = now();
  for (let left = bytes; left > 0; ) left -= writeSync(fd, piece);
  fsyncSync(fd);
  closeSync(fd);
  return { rate: (1000 * count) / (now() - began) };
}
