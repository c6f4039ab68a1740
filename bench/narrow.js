// A narrow question: two of 1,000 channels over ten minutes, against ten pulses of them.
import assert from "node:assert/strict";
import { join } from "node:path";
import { pulsesOf } from "../test/support/files.js";
import { scratch, startExecutable } from "../test/support/processes.js";
import { BASE } from "../test/support/streams.js";
import {
  follow,
  median,
  now,
  rested,
  round,
  scoped,
  spread,
  startBuffered,
  table,
  usageOf,
  versionsOf,
} from "./harness.js";

const PULSES = 60_000;
const BURST = 500;
const CHANNELS = "SARFE10-PBPG00007:ENERGY,SARFE10-PBPG00700:ENERGY";

/** In bursts, since a history drops what its disk cannot take. */
async function fill(source, buffer, pulses, stored) {
  for (let sent = 0; sent < pulses; sent += BURST) {
    await source.send(BASE + sent, BURST);
    await buffer.received(sent + BURST);
    if (stored) await rested(buffer, 50);
  }
  await rested(buffer, 2000);
}

async function record(t, buffer, count, project) {
  const file = join(scratch(t), "run.h5");
  const args = ["record", buffer.address, file, "--channels", CHANNELS, "--start", BASE, "--stop", BASE + count - 1];
  const [began, before] = [now(), usageOf(buffer).cpuMs];
  const { exitedAt, cpuMs } = await follow(
    startExecutable(t, "sf_bsread", [...args, "--require_complete"], { project }),
  );
  assert.equal(pulsesOf(file).length, count);
  return { seconds: (exitedAt - began) / 1000, writerMs: cpuMs, bufferMs: usageOf(buffer).cpuMs - before };
}

async function measure(t, store, runs, { project }) {
  const flags = store === "ring" ? ["-b", PULSES] : ["-b", 1000, "--history", scratch(t), "--history_bytes", "20G"];
  const { source, buffer } = await startBuffered(t, "scalars", flags, { project });
  await fill(source, buffer, PULSES, store === "history");
  const rounds = [];
  while (rounds.length < runs)
    rounds.push([await record(t, buffer, 10, project), await record(t, buffer, PULSES, project)]);
  return rounds;
}

export async function narrow(options) {
  const row = table(
    "record of two of 1,000 channels",
    "From",
    "Version",
    "Ten pulses, s",
    "Ten minutes, s",
    "Against them",
    "Further CPU µs a pulse, buffer + writer",
  );
  for (const name of ["history", "ring"].filter((name) => options.wanted({ name }))) {
    for (const version of versionsOf(options)) {
      const rounds = await scoped((t) => measure(t, name, options.runs, version));
      const [short, long] = [0, 1].map((at) => rounds.map((both) => both[at].seconds));
      const further = (key) => round(median(rounds.map(([few, all]) => (1000 * (all[key] - few[key])) / PULSES)));
      const ratio = `${round(median(long) / median(short))}×`;
      row(name, version.name, spread(short), spread(long), ratio, `${further("bufferMs")} + ${further("writerMs")}`);
    }
  }
}
