// One acquisition from start to closed file: one bracket over all its streams.
import type { Message } from "../bsread/message.js";
import type { Closed, FileReply, FileRequest, Head } from "../sf-file/protocol.js";
import type { FileQueue } from "../sf-file/queue.js";
import { type Asked, COUNTS, combine, type Outcome, provisional, type StreamReport } from "../sf-file/report.js";
import type { Log } from "../system/log.js";
import { Signal } from "../system/signal.js";
import { plural } from "../system/units.js";
import { ChannelFilter } from "./channel-filter.js";
import { moment, type Point } from "./feeds/feed.js";
import type { Source } from "./feeds/source.js";
import type { AcquisitionOptions } from "./options.js";
import { byPulseIds, byRows, PartPlan } from "./parts.js";
import { type RowSink, StreamReader } from "./stream-reader.js";

const WATCH_MS = 100;
/** A stream that is silent for this long after another has finished is given up. */
const STRAGGLER_MS = 10_000;
/** How long a halt may go on catching up. The DAQ allows 10 s from /stop to the exit. */
const CATCH_UP_MS = { replay: 5000, pull: 1000 };
/** A halt leaves a stop pulse that is under way this long to arrive. */
const STOP_PULSE_MS = 300;

export interface AcquisitionSetup {
  sources: readonly Source[];
  options: AcquisitionOptions;
  log: Log;
  /** The path of an empty file, and the queue to write it through. Null to write nothing. */
  output: { path: string; queue: FileQueue } | null;
  start: Point;
  parameters: Head["parameters"];
  /** Stops at the pulse with which the first stream has this many rows. */
  rowLimit?: number;
}

export function askedRange(start: Point | null, stop: Point | null): Omit<Asked, "layout" | "pulse_id_step"> {
  const id = (point: Point | null): number | undefined => (point && "pulseId" in point ? point.pulseId : undefined);
  const time = (point: Point | null): number | undefined =>
    point && "moment" in point ? point.moment.wall / 1000 : undefined;
  return {
    start_pulse_id: id(start),
    stop_pulse_id: id(stop),
    start_timestamp: time(start),
    stop_timestamp: time(stop),
  };
}

export class Acquisition {
  readonly readers: StreamReader[];
  readonly filter: ChannelFilter;
  /** Resolves once the file is closed and on the disk. Never, if writing fails. */
  readonly finished: Promise<Outcome>;
  stop: Point | null = null;
  parameters: Head["parameters"];
  flushedRows = 0;
  /** Whether the parameters can no longer reach the file. */
  closing = false;
  private readonly streamsRead: Promise<unknown>;
  private readonly file: number;
  private readonly replied = new Signal();
  private opened = false;
  private closed: Closed | null = null;
  private undecodable: number[] = [];
  private followed = false;
  private lastFinishAt: number | null = null;
  private haltedAt: { time: number; cause: string } | null = null;
  private progress = "";

  /** `after` is the acquisition before, if that may still be reading the streams. */
  constructor(
    readonly setup: AcquisitionSetup,
    after: Acquisition | null,
  ) {
    const { sources, options, output, start, log } = setup;
    this.parameters = setup.parameters;
    this.filter = new ChannelFilter(options.patterns);
    const origin = { pulseId: "pulseId" in start ? start.pulseId : null };
    const perFile = options.pulses_per_file;
    this.readers = sources.map((source, stream) => {
      const rule = !perFile
        ? undefined
        : sources.length === 1
          ? byRows(perFile)
          : byPulseIds(perFile * options.pulse_id_step, origin);
      return new StreamReader(source, start, new PartPlan(rule), options, this.sinkOf(stream), log);
    });
    this.file = output?.queue.addFile((reply) => this.onReply(reply)) ?? 0;
    const fileOptions = {
      compression: options.compression,
      layout: options.layout,
      flushIntervalMs: options.flush_interval,
      rolling: perFile !== undefined,
    };
    const streams = this.readers.map((reader) => reader.standing().whole);
    this.send({ type: "open", path: output?.path ?? "", options: fileOptions, head: this.head(), streams });
    if (after) after.followed = true;
    this.streamsRead = this.read(after?.streamsRead);
    this.finished = this.streamsRead.then(() => this.close());
  }

  /** Whether some stream has its whole range, so that the stop can no longer move. */
  get settled(): boolean {
    return this.readers.some(({ bracket }) => bracket.done);
  }

  /** Whether the end lies in the past, though messages up to it may still be coming. */
  get ending(): boolean {
    return (this.stop !== null && "moment" in this.stop) || this.readers.every(({ bracket }) => bracket.done);
  }

  /** Resolves once the start is fixed and there is a file to be found, or after a moment at most. */
  async started(): Promise<void> {
    await Promise.all([
      ...this.readers.map((reader) => reader.started()),
      this.replied.until(() => this.opened || !this.setup.output, 1000),
    ]);
  }

