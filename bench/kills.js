// What a file holds after SIGKILL at a random moment, as plain h5py reads it, and whether it can be recovered.
import { setTimeout as sleep } from "node:timers/promises";
import { startWriter, tool } from "../test/support/processes.js";
import { BASE } from "../test/support/streams.js";
import { LOADS, python, repeat, spread, startBuffered, table } from "./harness.js";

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
