// One acquisition from start to closed file: one range over all its streams.
import { release } from "../../bsread/memory.js";
import type { Message } from "../../bsread/message.js";
import type { Source } from "../../feeds/source.js";
import { absentChannels, ChannelFilter, type Named } from "../../request/channel-filter.js";
import { describeRange, moment, type Point } from "../../request/range.js";
import type { Parameters } from "../../sf-file/parameters.js";
import { COUNTS, combine, type Outcome, provisional, type StreamReport } from "../../sf-file/report.js";
import type { Closed, FileReply, FileRequest, Head } from "../../sf-file/thread/protocol.js";
import type { FileQueue } from "../../sf-file/thread/queue.js";
import { plural } from "../../system/format.js";
import type { Log } from "../../system/log.js";
import { Signal } from "../../system/signal.js";
import { type AcquisitionOptions, askedOf } from "../options.js";
import { StreamAccounts } from "./accounts.js";
import { byPulseIds, byRows, PartPlan, type PartRule } from "./parts.js";
import { StreamReader } from "./stream-reader.js";

const TICK_MS = 50;
const PROGRESS_TICKS = 10;
/** A stream that is silent for this long after another has finished is given up. */
const GIVEN_UP_MS = 10_000;
/** How long a halt may go on catching up. The DAQ allows 10 s from /stop to the exit. */
const CATCH_UP_MS = { replay: 5000, log: 5000, pull: 1000 };
/** A halt leaves a stop pulse that is under way this long to arrive. */
const STOP_PULSE_MS = 300;
/** How long the other streams have to tell their channels, before a pattern is said to match nothing. */
const HINT_MS = 2000;

export interface AcquisitionSetup {
  sources: readonly Source[];
  options: AcquisitionOptions;
  log: Log;
  /** The path at which to create the file, and the queue to write it through. Null to write nothing. */
  output: { path: string; queue: FileQueue } | null;
  start: Point;
  parameters: Parameters;
  /** Stops at the pulse with which the first stream has this many rows. */
  rowLimit?: number;
}

/** `trouble` says what others did to the file while it was written. */
export type Result = Outcome & { trouble: string | null };

export class Acquisition {
  readonly readers: StreamReader[];
  readonly filter: ChannelFilter;
  /** Resolves once the file is closed and on the disk. Never, if writing fails. */
  readonly finished: Promise<Result>;
  stop: Point | null = null;
  parameters: Parameters;
  flushedRows = 0;
  /** Whether the parameters can no longer reach the file. */
  closing = false;
  private readonly accounts: StreamAccounts[];
  private readonly file: number;
  private readonly replied = new Signal();
  private opened = false;
  private closed: Closed | null = null;
  private undecodable: number[] = [];
  /** The parts that have a file, and for those that are unfinished, the streams that have yet to leave them. */
  private readonly parts = new Set<number>();
  private readonly unfinished = new Map<number, Set<number>>();
  private ticks = 0;
  private hintAt: number | null = null;
  private firstFinishAt: number | null = null;
  private haltedAt: { tick: number; cause: string } | null = null;
  private told = { changes: "", progress: "", parameters: {} };

  constructor(readonly setup: AcquisitionSetup) {
    const { sources, options, output, start, log } = setup;
    this.parameters = setup.parameters;
    this.filter = new ChannelFilter(options.patterns);
    this.readers = sources.map((source, stream) => {
      const sink = {
        append: (message: Message, row: number | "stray") => this.append(stream, message, row),
        seen: (channels: readonly Named[]) => this.see(channels),
        task: () => ({ file: output?.path ?? "no file", range: describeRange(start, this.stop) }),
        room: () => output?.queue.room(),
      };
      return new StreamReader(source, start, options, sink, log);
    });
    const rule = this.partRules();
    this.accounts = this.readers.map((reader) => new StreamAccounts(reader, new PartPlan(rule())));
    this.file = output?.queue.addFile((reply) => this.onReply(reply)) ?? 0;
    const fileOptions = {
      compression: options.compression,
      layout: options.layout,
      flushIntervalMs: options.flush_interval,
      nexus: options.nexus,
      rowsPerPart: options.pulses_per_file ?? null,
    };
    this.send({
      type: "open",
      path: output?.path ?? "",
      options: fileOptions,
      head: this.head(),
      streams: this.reports(),
    });
    this.finished = this.read().then(() => this.close());
  }

