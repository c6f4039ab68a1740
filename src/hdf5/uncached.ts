// Writes large frames past the page cache, on a thread of its own, so that the next frame is decoded meanwhile.
import type { writevSync } from "node:fs";
import { Worker } from "node:worker_threads";
import { copyInto } from "../bsread/memory.js";
import { type DiskPace, diskPace } from "./disk-pace.js";

/** Offsets, lengths and memory must be multiples of the disk's block size, which is at most this. */
export const BLOCK = 4096;
const SLOT_BYTES = 4 * 2 ** 20;
const SLOTS = 10;

/** All of it is shared between the two threads. */
interface Queue {
  /** The one kind of memory that JavaScript can have aligned. */
  memory: WebAssembly.Memory;
  slotBytes: number;
  /** How many writes were handed over, and how many are done. */
  counts: Int32Array;
  /** For each slot: the direct descriptor, the cached one, the position, the length, and when it was done or else -1. */
  jobs: Float64Array;
}

/** It is sent to its thread as text, because a writer that has changed its user may be unable to load a file. */
function serve({ memory, slotBytes, counts, jobs }: Queue, write: typeof writevSync, pace: DiskPace): void {
  const bytes = new Uint8Array(memory.buffer);
  const slots = jobs.length / 5;
  const attempt = (fd: number, pieces: Uint8Array[], position: number, length: number): boolean => {
    try {
      return write(fd, pieces, position) === length;
    } catch {
      return false;
    }
  };
  for (let done = 0; ; Atomics.notify(counts, 1)) {
    while (Atomics.load(counts, 0) === done) Atomics.wait(counts, 0, done);
    const [direct, cached, position] = jobs.subarray(5 * (done % slots));
    // Writes that join on to each other go as one, which the disk takes faster.
    const pieces: Uint8Array[] = [];
    let length = 0;
    for (let next = done; next < Atomics.load(counts, 0) && length < slotBytes; next++) {
      const [slot, job] = [next % slots, jobs.subarray(5 * (next % slots))];
      if (job[0] !== direct || job[2] !== position + length) break;
      pieces.push(bytes.subarray(slot * slotBytes, slot * slotBytes + job[3]));
      length += job[3];
    }
    const [start, began] = [performance.now(), Date.now()];
    const allowed = pace.allows(start);
    const passed = allowed && attempt(direct, pieces, position, length);
    if (passed) pace.wrote(start, performance.now(), length);
    else if (allowed) pace.failed(start);
    const outcome = passed || attempt(cached, pieces, position, length) ? Math.max(began, Date.now()) : -1;
    for (const _ of pieces) jobs[5 * (done++ % slots) + 4] = outcome;
    Atomics.store(counts, 1, done);
  }
}

function startQueue(): Queue {
  const pages = (SLOTS * SLOT_BYTES) / 65_536;
  const queue = {
    memory: new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true }),
    slotBytes: SLOT_BYTES,
    counts: new Int32Array(new SharedArrayBuffer(8)),
    jobs: new Float64Array(new SharedArrayBuffer(5 * 8 * SLOTS)),
  };
  const code = `(${serve})(require("node:worker_threads").workerData, require("node:fs").writevSync, (${diskPace})())`;
  new Worker(code, { eval: true, workerData: queue, execArgv: [] }).unref();
  return queue;
}

let queue: Queue | null = null;
/** The writes that were handed over and not yet looked at again, oldest first. */
const underWay: { bytes: Buffer; position: number; slot: number; writer: UncachedWriter }[] = [];

/** Waits for the oldest write. One that failed is done again here, which either works or names the cause. */
function collect({ counts, jobs }: Queue): void {
  const wanted = counts[0] - underWay.length + 1;
  for (let done = Atomics.load(counts, 1); done < wanted; done = Atomics.load(counts, 1)) Atomics.wait(counts, 1, done);
  const { bytes, position, slot, writer } = underWay.shift() as (typeof underWay)[number];
  if (jobs[5 * slot + 4] < 0) writer.disk.write([bytes], position);
  else writer.disk.wrote(position, bytes.length, jobs[5 * slot + 4]);
}

/** Returns once the writes of all files are done. */
export function awaitUncachedWrites(): void {
  while (queue && underWay.length > 0) collect(queue);
}

export interface Disk {
  readonly fd: number;
  write(pieces: Uint8Array[], position: number): void;
  /** Hears of a write that went past it, and when it was done. */
  wrote(position: number, length: number, time: number): void;
}

export class UncachedWriter {
  constructor(
    private readonly direct: number,
    readonly disk: Disk,
  ) {}

  /** Whether any of these bytes, or without arguments any at all, may not have reached the file yet. */
  isWriting(position = 0, length = Number.POSITIVE_INFINITY): boolean {
    return underWay.some(
      (job) => job.writer === this && job.position < position + length && position < job.position + job.bytes.length,
    );
  }

  /** Writes `lead` and then `bytes`, which together fill whole blocks. Both may be reused at once. */
  write(lead: Uint8Array, bytes: Uint8Array, position: number): void {
    queue ??= startQueue();
    const { memory, counts, jobs } = queue;
    for (let done = -lead.length; done < bytes.length; done += SLOT_BYTES) {
      if (underWay.length === SLOTS) collect(queue);
      const slot = counts[0] % SLOTS;
      const staged = Buffer.from(memory.buffer, slot * SLOT_BYTES, Math.min(SLOT_BYTES, bytes.length - done));
      if (done < 0) copyInto(staged, 0, lead);
      copyInto(staged, Math.max(0, -done), bytes.subarray(Math.max(0, done), done + staged.length));
      const at = position + lead.length + done;
      jobs.set([this.direct, this.disk.fd, at, staged.length], 5 * slot);
      underWay.push({ bytes: staged, position: at, slot, writer: this });
      Atomics.add(counts, 0, 1);
      Atomics.notify(counts, 0);
    }
  }

  /** Returns once all writes are done. */
  drain(): void {
    while (queue && this.isWriting()) collect(queue);
  }
}
