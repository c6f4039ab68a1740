// npm run soak [minutes]: overlapping acquisitions of three live streams, with cut connections and paused writers.
// Every value of every file is checked, and the buffers' memory must stay flat.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { scratch, start, startBuffer, startSimulator, startWriter } from "../test/support/processes.js";
import { BASE, ids, startProxy } from "../test/support/streams.js";
import { here, median, round, scoped, table, usageOf } from "./harness.js";

const MINUTES = Math.min(Number(process.argv[2] ?? 10), 24 * 60);
const START_EVERY_MS = 4000;
/** Five seconds. Most ranges reach further back than that, into the history. */
const RING = 500;
const MAX_GROWTH = 1.1;

const STREAMS = [
  { rate: 100, scene: { preset: "mixed", prefix: "A", scalars: 20 }, compression: "bitshuffle_lz4" },
  { rate: 25, scene: { preset: "mixed", prefix: "B" }, compression: "lz4" },
  { rate: 10, scene: { preset: "detector", prefix: "C", width: 256, height: 128 }, compression: "none" },
];

const between = (low, high) => low + Math.floor(Math.random() * (high - low + 1));
const tally = {
  acquisitions: 0,
  "several streams": 0,
  "from the history": 0,
  "late stops": 0,
  cuts: 0,
  pauses: 0,
  "values checked": 0,
  failures: 0,
};

async function startStream(t, { rate, scene, compression }) {
  const flags = Object.entries({ rate, compression, start_pulse_id: BASE, ...scene }).map(
    ([name, value]) => `--${name}=${value}`,
  );
  const simulator = await startSimulator(t, ...flags);
  const buffer = await startBuffer(t, simulator.address, [
    "-b",
    (RING * rate) / 100,
    "--history",
    scratch(t),
    "--history_bytes",
    "100M",
  ]);
  return { scene, step: 100 / rate, buffer, memory: [] };
}

async function verify(t, file, streams, first, last) {
  const job = { file, first, last, streams: streams.map(({ scene, step }) => ({ scene, step })) };
  const check = start(t, process.execPath, [here("soak-check.js"), JSON.stringify(job)]);
  assert.equal(await check.exit(), 0, check.stderr);
  tally["values checked"] += Number(check.stdout);
}

async function acquisition(t, all) {
  const streams = all.slice(0, between(1, all.length));
  const proxies = await Promise.all(streams.map(({ buffer }) => startProxy(t, buffer.port + 1000)));
  const { newest_pulse_id: newest, messages } = await all[0].buffer.statistics();
  const [first, last] = [newest - between(0, Math.min(3000, messages - 200)), newest + between(200, 1200)];
  const late = Math.random() < 0.3;
  const writer = await startWriter(t, streams.map(({ buffer }) => buffer.address).join(), [
    "--replay_port",
    proxies.map(({ port }) => port).join(),
  ]);
  await (late ? writer.put(`/start_pulse_id/${first}`) : writer.range(first, last));
  await writer.reaches((now) => now.streams.every(({ messages_written }) => messages_written > 0)).catch(() => {});

  for (let mishaps = between(0, 3); mishaps > 0 && writer.code === undefined; mishaps--) {
    await sleep(between(0, 1500));
    if (Math.random() < 0.6) {
      proxies[between(0, proxies.length - 1)].cut();
      tally.cuts++;
    } else if (writer.child.kill("SIGSTOP")) {
      // The longer ones outlast the ring, and the buffer's patience.
      await sleep(between(200, 12_000));
      writer.child.kill("SIGCONT");
      tally.pauses++;
    }
  }
  if (late) {
    await writer.reaches(({ last_pulse_id }) => last_pulse_id > last + 20);
    await writer.put(`/stop_pulse_id/${last}`);
  }
  await writer.finished();
  await verify(t, writer.file, streams, first, last);
  tally.acquisitions++;
  tally["several streams"] += streams.length > 1;
  tally["from the history"] += newest - first > RING;
  tally["late stops"] += late;
}

await scoped(async (t) => {
  const streams = await Promise.all(STREAMS.map((stream) => startStream(t, stream)));
  for (const { buffer, step } of streams) await buffer.received(300 / step);
  const running = [];
  for (const end = Date.now() + 60_000 * MINUTES; Date.now() < end; await sleep(START_EVERY_MS)) {
    const failed = (error) => {
      tally.failures++;
      console.error(error);
    };
    running.push(scoped((inner) => acquisition(inner, streams)).catch(failed));
    for (const { buffer, memory } of streams) memory.push(usageOf(buffer).rssMb);
  }
  await Promise.all(running);

  table(`Soak, ${MINUTES} minutes`, ...Object.keys(tally))(...Object.values(tally).map(String));
  const row = table("The buffers' median memory in each fifth of the run, MB", "Stream", 1, 2, 3, 4, 5);
  const fifths = streams.map(({ memory }) =>
    ids(0, 4).map((fifth) => median(memory.slice((fifth * memory.length) / 5, ((fifth + 1) * memory.length) / 5))),
  );
  for (const [index, medians] of fifths.entries()) row(`${STREAMS[index].rate} Hz`, ...medians.map(round));
  assert.equal(tally.failures, 0);
  for (const medians of fifths) assert.ok(medians[4] <= MAX_GROWTH * medians[1], "a buffer's memory grew");
});