  /** Whether some stream has its whole range, so that the stop can no longer move. */
  get settled(): boolean {
    return this.readers.some(({ bracket }) => bracket.pastStop);
  }

  /** Whether the end lies in the past, though messages up to it may still be coming. */
  get ending(): boolean {
    return (
      (this.stop !== null && "moment" in this.stop && this.stop.moment.steady <= performance.now()) ||
      this.readers.every(({ bracket }) => bracket.pastStop)
    );
  }

  /** Resolves once there is a file to be found, or after a moment at most. */
  async started(): Promise<void> {
    await this.replied.until(() => this.opened || !this.setup.output, 1000);
  }

  stopAt(stop: Point): void {
    this.stop = stop;
    for (const reader of this.readers) reader.stopAt(stop);
  }

  /** Ends the acquisition with what has reached the buffers by now. */
  halt(cause: string): void {
    if (this.haltedAt) return;
    this.haltedAt = { tick: this.ticks, cause };
    for (const reader of this.readers) reader.halt(moment(this.stop ? STOP_PULSE_MS : 0), cause);
  }

  /** Lets go of the streams at once. */
  abandon(cause: string): void {
    for (const reader of this.readers) reader.end(cause);
  }

  reports(): StreamReport[] {
    return this.accounts.map((each, stream) => ({
      ...each.report(),
      undecodable_values: this.undecodable[stream] ?? 0,
    }));
  }

  private partRules(): () => PartRule | undefined {
    const { sources, options, start } = this.setup;
    const perFile = options.pulses_per_file;
    const origin = { pulseId: "pulseId" in start ? start.pulseId : null };
    if (!perFile) return () => undefined;
    return () =>
      sources.length === 1
        ? byRows(perFile)
        : byPulseIds(perFile * (options.rate_multiplicator ?? options.pulse_id_step), origin);
  }

  private see(channels: readonly Named[]): void {
    this.filter.select(channels);
    this.hintAt ??= this.ticks + HINT_MS / TICK_MS;
    if (this.readers.every(({ channelsKnown }) => channelsKnown)) this.hint();
  }

  private hint(): void {
    if (this.hintAt !== Number.POSITIVE_INFINITY) for (const text of this.filter.hints()) this.setup.log.warn(text);
    this.hintAt = Number.POSITIVE_INFINITY;
  }

  private append(stream: number, message: Message, row: number | "stray"): void {
    const { output, rowLimit } = this.setup;
    const { plan } = this.accounts[stream];
    const channels = this.filter.select(message.channels);
    const before = plan.current;
    if (row !== "stray") {
      plan.assign(row, message.pulseId);
      this.filter.noteValues(message, stream, row);
    }
    const part = plan.current;
    const fresh = !this.parts.has(part);
    if (fresh) {
      this.parts.add(part);
      this.unfinished.set(part, new Set(this.readers.keys()));
    }
    if (fresh || part > before) this.finishParts();
    if (output) output.queue.append({ file: this.file, stream, part, stray: row === "stray" }, message, channels);
    else release(message.packed);
    // The reader is in the midst of its rows, so the stop has to wait for its turn.
    if (stream === 0 && row === (rowLimit ?? 0) - 1) queueMicrotask(() => this.stopAt({ pulseId: message.pulseId }));
  }

  /** Tells the file of each stream that has moved on from a part. */
  private finishParts(): void {
    for (const [part, streams] of this.unfinished) {
      for (const stream of streams) {
        if (this.accounts[stream].plan.current <= part) continue;
        streams.delete(stream);
        const account = { ...this.accounts[stream].account(part), takenBack: [] };
        this.send({ type: "finish", head: this.head(true), part, stream, account });
      }
      if (streams.size === 0) this.unfinished.delete(part);
    }
  }

  private async read(): Promise<void> {
    const ticking = setInterval(() => this.tick(), TICK_MS);
    await Promise.all(
      this.readers.map(async (reader) => {
        await reader.run();
        this.firstFinishAt ??= this.ticks;
      }),
    );
    clearInterval(ticking);
  }