  async stopAt(stop: Point): Promise<void> {
    this.stop = stop;
    await Promise.all(this.readers.map((reader) => reader.stopAt(stop)));
  }

  /** Ends the acquisition with what has reached the buffers by now. */
  halt(cause: string): void {
    if (this.haltedAt) return;
    this.haltedAt = { time: performance.now(), cause };
    for (const reader of this.readers) reader.halt(moment(this.stop ? STOP_PULSE_MS : 0), cause);
  }

  /** Lets go of the streams at once. */
  abandon(cause: string): void {
    for (const reader of this.readers) reader.end(cause);
  }

  reports(): StreamReport[] {
    return this.readers.map((reader, stream) => ({
      ...reader.standing().whole,
      undecodable_values: this.undecodable[stream] ?? 0,
    }));
  }

  private sinkOf(stream: number): RowSink {
    const append = (message: Message, part: number, row: number): Promise<void> | undefined => {
      if (stream === 0 && row + 1 === this.setup.rowLimit) void this.stopAt({ pulseId: message.pulseId });
      const channels = this.filter.select(message.channels);
      return this.setup.output?.queue.append({ file: this.file, stream, part }, message, channels);
    };
    return {
      append,
      leave: (standing, next) => this.send({ type: "leave", stream, standing, next }),
      rangeDone: () => this.readers[stream].release(this.followed),
    };
  }

  private async read(before?: Promise<unknown>): Promise<void> {
    // Awaited even if there is nothing before, so that a stop that was set first is known ahead of any message.
    await before;
    const watch = setInterval(() => this.watch(), WATCH_MS);
    await Promise.all(
      this.readers.map(async (reader) => {
        await reader.run();
        this.lastFinishAt = performance.now();
      }),
    );
    clearInterval(watch);
  }

  /** Ends the streams that have run out of time, and keeps the file's provisional report up to date. */
  private watch(): void {
    const now = performance.now();
    const { idle_timeout } = this.setup.options;
    const open = this.readers.filter(({ bracket }) => !bracket.done);
    const silence = (reader: StreamReader): number => now - (reader.silentSince ?? now);
    if (idle_timeout && open.every((reader) => silence(reader) >= idle_timeout))
      this.abandon(`the stream was silent for ${idle_timeout / 1000} s`);
    const stragglers = this.lastFinishAt !== null && now - this.lastFinishAt >= STRAGGLER_MS;
    for (const reader of open) {
      if (this.haltedAt && now - this.haltedAt.time >= CATCH_UP_MS[reader.transport]) reader.end(this.haltedAt.cause);
      else if (stragglers && silence(reader) >= STRAGGLER_MS)
        reader.end(`given up after ${STRAGGLER_MS / 1000} s of silence`);
    }
    const head = this.head();
    const streams = this.readers.map((reader) => reader.standing());
    const progress = JSON.stringify([head, streams.map(({ whole }) => provisional(whole))]);
    if (progress !== this.progress) this.send({ type: "progress", head, streams });
    this.progress = progress;
  }

  private async close(): Promise<Outcome> {
    const { output, log } = this.setup;
    this.closing = true;
    this.send({ type: "close", head: this.head(), streams: this.readers.map((reader) => reader.standing()) });
    while (output && !this.closed) await this.replied.wait();
    const outcome = combine(this.reports());
    if (this.closed) {
      const { seconds, syncSeconds } = this.closed;
      const timing = { close_seconds: seconds, fsync_seconds: syncSeconds };
      log.info(
        timing,
        `Compacted the datasets to ${plural(outcome.rows, "row")}. File closed in ${seconds.toFixed(3)} seconds.`,
      );
    }
    const range = outcome.rows > 0 ? `, from ${outcome.first_pulse_id} to ${outcome.last_pulse_id}` : "";
    log.info({ outcome }, `Writing completed: ${plural(outcome.rows, "message")}${range}.`);
    const counts = COUNTS.filter((name) => outcome[name] > 0).map((name) => `${name} ${outcome[name]}`);
    if (counts.length > 0) log.warn(`The acquisition had irregularities: ${counts.join(", ")}.`);
    if (this.filter.unmatched.length > 0)
      log.warn(`No channel matched --channels ${this.filter.unmatched.join(", ")}.`);
    if (!outcome.complete) log.warn(`The acquisition is incomplete: ${outcome.reason}.`);
    return outcome;
  }

  private head(): Head {
    const { start, options } = this.setup;
    const asked = { ...askedRange(start, this.stop), pulse_id_step: options.pulse_id_step, layout: options.layout };
    return { asked, parameters: this.parameters };
  }

  private send(request: FileRequest): void {
    this.setup.output?.queue.send(this.file, request);
  }

  private onReply(reply: FileReply): void {
    if (reply.type === "opened") this.opened = true;
    else this.undecodable = reply.undecodable;
    if (reply.type === "flushed") this.flushedRows = reply.rows;
    if (reply.type === "closed") {
      this.closed = reply;
      this.flushedRows = reply.report.rows;
    }
    this.replied.notify();
  }
}
