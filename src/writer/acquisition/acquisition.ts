// One acquisition from start to closed file: one range over all its streams.

import { randomUUID } from "node:crypto";
import { type ChannelChoice, StreamAccounts } from "../../bracket/accounts.js";
import type { RowPlace } from "../../bracket/bracket.js";
import type { Selection } from "../../bsread/channel.js";
import type { Message } from "../../bsread/message.js";
import type { Source } from "../../feeds/source.js";
import { ChannelFilter, type Named } from "../../request/channel-filter.js";
import { describeRange, moment, type Point } from "../../request/range.js";
import type { Parameters } from "../../sf-file/parameters.js";
import { COUNTS } from "../../sf-file/report.js";
import type { Aside, Closed, Head } from "../../sf-file/thread/protocol.js";
import { plural } from "../../system/format.js";
import type { Log } from "../../system/log.js";
import { NO_FILE } from "../../transport/replay-protocol.js";
import { type AcquisitionOptions, askedOf } from "../options.js";
import { Agreement } from "./agreement.js";
import { Deadlines, TICK_MS } from "./deadlines.js";
import { Output, type OutputTarget } from "./output.js";
import { partPlans } from "./parts.js";
import { ProgressTeller } from "./progress-teller.js";
import { StreamReader } from "./stream-reader.js";

const PROGRESS_TICKS = 10;
/** A halt leaves a stop pulse that is under way this long to arrive. */
const STOP_PULSE_MS = 300;
/** How long the other streams have to tell their channels, before a pattern is said to match nothing. */
const HINT_MS = 2000;
const REMARKS = {
  divided: "the streams' pulse ids have nothing in common, so each stream's range goes by time",
  overtaken: "a stream answered late at the start, and begins before the others",
};

/** Is shown each row, for another use than a file. It tells the outcome itself. */
export interface RowWatcher {
  see(stream: number, row: RowPlace, message: Message, channels: Selection): void;
  /** Resolves when there is room for more of this stream's. */
  room(stream: number): Promise<void> | undefined;
}

export interface AcquisitionSetup {
  sources: readonly Source[];
  options: AcquisitionOptions;
  log: Log;
  output: OutputTarget;
  start: Point;
  parameters: Parameters;
  /** Stops at the pulse with which the first stream has this many. */
  pulseLimit?: number;
  watcher?: RowWatcher;
}

const agreementOn = (end: "start" | "stop", point: Point, readers: readonly StreamReader[]): Agreement | null =>
  readers.length > 1 && "moment" in point ? new Agreement(readers, end) : null;

export class Acquisition {
  readonly readers: StreamReader[];
  readonly filter: ChannelFilter;
  readonly output: Output;
  /** Resolves once the file is closed and on the disk. Never, if writing fails. */
  readonly finished: Promise<Closed>;
  stop: Point | null = null;
  parameters: Parameters;
  /** Whether the parameters can no longer reach the file. */
  closing = false;
  private readonly id = randomUUID();
  private readonly startAgreement: Agreement | null;
  private readonly deadlines: Deadlines;
  private readonly teller: ProgressTeller | null;
  /** For each stream that has told its channels. */
  private readonly choices: ChannelChoice[] = [];
  private readonly counted = { pulses: 0, pulseId: -1 };
  private hintAt: number | null = null;
  private ticks = 0;

