// npm run soak [minutes]: overlapping acquisitions of three live streams, with cut connections, stray ids,
// paused writers, stepping clocks and bad sectors. Every value, hole and verdict is checked, and the buffers' memory must stay flat.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { start, startWriter } from "../test/support/processes.js";
import { BASE, startProxy } from "../test/support/streams.js";
import { here, scoped, table } from "./harness.js";
import { acquisitionByTime } from "./soak-by-time.js";
import { judgeMemory, sampleMemory } from "./soak-memory.js";
import { between, RING, startStream } from "./soak-source.js";

const MINUTES = Math.min(Number(process.argv[2] ?? 10), 24 * 60);
const START_EVERY_MS = 4000;
/** On a busy host fewer are started, so that they do not pile up. */
const MAX_RUNNING = 8;

const STREAMS = [
  { rate: 100, scene: { preset: "mixed", prefix: "A", scalars: 20 }, compression: "bitshuffle_lz4" },
  { rate: 25, scene: { preset: "mixed", prefix: "B" }, compression: "lz4" },
  { rate: 10, scene: { preset: "detector", prefix: "C", width: 256, height: 128 }, compression: "none" },
];

const tally = {
  acquisitions: 0,
  "several streams": 0,
  "from the history": 0,
  "late stops": 0,
  "by time": 0,
  incomplete: 0,
  "replay cuts": 0,
  "source cuts": 0,
  "stray spells": 0,
  "clock steps": 0,
  "bad sectors": 0,
  "segments sealed": 0,
  pauses: 0,
  "values checked": 0,
  failures: 0,
};

async function verify(t, { file, stderr }, streams, first, last) {
  const inRange = (id) => id >= first && id <= last;
  const job = {
    file,
    first,
    last,
    streams: streams.map(({ scene, step, gone, host }) => ({
      scene,
      step,
      gone: gone.filter(inRange),
      unreadable: host.unreadable.filter(inRange),
    })),
  };
  const check = start(t, process.execPath, [here("soak-check.js"), JSON.stringify(job)]);
  assert.equal(await check.exit(), 0, check.stderr + stderr);
  const { checked, complete } = JSON.parse(check.stdout);
  tally["values checked"] += checked;
  tally.incomplete += !complete;
}

async function acquisition(t, all) {
  const streams = all.slice(0, between(1, all.length));
  const proxies = await Promise.all(streams.map(({ buffer }) => startProxy(t, buffer.port + 1000)));
  const newest = Math.floor(all[0].now());
  const [first, last] = [newest - between(0, Math.min(2000, newest - BASE - 200)), newest + between(200, 1200)];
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
      tally["replay cuts"]++;
    } else if (writer.child.kill("SIGSTOP")) {
      // The longer ones outlast the ring, and the buffer's patience.
      await sleep(between(200, 12_000));
      writer.child.kill("SIGCONT");
      tally.pauses++;
    }
  }
  if (late) {
    await sleep(10 * (last + 50 - all[0].now()));
    assert.equal(writer.code, undefined, writer.stderr);
    await writer.put(`/stop_pulse_id/${last}`);
  }
  await writer.finished();
  await verify(t, writer, streams, first, last);
  tally.acquisitions++;
  tally["several streams"] += streams.length > 1;
  tally["from the history"] += newest - first > RING;
  tally["late stops"] += late;
}

await scoped(async (t) => {
  const begun = performance.now() + 2000;
  const streams = await Promise.all(STREAMS.map((stream) => startStream(t, stream, begun, tally)));
  for (const { buffer, step } of streams) await buffer.received(300 / step);
  const running = new Set();
  const begin = (action) => {
    if (running.size >= MAX_RUNNING) return;
    const run = scoped(action).catch((error) => {
      tally.failures++;
      console.error(error);
    });
    running.add(run);
    void run.then(() => running.delete(run));
  };
  for (const end = performance.now() + 60_000 * MINUTES; performance.now() < end; await sleep(START_EVERY_MS)) {
    const stream = streams[between(0, streams.length - 1)];
    if (Math.random() < 0.25) stream.host.stepClock();
    if (Math.random() < 0.25) stream.host.spoilSector();
    if (Math.random() < 0.3) begin((inner) => acquisitionByTime(inner, stream, tally));
    begin((inner) => acquisition(inner, streams));
    for (const { buffer } of streams) sampleMemory(buffer);
    for (const { host } of streams) host.countSealed();
  }
  await Promise.all(running);
  for (const stream of streams) await Object.assign(stream, { running: false }).ended;

  table(`Soak, ${MINUTES} minutes`, ...Object.keys(tally))(...Object.values(tally).map(String));
  judgeMemory(streams);
  assert.equal(tally.failures, 0);
  assert.ok(tally["segments sealed"] > 0, "no segment was sealed");
});
