// The replicated log on three nodes, beside the bare NATS client, and the look-up in a facility's catalogue.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { release } from "../dist/src/bsread/memory.js";
import { bufferId } from "../dist/src/catalogue/entries.js";
import { readWholeCatalogue } from "../dist/src/catalogue/nats/read.js";
import { LogFeed } from "../dist/src/feeds/log.js";
import { announceMany } from "../test/support/catalogue.js";
import { report } from "../test/support/files.js";
import { published, startCluster } from "../test/support/nats.js";
import { acquire, startWriter } from "../test/support/processes.js";
import { BASE } from "../test/support/streams.js";
import { LOADS, median, now, repeat, scoped, spread, startBuffered, table, warmMemory } from "./harness.js";

const FLOODS = [
  [LOADS[0], 6000],
  [LOADS[1], 2000],
  [LOADS[3], 400],
  [LOADS[2], 150],
];
const LIVE_PULSES = 3000;
const STORED = 1_000_000;
const WINDOW_BYTES = 4 * 2 ** 20;

async function startLogged(t, load, ring, cluster) {
  cluster ??= await startCluster(t);
  const address = `${cluster.address}/bench`;
  const flags = ["-b", ring, "--cluster", address, "--cluster_bytes", "4G"];
  const { source, buffer } = await startBuffered(t, load, flags);
  if (cluster.nodes[0].code === undefined) await published(buffer);
  async function stored(count) {
    for (let all; !(all?.messages >= count && all.cluster.lag_messages === 0); await sleep(50))
      all = await buffer.statistics();
  }
  return { cluster, address, source, buffer, stored };
}

/** Reads the log's records with nothing but the client, and publishes the same bytes to a stream like it. */
async function bareClient(t, log, pulses) {
  const { client, manager } = log.cluster;
  const { config, state } = await log.info();
  const records = [];
  const reading = now();
  for await (const { data } of await (await client.consumers.get(log.stream)).consume({
    max_bytes: 4 * WINDOW_BYTES,
  })) {
    if (records.push(data) === state.messages) break;
  }
  const read = (1000 * pulses) / (now() - reading);
  await log.remove();
  await manager.streams.add({ ...config, name: "bare", subjects: ["bare"] });
  const window = Math.min(256, Math.ceil((WINDOW_BYTES * state.messages) / state.bytes));
  const send = (data, id) => client.publish("bare", data, { msgID: `${id}`, timeout: 30_000, retries: 10 });
  await send(records[0], -1);
  await warmMemory(t, 3 * state.bytes);
  let next = 0;
  const publishing = now();
  const lanes = Array.from({ length: window }, async () => {
    while (next < records.length) await send(records[next], next++);
  });
  await Promise.all(lanes);
  return { read, publish: (1000 * pulses) / (now() - publishing), bytes: state.bytes / pulses };
}

/** Milliseconds until the log's feed has delivered the last of a range. */
async function readLog(connection, buffer, first, last) {
  const setup = { connect: async () => connection, name: "bench", id: bufferId(buffer.address), warn: console.error };
  const [feed, began] = [new LogFeed(setup), now()];
  feed.open({ pulseId: first });
  for (let event; event?.pulseId !== last; ) {
    event = await feed.next();
    if (event.type === "message") release(event.message.packed);
  }
  const ms = now() - began;
  feed.close();
  return ms;
}

/** The cluster is down while the ring fills, so that the publisher starts as the bare client does: with all in memory. */
async function flood(t, load, count) {
  const cluster = await startCluster(t);
  await Promise.all(cluster.nodes.map((node) => node.kill()));
  const { address, source, buffer, stored } = await startLogged(t, load.source, count, cluster);
  await source.send(BASE, count);
  await warmMemory(t, 3 * (await buffer.received(count)).bytes_held);
  await Promise.all([0, 1, 2].map(cluster.restart));
  const left = (await buffer.reaches((all) => all.cluster.lag_messages < count)).cluster.lag_messages;
  const began = now();
  await stored(count);
  const publish = (1000 * left) / (now() - began);
  await buffer.kill("SIGTERM");
  const writer = await startWriter(t, address, [], { file: "/dev/null" });
  const asked = now();
  await writer.range(BASE, BASE + count - 1);
  await writer.finished();
  const written = (1000 * count) / (now() - asked);
  assert.match(writer.stderr, new RegExp(`"rows":${count},.*"complete":1`));
  const log = await cluster.logOf("bench", buffer);
  const read = (1000 * count) / (await readLog(log.cluster, buffer, BASE, BASE + count - 1));
  return { publish, read, written, bare: await bareClient(t, log, count) };
}

