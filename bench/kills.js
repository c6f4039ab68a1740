// What a file holds after SIGKILL at a random moment, as plain h5py reads it, and whether it can be recovered.
// And what a history holds after SIGKILL of its buffer while it seals.
import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { scratch, startBuffer, startWriter, tool, until } from "../test/support/processes.js";
import { BASE } from "../test/support/streams.js";
import { LOADS, now, python, repeat, scoped, spread, startBuffered, table } from "./harness.js";

/** The ring holds the whole run, so that a missing row is the kill's doing, and never that of a stalled disk. */
async function killOnce(t, load) {
  const { source, buffer } = await startBuffered(t, load.source, ["-b", 400]);
  const writer = await startWriter(t, buffer.address);
  await writer.put(`/start_pulse_id/${BASE}`);
  source.begin(BASE, 100_000, 100);
  await sleep(300 + 3200 * Math.random());
  writer.child.kill("SIGKILL");
  const { messages } = await buffer.statistics();
  await Promise.all([source.kill(), buffer.kill(), writer.exit()]);
  const [rows] = await python(t, "survivors", writer.file, load.source, BASE).catch((error) => {
    console.error(error.message);
    return [null];
  });
  const recovered = rows !== null && (await tool(t, "recover", writer.file)).code === 0;
  return { readable: rows !== null, recovered, lacking: (messages - rows) / 100 };
}

export async function kills({ kills: count, wanted }) {
  const row = table(
    "SIGKILL between 0.3 and 3.5 s into a run at 100 Hz",
    "Load",
    "Kills",
    "Read and verified",
    "Recovered",
    "Seconds lacking",
    "Lacking over 2 s",
  );
  for (const load of [LOADS[0], LOADS[2]].filter(wanted)) {
    const results = await repeat(count, (t) => killOnce(t, load));
    const share = (test) => results.filter(test).length;
    row(
      load.name,
      count,
      share(({ readable }) => readable),
      share(({ recovered }) => recovered),
      spread(results.map(({ lacking }) => lacking)),
      share(({ lacking }) => lacking > 2),
    );
  }
}

const SEALED = { load: "scalars_100", pulses: 3000 };
const historyIn = (folder) => ["-b", 10, "--history", folder, "--history_bytes", "1G"];
const has = (folder, ending) => readdirSync(folder).some((name) => name.endsWith(ending));

/** Starts a buffer on a copy of the rows, and resolves once it is writing their columns. */
async function beginSealing(t, rows, address) {
  const folder = join(scratch(t), "history");
  cpSync(rows, folder, { recursive: true });
  const buffer = await startBuffer(t, address, historyIn(folder));
  await until(() => has(folder, ".col.new") || has(folder, ".col"));
  return { folder, buffer };
}

async function killSealing(t, rows, address, sealingMs) {
  const { folder, buffer } = await beginSealing(t, rows, address);
  await sleep(1.2 * sealingMs * Math.random());
  await buffer.kill();
  const midway = has(folder, ".seg");
  const again = await startBuffer(t, address, historyIn(folder));
  const file = join(scratch(t), "run.h5");
  const range = ["--start", BASE, "--stop", BASE + SEALED.pulses - 1, "--require_complete"];
  const { code } = await tool(t, "record", again.address, file, ...range);
  const verified = await python(t, "verify", file, SEALED.load, BASE, SEALED.pulses).catch(console.error);
  await until(() => !has(folder, ".seg"));
  return { midway, whole: code === 0 && Boolean(verified) && (await again.statistics()).history.damaged === 0 };
}

export async function sealingKills({ kills: count }) {
  await scoped(async (t) => {
    const rows = scratch(t);
    const { source, buffer } = await startBuffered(t, SEALED.load, historyIn(rows));
    await source.send(BASE, SEALED.pulses);
    await buffer.received(SEALED.pulses);
    await Promise.all([buffer.kill("SIGTERM"), source.kill()]);
    const sealingMs = await scoped(async (inner) => {
      const { folder } = await beginSealing(inner, rows, source.address);
      const began = now();
      await until(() => !has(folder, ".seg"));
      return now() - began;
    });
    const results = await repeat(count, (inner) => killSealing(inner, rows, source.address, sealingMs));
    table(
      "SIGKILL of a buffer that is sealing",
      "Kills",
      "Before the rows were deleted",
      "Every value recorded afterwards",
    )(count, results.filter(({ midway }) => midway).length, results.filter(({ whole }) => whole).length);
  });
}