  constructor(readonly setup: AcquisitionSetup) {
    const { sources, options, output, start, log } = setup;
    this.parameters = setup.parameters;
    this.filter = new ChannelFilter(options.patterns);
    this.readers = sources.map((source, stream) => {
      const sink = {
        append: (message: Message, use: RowPlace | Aside) => this.append(stream, message, use),
        count: (pulseId: number) => stream === 0 && this.count(pulseId),
        seen: (channels: readonly Named[]) => this.see(stream, channels),
        picks: this.filter.matches,
        task: () => ({
          file: output?.finalPath ?? output?.path ?? NO_FILE,
          range: describeRange(start, this.stop),
          recording: this.teller?.of(stream),
        }),
        room: () => output?.queue.room() ?? setup.watcher?.room(stream),
      };
      return new StreamReader(source, start, options, sink, log);
    });
    this.startAgreement = agreementOn("start", start, this.readers);
    this.deadlines = new Deadlines(this.readers, options.idle_timeout);
    const firstId = (): number | undefined => ("pulseId" in start ? start.pulseId : this.startAgreement?.idFor(null));
    const plans = partPlans(options, sources.length, firstId);
    const streams = this.readers.map((reader, stream) => ({
      accounts: new StreamAccounts(reader.bracket, () => this.choices[stream] ?? this.choiceIn(null)),
      plan: plans[stream],
      origin: () => ({ address: reader.source.address.url, transport: reader.transport }),
    }));
    this.output = new Output(output, options, streams, () => this.head());
    this.teller = output && new ProgressTeller(this.id, this.readers, this.output, options.flush_interval);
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

  private get remark(): string | undefined {
    const kinds = (["divided", "overtaken"] as const).filter((kind) => this.startAgreement?.[kind]);
    return kinds.map((kind) => REMARKS[kind]).join("; ") || undefined;
  }

  stopAt(stop: Point): void {
    const { readers } = this;
    this.stop = stop;
    const agreement = agreementOn("stop", stop, readers);
    for (const reader of readers) reader.stopAt(stop, agreement);
  }

  /** Ends the acquisition with what has reached the buffers by now. */
  halt(cause: string): void {
    if (!this.deadlines.noteHalt(cause)) return;
    for (const reader of this.readers) reader.halt(moment(this.stop ? STOP_PULSE_MS : 0), cause);
  }

  /** Lets go of the streams at once. */
  abandon(cause: string): void {
    for (const reader of this.readers) reader.end(cause);
    this.teller?.end(cause || "it was abandoned");
  }

  private choiceIn(channels: readonly Named[] | null): ChannelChoice {
    if (this.setup.options.patterns.length === 0) return "all";
    return !channels || this.filter.select(channels).some(Boolean) ? "named" : "unwanted";
  }

  private see(stream: number, channels: readonly Named[]): void {
    if (this.choices[stream] !== "named") this.choices[stream] = this.choiceIn(channels);
    this.hintAt ??= this.ticks + HINT_MS / TICK_MS;
    if (this.readers.every((_, each) => this.choices[each])) this.hint();
  }

  private hint(): void {
    const { log } = this.setup;
    if (this.hintAt !== Number.POSITIVE_INFINITY)
      for (const text of this.filter.hints(this.setup.options.byFlag)) log.warn(text);
    this.hintAt = Number.POSITIVE_INFINITY;
  }

  private append(stream: number, message: Message, use: RowPlace | Aside): void {
    const channels = this.filter.select(message.channels);
    if (typeof use === "object") use.presence.add(message, channels);
    if (typeof use === "object") this.setup.watcher?.see(stream, use, message, channels);
    this.output.append(stream, typeof use === "object" ? use.row : use, message, channels);
  }

  private count(pulseId: number): void {
    const { counted } = this;
    if (pulseId === counted.pulseId && pulseId > 0) return;
    counted.pulseId = pulseId;
    // The reader is in the midst of its rows, so the stop has to wait for its turn.
    if (++counted.pulses === this.setup.pulseLimit) queueMicrotask(() => this.stopAtCount(pulseId));
  }

  /** The streams whose ids have nothing in common with the first one's stop now. */
  private stopAtCount(pulseId: number): void {
    const apart = this.readers.filter((reader) => this.startAgreement?.areApart(reader, this.readers[0]));
    const now = { moment: moment() };
    const agreement = agreementOn("stop", now, apart);
    this.stop = { pulseId };
    for (const reader of this.readers) {
      if (apart.includes(reader)) reader.stopAt(now, agreement);
      else reader.stopAt(this.stop, null);
    }
  }

  private async read(): Promise<void> {
    let told = { changes: "", parameters: this.parameters };
    const ticking = setInterval(() => {
      if (++this.ticks === this.hintAt) this.hint();
      this.deadlines.tick();
      if (this.ticks % PROGRESS_TICKS !== 1 && this.parameters === told.parameters) return;
      const changes = JSON.stringify([this.stop, this.readers.map((reader) => reader.changes)]);
      if (changes !== told.changes || this.parameters !== told.parameters) this.output.tellProgress();
      told = { changes, parameters: this.parameters };
    }, TICK_MS);
    await Promise.all(this.readers.map((reader) => reader.run(this.startAgreement)));
    clearInterval(ticking);
  }

  private async close(): Promise<Closed> {
    const { log } = this.setup;
    this.closing = true;
    const closed = await this.output.close();
    const { outcome, trouble, seconds } = closed;
    this.teller?.end(trouble ?? outcome.reason);
    if (this.setup.watcher) return closed;
    if (seconds) {
      log.info(
        { close_seconds: seconds.close, fsync_seconds: seconds.sync },
        `Compacted the datasets to ${plural(outcome.rows, "row")}. File closed in ${seconds.close.toFixed(3)} seconds.`,
      );
    }
    const range = outcome.rows > 0 ? `, from ${outcome.first_pulse_id} to ${outcome.last_pulse_id}` : "";
    if (trouble) log.error({ outcome }, `Writing failed: ${trouble}.`);
    else log.info({ outcome }, `Writing completed: ${plural(outcome.rows, "message")}${range}.`);
    const counts = COUNTS.filter((name) => outcome[name] > 0).map((name) => `${name} ${outcome[name]}`);
    if (counts.length > 0) log.warn(`The acquisition had irregularities: ${counts.join(", ")}.`);
    if (this.remark) log.warn(`Note that ${this.remark}.`);
    if (this.filter.unmatched.length > 0)
      log.warn(
        `No channel matched ${this.setup.options.byFlag ? "--channels " : ""}${this.filter.unmatched.join(", ")}.`,
      );
    if (!outcome.complete) log.warn(`The acquisition is incomplete: ${outcome.reason}.`);
    return closed;
  }

  private head(): Head {
    const { start, options } = this.setup;
    const asked = { ...askedOf(options, start, this.stop), remark: this.remark };
    return { asked, acquisitionId: this.id, ...this.parameters, objections: [] };
  }
}
