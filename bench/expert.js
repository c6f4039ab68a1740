// Beside the script that an expert would write for one fixed stream, which reads straight from the source.
import { join } from "node:path";
import { scratch, start, startWriter } from "../test/support/processes.js";
import { PYTHON } from "../test/support/python.js";
import { BASE } from "../test/support/streams.js";
import { record } from "./cost.js";
import {
  follow,
  here,
  LOADS,
  median,
  now,
  python,
  repeat,
  rested,
  round,
  scoped,
  spread,
  startBuffered,
  startLoad,
  table,
  versionsOf,
  warmMemory,
} from "./harness.js";

/** The script stores frames as they come, so it has no use for the load that is decoded. */
const PEERS = { scalars: 3000, waveforms: 3000, camera: 600, "camera, kept": 1500 };
const LIVE_PULSES = 1000;

async function script(t, load, count, rate = 0) {
  const source = await startLoad(t, load.source);
  const file = join(scratch(t), "run.h5");
  await warmMemory(t, count * load.bytes);
  const running = start(t, PYTHON, [here("expert.py"), source.address, file, count]);
  await source.logged(/connected/);
  const [{ exitedAt, cpuMs }, { began }] = await Promise.all([follow(running), source.send(BASE, count, rate)]);
  await python(t, "verify", file, load.source, BASE, count);
  return { rate: (1000 * count) / (exitedAt - began), cpuMs: cpuMs / count };
}

/** From the start call to the exit of a writer whose range lies in the ring. */
async function fromRing(t, load, count, { project }) {
  const { source, buffer } = await startBuffered(t, load.source, ["-b", count], { project });
  await source.send(BASE, count);
  await buffer.received(count);
  await warmMemory(t, count * load.bytes);
  const writer = await startWriter(t, buffer.address, load.flags, { project });
  await rested(writer, 300);
  await writer.put(`/stop_pulse_id/${BASE + count - 1}`);
  const [began, followed] = [now(), follow(writer)];
  await writer.put(`/start_pulse_id/${BASE}`);
  const { exitedAt, cpuMs } = await followed;
  await buffer.kill();
  await python(t, "verify", writer.file, load.source, BASE, count);
  return { rate: (1000 * count) / (exitedAt - began), cpuMs: cpuMs / count };
}

/** In turns, so that a slow spell of the machine falls on all. Each version's results come with the script's. */
async function inTurns(options, theirs, ours) {
  const versions = versionsOf(options);
  const rounds = await repeat(options.runs, async () => {
    const results = [await scoped(theirs)];
    for (const version of versions) results.push(await scoped((t) => ours(t, version)));
    return results;
  });
  return versions.map(({ name }, at) => [name, rounds.map((results) => [results[1 + at], results[0]])]);
}

export async function expert(options) {
  const row = table(
    "Pulses a second from the ring, and the script's from the source",
    "Load",
    "Version",
    "sf-bsread",
    "The script",
    "Against it",
    "Writer's CPU ms a pulse",
    "The script's",
  );
  for (const load of LOADS.filter(options.wanted).filter(({ name }) => name in PEERS)) {
    const count = PEERS[load.name];
    const theirs = (t) => script(t, load, count);
    for (const [name, pairs] of await inTurns(options, theirs, (t, version) => fromRing(t, load, count, version))) {
      const both = (key) => [0, 1].map((side) => pairs.map((pair) => pair[side][key]));
      const ratio = median(pairs.map(([we, they]) => we.rate / they.rate));
      row(load.name, name, ...both("rate").map(spread), ratio, ...both("cpuMs").map(median));
    }
  }
}

export async function expertCost(options) {
  const row = table(
    "CPU ms a pulse for a raw camera at 100 Hz",
    "Version",
    "Buffer",
    "Writer",
    "The script",
    "Against it",
    "Lost",
  );
  const load = LOADS[2];
  const ours = async (t, version) => {
    const { bufferMs, cpuMs, lost } = await record(t, load, LIVE_PULSES, 100, version);
    return [bufferMs / LIVE_PULSES, cpuMs / LIVE_PULSES, lost];
  };
  for (const [name, pairs] of await inTurns(options, (t) => script(t, load, LIVE_PULSES, 100), ours)) {
    const ratio = median(pairs.map(([[buffer, writer], they]) => (buffer + writer) / they.cpuMs));
    const [buffer, writer] = [0, 1].map((at) => median(pairs.map(([we]) => we[at])));
    row(
      name,
      buffer,
      writer,
      spread(pairs.map(([, they]) => they.cpuMs)),
      `${round(ratio)}×`,
      Math.max(...pairs.map(([we]) => we[2])),
    );
  }
}
