// What a stream costs at the machine's rate, and how many channels can be held at it.
import { statSync } from "node:fs";
import { report } from "../test/support/files.js";
import { start, startWriter } from "../test/support/processes.js";
import { PYTHON } from "../test/support/python.js";
import { BASE } from "../test/support/streams.js";
import {
  follow,
  here,
  LOADS,
  python,
  rested,
  round,
  scoped,
  startBuffered,
  startLoad,
  table,
  usageOf,
  versionsOf,
} from "./harness.js";

const FLOOR_PULSES = 500;
const MINUTE_PULSES = 6000;
/** A minute of the camera would be 16 GB. */
const CAMERA_PULSES = 2000;

/** From the start call to the writer's exit, behind a ring that has been filled once. No stop is given in advance. */
export async function record(t, load, count, ring, { project }) {
  const { source, buffer } = await startBuffered(t, load.source, ["-b", ring], { project });
  await source.send(BASE - ring, ring);
  await buffer.received(ring);
  const writer = await startWriter(t, buffer.address, load.flags, { project });
  await rested(writer, 300);
  await writer.put(`/start_pulse_id/${BASE}`);
  const before = usageOf(buffer);
  const followed = follow(writer);
  const { began, ended } = await source.send(BASE, count, 100);
  await writer.put(`/stop_pulse_id/${BASE + count - 1}`);
  const used = await followed;
  const { complete, missing_pulses } = report(writer.file);
  const bufferMs = usageOf(buffer).cpuMs - before.cpuMs;
  if (complete) await python(t, "verify", writer.file, load.source, BASE, count);
  const rate = (1000 * (count - 1)) / (ended - began);
  return {
    ...used,
    bufferMs,
    rate,
    lost: missing_pulses,
    behindMs: used.exitedAt - ended,
    bytes: statSync(writer.file).size,
  };
}

async function merelyReceive(t, load) {
  const source = await startLoad(t, load.source);
  const receiver = start(t, PYTHON, [here("receive.py"), source.address, FLOOR_PULSES]);
  await source.logged(/connected/);
  const [{ cpuMs }] = await Promise.all([follow(receiver), source.send(BASE, FLOOR_PULSES, 100)]);
  return cpuMs / FLOOR_PULSES;
}

export async function cost(options) {
  const row = table(
    "CPU ms a pulse at 100 Hz",
    "Load",
    "Version",
    "Buffer",
    "Writer",
    "pyzmq merely receiving",
    "Against it",
    "Lost",
  );
  for (const load of [LOADS[0], LOADS[2]].filter(options.wanted)) {
    const count = load.name === "camera" ? CAMERA_PULSES : MINUTE_PULSES;
    for (const version of versionsOf(options)) {
      // Before and after, so that a slow spell of the machine falls on both.
      const before = await scoped((t) => merelyReceive(t, load));
      const { bufferMs, cpuMs, lost } = await scoped((t) => record(t, load, count, 100, version));
      const floor = (before + (await scoped((t) => merelyReceive(t, load)))) / 2;
      row(
        load.name,
        version.name,
        bufferMs / count,
        cpuMs / count,
        floor,
        `${round((bufferMs + cpuMs) / count / floor)}×`,
        lost,
      );
    }
  }
}

export async function channels(options) {
  const row = table(
    "Scalars for a minute at 100 Hz, behind a ring of 30 s",
    "Channels",
    "Version",
    "Source, Hz",
    "Lost",
    "Stop to exit, s",
    "Writer's CPU ms a pulse",
    "Writer's peak MB",
  );
  for (const count of options.channels.split(",")) {
    for (const version of versionsOf(options)) {
      const load = { source: `scalars_${count}`, flags: [] };
      const { rate, lost, behindMs, cpuMs, peakMb } = await scoped((t) =>
        record(t, load, MINUTE_PULSES, 3000, version),
      );
      row(count, version.name, rate, lost, behindMs / 1000, cpuMs / MINUTE_PULSES, peakMb);
    }
  }
}
