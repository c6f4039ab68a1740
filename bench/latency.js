// How promptly the writer answers: at start-up, while two of them write at 100 Hz, and at the stop.
import assert from "node:assert/strict";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { report } from "../test/support/files.js";
import { freePort, PARAMETERS, scratch, startExecutable, startWriter } from "../test/support/processes.js";
import { BASE } from "../test/support/streams.js";
import {
  follow,
  LOADS,
  now,
  python,
  quantile,
  repeat,
  round,
  scoped,
  spread,
  startBuffered,
  table,
  versionsOf,
} from "./harness.js";

const LIVE_PULSES = 2000;

async function startUp(t, { project }) {
  const port = await freePort();
  const spawned = now();
  startExecutable(t, "sf_bsread_writer", [`127.0.0.1:${await freePort()}`, join(scratch(t), "run.h5"), -1, port], {
    project,
  });
  const post = () => fetch(`http://127.0.0.1:${port}/parameters`, { method: "POST", body: JSON.stringify(PARAMETERS) });
  // As the DAQ does. Asking earlier would only take CPU from the writer.
  await sleep(200);
  while (!(await post().catch(() => null))) await sleep(5);
  return now() - spawned;
}

export async function startup(options) {
  const versions = versionsOf(options);
  const rounds = await repeat(21, async () => {
    const times = [];
    for (const version of versions) times.push(await scoped((t) => startUp(t, version)));
    return times;
  });
  const row = table("Start-up", "Version", "From spawn to the first reply, ms");
  for (const [index, { name }] of versions.entries()) row(name, spread(rounds.map((times) => times[index])));
}

async function pollStatus(writer, times) {
  for (; writer.code === undefined; await sleep(20)) {
    const asked = now();
    if (await writer.call("GET", "/status").catch(() => null)) times.push(now() - asked);
  }
}

/** The ring has the default length: a writer that falls a second behind loses pulses. */
async function atMachineRate(t, load, count, pulses) {
  const { source, buffer } = await startBuffered(t, load.source, ["-b", 100]);
  if (!load.emptyRing) {
    await source.send(BASE - 100, 100);
    await buffer.received(100);
  }
  const writers = await Promise.all(Array.from({ length: count }, () => startWriter(t, buffer.address, load.flags)));
  for (const writer of writers) await writer.range(BASE, BASE + pulses - 1);
  const times = [];
  const [{ began, ended }, used] = await Promise.all([
    source.send(BASE, pulses, 100),
    Promise.all(writers.map(follow)),
    ...writers.map((writer) => pollStatus(writer, times)),
  ]);
  for (const { file } of writers) {
    assert.equal(report(file).reason, "");
    await python(t, "verify", file, load.source, BASE, pulses);
  }
  const closeMs = Math.max(...used.map(({ exitedAt, fsyncMs }) => exitedAt - ended - fsyncMs));
  return {
    times,
    closeMs,
    fsyncMs: Math.max(...used.map(({ fsyncMs }) => fsyncMs)),
    rate: (1000 * (pulses - 1)) / (ended - began),
  };
}

export async function live({ wanted }) {
  const row = table(
    `Two writers at 100 Hz, ${LIVE_PULSES} pulses each`,
    "Load",
    "Source, Hz",
    "/status median ms",
    "/status p99 ms",
    "Stop to exit ms",
    "fsync ms",
  );
  const behindNewBuffer = { ...LOADS[2], name: "camera, new buffer", emptyRing: true };
  for (const load of [...LOADS, behindNewBuffer].filter(wanted)) {
    const { times, closeMs, fsyncMs, rate } = await scoped((t) => atMachineRate(t, load, 2, LIVE_PULSES));
    row(load.name, rate, quantile(times, 0.5), quantile(times, 0.99), closeMs, fsyncMs);
  }
}

export async function closing({ wanted }) {
  const lengths = [10, 50, 170, 330, 1000];
  const row = table(
    "One writer at 100 Hz: ms from the stop pulse to the exit, and the fsync beside it",
    "Load",
    ...lengths.map((pulses) => `${pulses} pulses`),
  );
  for (const load of LOADS.filter(wanted)) {
    const cells = [];
    for (const pulses of lengths) {
      const { closeMs, fsyncMs } = await scoped((t) => atMachineRate(t, load, 1, pulses));
      cells.push(`${round(closeMs)} + ${round(fsyncMs)}`);
    }
    row(load.name, ...cells);
  }
}
