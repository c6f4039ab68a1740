// What the history costs the buffer, and how soon it answers.
import { Dealer } from "zeromq";
import { scratch, startBuffer } from "../test/support/processes.js";
import { BASE } from "../test/support/streams.js";
import {
  LOADS,
  LONG_MS,
  median,
  now,
  repeat,
  round,
  scoped,
  spread,
  startBuffered,
  table,
  warmMemory,
} from "./harness.js";

const STORED = 1_000_000;
const LIVE_PULSES = 500;
const historyFlags = (t) => ["--history", scratch(t), "--history_bytes", "20G"];

async function intake(t, { source: load, count, bytes }, flags) {
  const { source, buffer } = await startBuffered(t, load, ["-b", 100, ...flags]);
  if (flags.length > 0) await warmMemory(t, (LIVE_PULSES + count) * bytes);
  await source.send(BASE - LIVE_PULSES, LIVE_PULSES, 100);
  const droppedLive = (await buffer.received(LIVE_PULSES)).history?.dropped;
  const { began } = await source.send(BASE, count);
  const { history } = await buffer.received(LIVE_PULSES + count);
  return { rate: (1000 * count) / (now() - began), droppedLive, stored: 1 - (history?.dropped - droppedLive) / count };
}

/** From the seek to the arrival of the pulse itself. */
async function firstPulseMs(buffer, pulse_id) {
  const socket = new Dealer({ linger: 0, receiveTimeout: 10_000 });
  socket.connect(`tcp://127.0.0.1:${buffer.port + 1000}`);
  await socket.send(JSON.stringify({ type: "hello", version: 1 }));
  await socket.receive();
  const began = now();
  await socket.send(JSON.stringify({ type: "seek", from: { pulse_id }, credit: 2 ** 23 }));
  while (!(await socket.receive())[1]?.includes(`"pulse_id": ${pulse_id}`));
  socket.close();
  return now() - began;
}

export async function history({ runs, wanted }) {
  const row = table(
    "The buffer's intake from a flooding source",
    "Load",
    "Without history",
    "With history",
    "Rate kept",
    "Share of the flood stored",
    `Left out of ${LIVE_PULSES} at 100 Hz`,
  );
  for (const load of LOADS.slice(0, 4).filter(wanted)) {
    const pairs = await repeat(runs, async () => [
      await scoped((t) => intake(t, load, [])),
      await scoped((t) => intake(t, load, historyFlags(t))),
    ]);
    const [without, withIt] = [0, 1].map((side) => pairs.map((pair) => pair[side].rate));
    const percent = (share) => `${round(100 * share)}%`;
    row(
      load.name,
      spread(without),
      spread(withIt),
      percent(median(withIt) / median(without)),
      percent(median(pairs.map(([, { stored }]) => stored))),
      Math.max(...pairs.map(([, { droppedLive }]) => droppedLive)),
    );
  }
  await scoped(async (t) => {
    const flags = ["-b", 100, ...historyFlags(t)];
    const { source, buffer } = await startBuffered(t, "tiny", flags);
    await source.send(BASE, STORED);
    await buffer.reaches(({ messages }) => messages === STORED, LONG_MS);
    await buffer.kill("SIGTERM");
    const began = now();
    const restarted = await startBuffer(t, source.address, flags);
    const startMs = now() - began;
    const times = [];
    for (let seek = 0; seek < 31; seek++) times.push(await firstPulseMs(restarted, BASE + ((seek * 618_033) % STORED)));
    table(
      "With a million messages stored, after a restart",
      "Start-up ms",
      "Seek to first pulse ms",
    )(startMs, spread(times));
  });
}
