// What the history costs the buffer, and how soon it answers.
import assert from "node:assert/strict";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { Dealer } from "zeromq";
import { costOf, PING_MS } from "../dist/src/transport/replay-protocol.js";
import { scratch, startBuffer, startExecutable, until } from "../test/support/processes.js";
import { BASE } from "../test/support/streams.js";
import {
  follow,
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
  usageOf,
  versionsOf,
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

const SEGMENT = 2048;
const NOISY = 6 * SEGMENT;
const READERS = 10;

/** One more pulse follows, so that the last of these segments ends. */
async function storeNoisy(t, { project }) {
  const folder = scratch(t);
  const flags = ["-b", 100, "--history", folder, "--history_bytes", "20G"];
  const { source, buffer } = await startBuffered(t, "noisy", flags, { project });
  const before = usageOf(buffer).cpuMs;
  const sizes = (ending) =>
    readdirSync(folder)
      .filter((name) => name.endsWith(ending))
      .map((name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0);
  for (let sent = 0; sent <= NOISY; sent += SEGMENT) {
    await source.send(BASE + sent, sent < NOISY ? SEGMENT : 1);
    await buffer.reaches(({ messages }) => messages > Math.min(NOISY, sent + SEGMENT - 1), LONG_MS);
  }
  const indexed = () => sizes(".idx").reduce((sum, size) => sum + size, 0) / 80;
  // Release 0.2.0 keeps all as rows.
  const allSealed = () => sizes(".col").length > 0 && sizes(".seg").length === 1 && indexed() === 1;
  await until(() => allSealed() || (project && indexed() === NOISY + 1), "all to be stored", LONG_MS);
  const bytes = sizes("").reduce((sum, size) => sum + size, 0) / NOISY;
  const { cpuMs, peakMb } = usageOf(buffer);
  return { source, buffer, project, bytes, peakMb, storeMs: (cpuMs - before) / NOISY, runs: [] };
}

async function recordAll(t, { buffer, project }) {
  const range = ["--start", BASE, "--stop", BASE + NOISY - 1, "--require_complete"];
  const [began, before] = [now(), usageOf(buffer).cpuMs];
  const args = ["record", buffer.address, join(scratch(t), "run.h5"), ...range];
  const { exitedAt, cpuMs } = await follow(startExecutable(t, "sf_bsread", args, { project }));
  const bufferMs = (usageOf(buffer).cpuMs - before) / NOISY;
  return { rate: (1000 * NOISY) / (exitedAt - began), bufferMs, writerMs: cpuMs / NOISY };
}

/** Takes whole messages from that pulse on as fast as they come, until `going` says no. Resolves to their number. */
async function drain(buffer, pulse_id, going) {
  const socket = new Dealer({ linger: 0, receiveTimeout: 60_000 });
  socket.connect(`tcp://127.0.0.1:${buffer.port + 1000}`);
  await socket.send(JSON.stringify({ type: "hello", version: 1 }));
  await socket.receive();
  await socket.send(JSON.stringify({ type: "seek", from: { pulse_id }, credit: 2 ** 23 }));
  // On a busy host a reader may wait for longer than the buffer bears its silence.
  const pings = setInterval(async () => socket.writable && socket.send(JSON.stringify({ type: "ping" })), PING_MS);
  let count = 0;
  while (going() && count < BASE + NOISY - pulse_id) {
    const frames = await socket.receive();
    if (frames.length === 1) continue;
    count++;
    const seq = frames[0].readDoubleLE(0);
    await socket.send(JSON.stringify({ type: "credit", bytes: costOf(frames), received: seq + 1 }));
  }
  clearInterval(pings);
  socket.close();
  return count;
}

async function amidReaders({ source, buffer }) {
  let sending = true;
  const readers = Array.from({ length: READERS }, async (_, reader) => {
    let count = 0;
    while (sending) count += await drain(buffer, BASE + 1100 * reader, () => sending);
    return count;
  });
  await source.send(BASE + NOISY + 1, 4 * LIVE_PULSES, 100);
  const sentAt = now();
  const { history, messages } = await buffer.received(NOISY + 1 + 4 * LIVE_PULSES);
  const lateMs = now() - sentAt;
  sending = false;
  const read = (await Promise.all(readers)).reduce((sum, count) => sum + count);
  assert.equal(history.damaged, 0);
  return [String(read), NOISY + 1 + 4 * LIVE_PULSES - messages, history.dropped, lateMs, usageOf(buffer).peakMb];
}

/** What sealing saves and costs. The versions take turns. */
export async function sealed(options) {
  await scoped(async (t) => {
    const stores = [];
    for (const version of versionsOf(options)) stores.push({ ...version, ...(await storeNoisy(t, version)) });
    for (let run = 0; run < options.runs; run++)
      for (const store of stores) store.runs.push(await scoped((inner) => recordAll(inner, store)));
    const row = table(
      "1,000 noisy float64 with their own timestamps, stored and then recorded whole",
      "Version",
      "Bytes a pulse",
      "CPU ms a pulse to take and store",
      "Peak MB",
      "Pulses recorded a second",
      "CPU ms a pulse for that, buffer + writer",
    );
    for (const { name, bytes, storeMs, peakMb, runs } of stores) {
      const [rates, ...costs] = ["rate", "bufferMs", "writerMs"].map((key) => runs.map((run) => run[key]));
      row(name, bytes, storeMs, peakMb, spread(rates), costs.map((each) => round(median(each))).join(" + "));
    }
    const results = await amidReaders(stores[0]);
    table(
      `${4 * LIVE_PULSES} pulses at 100 Hz, while ${READERS} readers take whole messages from sealed segments`,
      "Messages read",
      "Pulses lost",
      "Left out of the history",
      "The last pulse late by, ms",
      "Peak MB",
    )(...results);
  });
}
