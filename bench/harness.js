// What the benchmark's sections share: the source, measurements of processes, and tables.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { freePort, start, startBuffer } from "../test/support/processes.js";
import { PYTHON } from "../test/support/python.js";

export const here = (name) => fileURLToPath(new URL(name, import.meta.url));
export const LONG_MS = 900_000;
export const now = () => performance.timeOrigin + performance.now();

/** `count` is for a flood, and `slowCount` for the Python programs. `bytes` is what a pulse adds to the file. */
export const LOADS = [
  { name: "scalars", source: "scalars", flags: [], count: 20_000, slowCount: 100, bytes: 25_000 },
  { name: "waveforms", source: "waveforms", flags: [], count: 10_000, slowCount: 300, bytes: 169_180 },
  { name: "camera", source: "camera", flags: [], count: 1000, slowCount: 300, bytes: 2_621_440 },
  { name: "camera, decoded", source: "camera_lz4", flags: [], count: 1000, slowCount: 300, bytes: 2_621_440 },
  {
    name: "camera, kept",
    source: "camera_lz4",
    flags: ["--compression", "keep"],
    count: 2500,
    slowCount: 300,
    bytes: 881_000,
  },
];

/** This checkout, and the one that it is to be compared with, if any. */
export const versionsOf = ({ baseline }) => [
  { name: "this" },
  ...(baseline ? [{ name: "baseline", project: baseline }] : []),
];

/** Gives the test helpers something to clean up after, as a test would. */
export async function scoped(action) {
  const hooks = [];
  try {
    return await action({ after: (hook) => hooks.push(hook) });
  } finally {
    for (const hook of hooks) await hook();
  }
}

export async function python(t, ...args) {
  const running = start(t, PYTHON, [here("files.py"), ...args], { env: { ...process.env, OMP_NUM_THREADS: "1" } });
  assert.equal(await running.exit(LONG_MS), 0, running.stderr);
  return running.stdout.trim().split(" ").map(Number);
}

/**
 * A virtual machine may hand its free memory back to its host, and then the page cache is several times slower to
 * fill. Touching and freeing what a file will need gives all contenders the same start, whoever ran before.
 */
export async function warmMemory(t, bytes) {
  await start(t, process.execPath, [
    "-e",
    `Array.from({ length: ${Math.ceil(bytes / 7e7)} }, () => Buffer.alloc(1e8, 1))`,
  ]).exit(LONG_MS);
}

export async function startLoad(t, load) {
  const port = await freePort();
  const source = start(t, PYTHON, [here("source.py"), load, port], { stdio: "pipe" });
  await source.logged(/listening/);
  const begin = (first, count, rate = 0) => source.child.stdin.write(`${first} ${count} ${rate}\n`);
  async function send(first, count, rate) {
    await source.logged(/connected/);
    begin(first, count, rate);
    await source.logged(new RegExp(`sent ${first} .*\n`), LONG_MS);
    const [began, ended] = source.stdout.trim().split(" ").slice(-2).map(Number);
    return { began, ended };
  }
  return Object.assign(source, { address: `tcp://127.0.0.1:${port}`, begin, send });
}

export async function startBuffered(t, load, flags, options) {
  const source = await startLoad(t, load);
  const buffer = await startBuffer(t, source.address, ["--buffer_bytes", "8G", ...flags], options);
  await source.logged(/connected/);
  return { source, buffer };
}

/** Null once the process is gone. */
export function usageOf({ child: { pid } }) {
  try {
    const ticks = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
    const status = readFileSync(`/proc/${pid}/status`, "utf8");
    const megabytes = (name) => (new RegExp(`${name}:\\s+(\\d+)`).exec(status)[1] * 1024) / 1e6;
    return {
      cpuMs: 10 * (Number(ticks[11]) + Number(ticks[12])),
      peakMb: megabytes("VmHWM"),
      rssMb: megabytes("VmRSS"),
    };
  } catch {
    return null;
  }
}

/** Resolves once a process has used next to no CPU for this long: a writer has loaded its code, or a buffer has sealed. */
export async function rested(running, ms) {
  for (let before = Number.NEGATIVE_INFINITY; usageOf(running).cpuMs - before > ms / 20; await sleep(ms))
    before = usageOf(running).cpuMs;
}

/** Follows a process to its exit. Resolves to when that was, its CPU time from now on, and its peak memory. */
export async function follow(running) {
  const first = usageOf(running);
  let last = first;
  const sampler = setInterval(() => {
    last = usageOf(running) ?? last;
  }, 20);
  const code = await running.exit(LONG_MS).finally(() => clearInterval(sampler));
  assert.equal(code, 0, running.stderr);
  const fsyncMs = 1000 * (/"fsync_seconds":([\d.e-]+)/.exec(running.stderr)?.[1] ?? 0);
  return { exitedAt: now(), cpuMs: last.cpuMs - first.cpuMs, peakMb: last.peakMb, fsyncMs };
}

export const quantile = (values, share) =>
  values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(share * values.length))];
export const median = (values) => quantile(values, 0.5);
export const round = (value) => Number(value.toPrecision(3));
export const spread = (values) =>
  `${round(median(values))} (${round(Math.min(...values))}–${round(Math.max(...values))})`;

export async function repeat(times, action) {
  const results = [];
  while (results.length < times) results.push(await scoped(action));
  return results;
}

/** Prints a Markdown heading and table head, and returns the function that prints a row. */
export function table(title, ...columns) {
  const row = (...cells) =>
    console.log(`| ${cells.map((cell) => (typeof cell === "number" ? round(cell) : cell)).join(" | ")} |`);
  console.log(`\n## ${title}\n`);
  row(...columns);
  row(...columns.map(() => "---"));
  return row;
}