async function floods({ runs, wanted }) {
  const row = table(
    "The log on three replicas: pulses a second, beside the bare client",
    ...["Load", "kB a pulse", "Published", "Bare", "Against it", "Read", "Bare", "Against it", "Read by a writer"],
  );
  for (const [load, count] of FLOODS.filter(([load]) => wanted(load))) {
    const rounds = await repeat(runs, (t) => flood(t, load, count));
    const cells = ["publish", "read"].flatMap((way) => [
      spread(rounds.map((round) => round[way])),
      spread(rounds.map(({ bare }) => bare[way])),
      median(rounds.map((round) => round[way] / round.bare[way])),
    ]);
    const written = spread(rounds.map((round) => round.written));
    row(load.name.replace("decoded", "compressed"), rounds[0].bare.bytes / 1000, ...cells, written);
  }
}

async function atMachineRate({ wanted }) {
  const row = table(
    `${LIVE_PULSES} pulses at 100 Hz on three replicas`,
    "Load",
    "Longest lag, messages",
    "Pulses read back",
  );
  for (const load of LOADS.slice(0, 2).filter(wanted)) {
    await scoped(async (t) => {
      const { address, source, buffer, stored } = await startLogged(t, load.source, 1000);
      source.begin(BASE, LIVE_PULSES, 100);
      let lag = 0;
      for (let all; !(all?.messages >= LIVE_PULSES); await sleep(100)) {
        all = await buffer.statistics();
        lag = Math.max(lag, all.cluster.lag_messages);
      }
      await stored(LIVE_PULSES);
      await buffer.kill("SIGTERM");
      const { reason, rows } = report((await acquire(t, address, BASE, BASE + LIVE_PULSES - 1)).file);
      assert.equal(reason, "");
      row(load.name, lag, String(rows));
    });
  }
}

async function amongAMillion(t) {
  const { cluster, source, buffer, stored } = await startLogged(t, "tiny", STORED);
  await source.send(BASE, STORED);
  await stored(STORED);
  await buffer.kill("SIGTERM");
  const connection = await cluster.connect();
  const times = [];
  for (let seek = 1; seek <= 31; seek++) {
    const pulseId = BASE + ((seek * 618_033) % STORED);
    times.push(await readLog(connection, buffer, pulseId, pulseId));
    await sleep(300);
  }
  table("With a million pulses in the log", "From the start to its first pulse, ms")(spread(times));
}

async function lookUp(t) {
  const cluster = await startCluster(t);
  const nameOf = (stream, channel) => `SARFE${stream}-PBPG${channel}:PHOTON-ENERGY-PER-PULSE`;
  await announceMany(t, cluster, 500, (stream) => Array.from({ length: 200 }, (_, channel) => nameOf(stream, channel)));
  // The first reading of a new catalogue waits for it to fill.
  await readWholeCatalogue(await cluster.connect());
  const names = [
    ...Array.from({ length: 200 }, (_, at) => nameOf(at % 10, at)),
    "SARFE19-PBPG1*",
    "SARFE10-PBPG1:MISTYPED",
  ];
  const rounds = await repeat(7, async (inner) => {
    const spawned = now();
    const writer = await startWriter(inner, cluster.address, ["--channels", names.join()]);
    const asked = now();
    await writer.put("/start_pulse_id/1");
    const ms = now() - asked;
    assert.equal((await writer.statistics()).streams.length, 11);
    return [asked - spawned, ms];
  });
  const row = table(
    "500 living streams with 100,000 channels",
    "From spawn to REST, ms",
    "Look-up at the start call, ms",
  );
  row(...[0, 1].map((column) => spread(rounds.map((round) => round[column]))));
}

export async function log(options) {
  await floods(options);
  await atMachineRate(options);
  if (options.wanted({ name: "million" })) await scoped(amongAMillion);
}

export const catalogue = () => scoped(lookUp);
