// The main thread's end of the file worker: a queue of rows, bounded in bytes.
import { Worker } from "node:worker_threads";
import type { Message } from "../bsread/message.js";
import { flatBytes, flatten } from "../bsread/packed.js";
import type { Log } from "../system/log.js";
import { Signal } from "../system/signal.js";
import {
  type FileReply,
  type FileRequest,
  LARGE_ROW_BYTES,
  type Reply,
  type Request,
  type Selection,
  sharedNow,
  type WorkerSetup,
} from "./protocol.js";

const QUEUE_BYTES = 32 * 2 ** 20;
/** The least room that a row takes. It bounds their number too. */
const MIN_SLOT_BYTES = 4096;
/** The worker is told each header's channels once. When it knows this many, it starts afresh. */
const MAX_KNOWN_CHANNELS = 200_000;
const GATHER_MS = 20;

export interface RowTarget {
  file: number;
  stream: number;
  part: number;
}

export class FileQueue {
  /** Resolves once the worker has loaded all its code. */
  readonly ready: Promise<void>;
  /** Resolves to the cause, if writing ever fails. The queue then takes everything and does nothing. */
  readonly failure: Promise<string>;
  bytes = 0;
  private readonly memory = new SharedArrayBuffer(QUEUE_BYTES);
  private readonly closing = new Int32Array(new SharedArrayBuffer(4));
  private readonly worker: Worker;
  /** The rows in the queue, oldest first. They lie one after the other in `memory`, wrapping at its end. */
  private readonly slots: { start: number; end: number; length: number }[] = [];
  private readonly room = new Signal();
  private readonly listeners = new Map<number, (reply: FileReply) => void>();
  private selections = new Map<Selection, number>();
  private readonly outbox: Request[] = [];
  private gathering?: NodeJS.Timeout;
  private knownChannels = 0;
  private files = 0;
  private failed = false;

  constructor(loadFilter: boolean, log: Log) {
    const workerData: WorkerSetup = { memory: this.memory, closing: this.closing, loadFilter };
    this.worker = new Worker(new URL("./worker.js", import.meta.url), { workerData });
    let markReady: () => void;
    this.ready = new Promise((resolve) => {
      markReady = resolve;
    });
    this.failure = new Promise((resolve) => {
      const fail = (cause: string): void => {
        this.failed = true;
        this.room.notify();
        markReady();
        resolve(cause);
      };
      this.worker.on("error", (error) => fail(error.message));
      this.worker.on("message", (reply: Reply) => {
        if (reply.type === "ready") markReady();
        else if (reply.type === "failed") fail(reply.cause);
        else if (reply.type === "warning") log.warnSometimes(reply.topic, reply.text);
        else if (reply.type === "taken") this.release(reply.rows);
        else this.listeners.get(reply.file)?.(reply);
        if (reply.type === "closed") this.listeners.delete(reply.file);
      });
    });
  }

  get depth(): number {
    return this.slots.length;
  }

  /** Returns the number by which requests name the new file. */
  addFile(listener: (reply: FileReply) => void): number {
    this.listeners.set(++this.files, listener);
    return this.files;
  }

  send(file: number, request: FileRequest): void {
    this.post({ ...request, file });
    if (request.type === "close") Atomics.store(this.closing, 0, file);
  }

  /** Queues a row, after waiting for room. */
  async append(target: RowTarget, message: Message, channels: Selection): Promise<void> {
    const length = flatBytes(message.packed);
    const size = Math.min(QUEUE_BYTES, Math.ceil(length / MIN_SLOT_BYTES) * MIN_SLOT_BYTES);
    let start = this.findRoom(size);
    for (; start < 0 && !this.failed; start = this.findRoom(size)) await this.room.wait();
    if (this.failed) return;
    this.slots.push({ start, end: start + size, length });
    this.bytes += length;
    // A message larger than the whole queue waits until it is empty, and then travels in memory of its own.
    const own = length > QUEUE_BYTES ? new ArrayBuffer(length) : null;
    flatten(message.packed, own ? Buffer.from(own) : Buffer.from(this.memory, start, length));
    const { pulseId, timestamp } = message;
    const nanoseconds = timestamp ? BigInt(timestamp.sec) * 1_000_000_000n + BigInt(timestamp.ns) : 0n;
    const layout = { place: own ?? start, length, headBytes: message.packed[0].length };
    const selection = this.idOf(channels);
    this.post({ type: "row", ...target, selection, pulseId, nanoseconds, queuedAt: sharedNow(), ...layout });
  }

  /** The offset of a free stretch, or -1. An empty queue starts again at 0, and so stays within the cache. */
  private findRoom(size: number): number {
    if (this.slots.length === 0) return 0;
    const oldest = this.slots[0].start;
    const end = this.slots[this.slots.length - 1].end;
    if (end <= oldest) return end + size <= oldest ? end : -1;
    if (end + size <= QUEUE_BYTES) return end;
    return size <= oldest ? 0 : -1;
  }

  private release(rows: number): void {
    for (const { length } of this.slots.splice(0, rows)) this.bytes -= length;
    this.room.notify();
  }

  private idOf(channels: Selection): number {
    const known = this.selections.get(channels);
    if (known !== undefined) return known;
    if (this.knownChannels > MAX_KNOWN_CHANNELS) {
      this.post({ type: "forget_selections" });
      this.selections = new Map();
      this.knownChannels = 0;
    }
    const id = this.selections.size;
    this.selections.set(channels, id);
    this.knownChannels += channels.length + 100;
    this.post({ type: "selection", id, channels });
    return id;
  }

  /** Small rows wait a moment for others, since waking the worker costs more than they do. */
  private post(request: Request): void {
    this.outbox.push(request);
    if (request.type === "row" && request.length < LARGE_ROW_BYTES)
      this.gathering ??= setTimeout(() => this.deliver(), GATHER_MS);
    else this.deliver();
  }

  private deliver(): void {
    clearTimeout(this.gathering);
    this.gathering = undefined;
    const requests = this.outbox.splice(0);
    const own = requests.flatMap((request) =>
      request.type === "row" && typeof request.place !== "number" ? [request.place] : [],
    );
    if (!this.failed) this.worker.postMessage(requests, own);
  }
}
