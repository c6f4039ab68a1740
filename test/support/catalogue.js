// Stands in for a facility's buffers in the catalogue.
import { setTimeout as sleep } from "node:timers/promises";
import { CatalogueWriter } from "../../dist/src/catalogue/nats/writer.js";
import { atEnd, freePort, until } from "./processes.js";

/** Announces streams, and renews each once a second until the test ends. Resolves to their names. */
export async function announceMany(t, cluster, count, channelsOf) {
  const [connection, port] = [await cluster.connect(), await freePort()];
  const names = Array.from({ length: count }, (_, stream) => `stream${stream}`);
  const common = {
    address: `tcp://127.0.0.1:${port}`,
    output_port: port,
    replay_port: port + 1000,
    state: "receiving",
    rate: 100,
    oldest_pulse_id: 1,
    newest_pulse_id: 1,
    oldest_time: null,
    last_outage: null,
    published_through: null,
    channels_hash: "unchanging",
  };
  const facility = { running: true, announced: new Set() };
  const renewals = names.map(async (name, stream) => {
    const [writer, channels] = [new CatalogueWriter(connection, name, common.address), channelsOf(stream)];
    // The first makes the catalogue, and the others follow over a second.
    if (stream > 0) await until(() => facility.announced.size > 0).then(() => sleep((1000 * stream) / count));
    for (; facility.running; await sleep(1000))
      await writer.announce({ ...common, name }, channels).then(
        () => facility.announced.add(name),
        () => {},
      );
  });
  atEnd(t, () => Object.assign(facility, { running: false }) && Promise.all(renewals));
  await until(() => facility.announced.size === count);
  return names;
}
