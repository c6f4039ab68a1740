// The main thread's end of the file worker: a queue of rows, bounded in bytes.
// No message is copied. The worker reads each where it was received, and it is released when the worker is done.

import { Worker } from "node:worker_threads";
import type { Channel, Selection } from "../../bsread/channel.js";
import type { Message } from "../../bsread/message.js";
import { messageOf } from "../../system/errors.js";
import type { Log } from "../../system/log.js";
import { Signal } from "../../system/signal.js";
import {
  type FileReply,
  type FileRequest,
  HANDOVER_BYTES,
  type Reply,
  type Request,
  ROW_BYTES,
  type RowsRequest,
  sharedNow,
  type WorkerSetup,
} from "./protocol.js";
import { type PostedRows, RowList } from "./row-list.js";

const QUEUE_BYTES = 32 * 2 ** 20;
/** The worker is told each header's channels once. When it knows this many, it starts afresh. */
const MAX_KNOWN_CHANNELS = 200_000;
/** Rows wait for others, since the worker's first row after a pause costs as much as ten more. */
const LONGEST_GATHER_MS = 250;

export type RowTarget = Pick<RowsRequest, "file" | "stream" | "part" | "aside">;

export class FileQueue {
  /** Resolves once the worker has loaded all its code. */
  readonly ready: Promise<void>;
  /** Resolves to the cause, if writing ever fails. The queue then takes everything and does nothing. */
  readonly failure: Promise<string>;
  bytes = 0;
  /** The rows in the queue. */
  depth = 0;
  private readonly closing = new Int32Array(new SharedArrayBuffer(4));
  private readonly worker: Worker;
  /** The rows in the queue, oldest first. */
  private readonly lists: RowList[] = [];
  /** Where the newest list goes, while it takes further rows. */
  private open: Omit<RowsRequest, keyof PostedRows> | null = null;
  private readonly freed = new Signal();
  private readonly listeners = new Map<number, (reply: FileReply) => void>();
  private readonly selections = new Map<Selection, number>();
  private readonly channelNumbers = new Map<Channel, number>();
  private readonly outbox: Request[] = [];
  private readonly gatherMs: number;
  private gathering?: NodeJS.Timeout;
  private gathered = 0;
  /** A file's first rows do not wait, since creating their datasets can take most of the flush interval. */
  private starting = false;
  private knownChannels = 0;
  private files = 0;
  private failed = false;

  constructor(loadFilter: boolean, flushIntervalMs: number, log: Log) {
    this.gatherMs = Math.min(LONGEST_GATHER_MS, flushIntervalMs / 8);
    const workerData: WorkerSetup = { closing: this.closing, loadFilter };
    this.worker = new Worker(new URL("./worker.js", import.meta.url), { workerData });
    let markReady: () => void;
    this.ready = new Promise((resolve) => {
      markReady = resolve;
    });
    this.failure = new Promise((resolve) => {
      const fail = (cause: string): void => {
        this.failed = true;
        this.freed.notify();
        markReady();
        resolve(cause);
      };
      this.worker.on("error", (error) => fail(messageOf(error)));
      this.worker.on("message", (reply: Reply) => {
        if (reply.type === "ready") markReady();
        else if (reply.type === "failed") fail(reply.cause);
        else if (reply.type === "warning") log.warnSometimes(reply.topic, reply.text);
        else if (reply.type === "taken") this.free(reply.lists);
        else this.listeners.get(reply.file)?.(reply);
        if (reply.type === "flushed" && reply.rows > 0) this.starting = false;
        if (reply.type === "closed") this.listeners.delete(reply.file);
      });
    });
  }

  /** Returns the number by which requests name the new file. */
  addFile(listener: (reply: FileReply) => void): number {
    this.listeners.set(++this.files, listener);
    this.starting = true;
    return this.files;
  }

  send(file: number, request: FileRequest): void {
    this.post({ ...request, file });
    this.deliver();
    if (request.type === "close") Atomics.store(this.closing, 0, file);
  }

  /** Queues a row, and takes over its message. Await `room` before reading more. */
  append(target: RowTarget, { pulseId, timestamp, packed }: Message, channels: Selection): void {
    if (this.failed) return;
    const list = this.listFor(target, this.idOf(channels));
    const length = list.add(pulseId, timestamp, packed);
    this.depth++;
    this.bytes += length;
    this.gathered += length + ROW_BYTES;
    if (this.gathered >= HANDOVER_BYTES) this.deliver();
    else this.gathering ??= setTimeout(() => this.deliver(), this.starting ? 0 : this.gatherMs);
  }

  /** Resolves when the queue is within its bound. */
  room(): Promise<void> | undefined {
    const full = !this.failed && this.bytes + ROW_BYTES * this.depth > QUEUE_BYTES;
    return full ? this.freed.wait().then(() => this.room()) : undefined;
  }

  /** Ends the worker. A file that is still open stays as its last flush left it. */
  async close(): Promise<void> {
    this.failed = true;
    this.freed.notify();
    await this.worker.terminate();
  }

  private free(count: number): void {
    for (const list of this.lists.splice(0, count)) {
      this.bytes -= list.bytes;
      this.depth -= list.length;
      list.release();
    }
    this.freed.notify();
  }

  private idOf(channels: Selection): number {
    const known = this.selections.get(channels);
    if (known !== undefined) return known;
    if (this.knownChannels > MAX_KNOWN_CHANNELS) {
      this.post({ type: "forget_selections" });
      this.selections.clear();
      this.channelNumbers.clear();
      this.knownChannels = 0;
    }
    const id = this.selections.size;
    this.selections.set(channels, id);
    this.knownChannels += channels.length + 100;
    this.post({ type: "selection", id, channels: channels.map((channel) => channel && this.numbered(channel)) });
    return id;
  }

  private numbered(channel: Channel): Channel | number {
    const number = this.channelNumbers.get(channel);
    if (number === undefined) this.channelNumbers.set(channel, this.channelNumbers.size);
    return number ?? channel;
  }

  private listFor({ file, stream, part, aside }: RowTarget, selection: number): RowList {
    const { open, lists } = this;
    const sameTable = open?.file === file && open.stream === stream && open.part === part;
    if (!sameTable || open.aside !== aside || open.selection !== selection) {
      this.endList();
      this.open = { type: "rows", file, stream, part, aside, selection, queuedAt: sharedNow() };
      lists.push(new RowList());
    }
    return lists[lists.length - 1];
  }

  private endList(): void {
    if (this.open) this.outbox.push({ ...this.open, ...this.lists[this.lists.length - 1].end() });
    this.open = null;
  }

  private post(request: Request): void {
    this.endList();
    this.outbox.push(request);
  }

  private deliver(): void {
    clearTimeout(this.gathering);
    this.gathering = undefined;
    this.gathered = 0;
    this.endList();
    const requests = this.outbox.splice(0);
    if (!this.failed) this.worker.postMessage(requests);
  }
}
