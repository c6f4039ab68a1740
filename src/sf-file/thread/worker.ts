// The worker thread that does all HDF5 work, so that REST answers while the disk stalls.
import "./late-optimising.js";

import { setImmediate as nextTurn } from "node:timers/promises";
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import type { Channel, Selection } from "../../bsread/channel.js";
import { Hdf5File } from "../../hdf5/file.js";
import { causeOf } from "../../hdf5/library.js";
import { awaitUncachedWrites } from "../../hdf5/uncached.js";
import { FileSet } from "../write/file-set.js";
import { FlushSchedule } from "./flush-schedule.js";
import {
  type FileRequest,
  HANDOVER_BYTES,
  type Reply,
  type Request,
  ROW_BYTES,
  type RowsRequest,
  sharedNow,
  type WorkerSetup,
} from "./protocol.js";
import { rowsIn } from "./row-list.js";

interface Output {
  set: FileSet;
  schedule: FlushSchedule;
  flushedRows: number;
  streamRows: number[];
}

const port = parentPort as MessagePort;
const { closing, loadFilter } = workerData as WorkerSetup;
const reply = (message: Reply): void => port.postMessage(message);

const outputs = new Map<number, Output>();
const selections = new Map<number, Selection>();
const knownChannels: Channel[] = [];
const warnedAt = new Map<string, number>();
/** The rows that are written, and not yet handed back. */
let taken = { lists: 0, bytes: 0 };
let inbox: Request[] = [];
let wake = (): void => {};

function warn(topic: string, text: string): void {
  const now = sharedNow();
  if (now - (warnedAt.get(topic) ?? Number.NEGATIVE_INFINITY) < 1000) return;
  warnedAt.set(topic, now);
  reply({ type: "warning", topic, text });
}

function channelOf(sent: Channel | number | null): Channel | null {
  if (typeof sent === "number") return knownChannels[sent];
  if (sent) knownChannels.push(sent);
  return sent;
}

function append(request: RowsRequest): void {
  const { file, stream, part, selection, aside, queuedAt } = request;
  const { set, schedule, streamRows } = outputs.get(file) as Output;
  const channels = selections.get(selection) as Selection;
  for (const rows of rowsIn(request, channels)) set.append(stream, part, rows, aside);
  if (!aside) streamRows[stream] += request.length;
  schedule.changed(queuedAt, channels.length);
  taken.lists++;
  taken.bytes += request.bytes + request.length * ROW_BYTES;
  if (taken.bytes >= HANDOVER_BYTES) handBack();
}

function handBack(): void {
  if (taken.lists > 0) reply({ type: "taken", lists: taken.lists });
  taken = { lists: 0, bytes: 0 };
}

async function handle(request: FileRequest & { file: number }): Promise<void> {
  const { file } = request;
  if (request.type === "open") {
    const set = new FileSet(request.path, request.options, request.head, request.streams, warn);
    const schedule = new FlushSchedule(request.options.flushIntervalMs);
    outputs.set(file, { set, schedule, flushedRows: 0, streamRows: request.streams.map(() => 0) });
    reply({ type: "opened", file });
    return;
  }
  const { set, schedule } = outputs.get(file) as Output;
  if (request.type === "close") {
    outputs.delete(file);
    reply({ type: "closed", file, ...(await set.close(request.head, request.whole, request.parts)) });
    return;
  }
  if (request.type === "finish") await set.finish(request.head, request.part, request.stream, request.end);
  else await set.progress(request);
  schedule.changed(sharedNow());
}

function flushWhatIsDue(): void {
  for (const [file, output] of outputs) {
    if (sharedNow() < output.schedule.due) continue;
    // A stall of the disk is not counted as the flush's own time, or the next flush would be put off for as long.
    awaitUncachedWrites();
    const start = sharedNow();
    const superseded = (): boolean => Atomics.load(closing, 0) === file;
    output.set.commit(superseded);
    if (superseded()) continue;
    output.schedule.flushed(start, sharedNow(), output.set.rows > output.flushedRows);
    output.flushedRows = output.set.rows;
    const { set, streamRows } = output;
    reply({ type: "flushed", file, rows: set.rows, streamRows, undecodable: set.undecodable });
  }
}

async function untilThereIsWork(): Promise<void> {
  const due = Math.min(sharedNow() + 60_000, ...[...outputs.values()].map(({ schedule }) => schedule.due));
  let timer: NodeJS.Timeout | undefined;
  await new Promise<void>((resolve) => {
    wake = resolve;
    timer = setTimeout(resolve, due - sharedNow());
  });
  clearTimeout(timer);
}

async function run(): Promise<never> {
  if (loadFilter) Hdf5File.loadFilter();
  reply({ type: "ready" });
  for (;;) {
    if (inbox.length === 0) await untilThereIsWork();
    await takeInbox();
    // What has come meanwhile goes into the same flush. The first rows take long, and it is by those that chunks are sized.
    if ([...outputs.values()].some(({ schedule }) => schedule.due <= sharedNow())) await takeInbox();
    flushWhatIsDue();
  }
}

async function takeInbox(): Promise<void> {
  // A turn of the event loop gathers all that was posted, and lets the disk's writeback report.
  await nextTurn();
  const batch = inbox;
  inbox = [];
  for (const request of batch) {
    if (request.type === "selection") selections.set(request.id, request.channels.map(channelOf));
    else if (request.type === "forget_selections") {
      selections.clear();
      knownChannels.length = 0;
    } else if (request.type === "rows") append(request);
    else await handle(request);
  }
  handBack();
}

port.on("message", (requests: Request[]) => {
  inbox.push(...requests);
  wake();
});

// After a failure the files stay as their last commits left them.
run().catch((error: unknown) => {
  reply({ type: "failed", cause: causeOf(error) });
  port.removeAllListeners("message");
});