  /** Ends the streams that have run out of time. Time is counted in ticks, so that our own stalls are not. */
  private tick(): void {
    const { idle_timeout } = this.setup.options;
    const msSince = (tick: number): number => (this.ticks - tick) * TICK_MS;
    if (++this.ticks === this.hintAt) this.hint();
    const open = this.readers.filter(({ bracket }) => !bracket.done);
    for (const reader of open) reader.tick(TICK_MS);
    if (idle_timeout && open.every(({ silentMs }) => silentMs >= idle_timeout))
      this.abandon(`the stream was silent for ${idle_timeout / 1000} s`);
    const othersDone = this.firstFinishAt !== null && msSince(this.firstFinishAt) >= GIVEN_UP_MS;
    for (const reader of open) {
      if (this.haltedAt && msSince(this.haltedAt.tick) >= CATCH_UP_MS[reader.transport])
        reader.end(this.haltedAt.cause);
      else if (othersDone && reader.silentMs >= GIVEN_UP_MS)
        reader.end(`given up after ${GIVEN_UP_MS / 1000} s of silence`);
    }
    if (this.ticks % PROGRESS_TICKS === 1 || this.parameters !== this.told.parameters) this.tellProgress();
  }

  /** Keeps the file's provisional report up to date. */
  private tellProgress(): void {
    const head = this.head();
    const changes = JSON.stringify([head, this.readers.map((reader) => reader.changes)]);
    this.told.parameters = this.parameters;
    if (changes === this.told.changes) return;
    const whole = this.reports().map(provisional);
    const inPart = this.accounts.map((each) => ({
      part: each.plan.current,
      report: provisional(each.report(each.plan.current)),
    }));
    const progress = JSON.stringify([head, whole]);
    if (progress !== this.told.progress) this.send({ type: "progress", head, whole, inPart });
    Object.assign(this.told, { changes, progress });
  }

  private async close(): Promise<Result> {
    const { output, log } = this.setup;
    this.closing = true;
    const head = this.head(true);
    const whole = this.accounts.map((each) => each.account());
    const rolling = this.setup.options.pulses_per_file !== undefined;
    const parts = new Map(
      rolling ? [...this.parts].map((part) => [part, this.accounts.map((each) => each.account(part))]) : [],
    );
    this.send({ type: "close", head, whole, parts });
    while (output && !this.closed) await this.replied.wait();
    const outcome = this.closed?.outcome ?? combine(this.reports(), head.objections);
    const trouble = this.closed?.trouble ?? null;
    if (this.closed) {
      const { seconds, syncSeconds } = this.closed;
      log.info(
        { close_seconds: seconds, fsync_seconds: syncSeconds },
        `Compacted the datasets to ${plural(outcome.rows, "row")}. File closed in ${seconds.toFixed(3)} seconds.`,
      );
    }
    const range = outcome.rows > 0 ? `, from ${outcome.first_pulse_id} to ${outcome.last_pulse_id}` : "";
    if (trouble) log.error({ outcome }, `Writing failed: ${trouble}.`);
    else log.info({ outcome }, `Writing completed: ${plural(outcome.rows, "message")}${range}.`);
    const counts = COUNTS.filter((name) => outcome[name] > 0).map((name) => `${name} ${outcome[name]}`);
    if (counts.length > 0) log.warn(`The acquisition had irregularities: ${counts.join(", ")}.`);
    if (this.filter.unmatched.length > 0)
      log.warn(`No channel matched --channels ${this.filter.unmatched.join(", ")}.`);
    if (!outcome.complete) log.warn(`The acquisition is incomplete: ${outcome.reason}.`);
    return { ...outcome, trouble };
  }

  /** With `judged`, it says what speaks against the file as a whole. */
  private head(judged = false): Head {
    const { start, options } = this.setup;
    const absent = judged ? this.filter.withoutValue((stream, row) => this.accounts[stream].keeps(row)) : [];
    return { asked: askedOf(options, start, this.stop), ...this.parameters, objections: absentChannels(absent) };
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
      this.flushedRows = reply.outcome.rows;
    }
    this.replied.notify();
  }
}
