// Runs one stream's acquisition: events come from its feed, and rows go to the file.
import { ArrayAdapter } from "../bsread/array.js";
import { type Message, seconds } from "../bsread/message.js";
import { flatBytes } from "../bsread/packed.js";
import type { Standing } from "../sf-file/protocol.js";
import type { StreamReport } from "../sf-file/report.js";
import type { Log } from "../system/log.js";
import { freeFrame } from "../system/memory.js";
import { Rate } from "../system/rate.js";
import { within } from "../system/signal.js";
import { type Arrival, Bracket } from "./bracket.js";
import type { Feed, FeedEvent, MarkLabel, Moment, Point } from "./feeds/feed.js";
import type { Source } from "./feeds/source.js";
import type { AcquisitionOptions } from "./options.js";
import type { PartPlan } from "./parts.js";

/** How long a call waits for the buffer to fix its time. After that, the time is fixed from the call's age. */
const FIX_MS = 300;
/** How long a stop by time waits for a buffer that does not answer. */
const UNANSWERED_MS = 3000;

export interface RowSink {
  leave(standing: Standing, next: number): void;
  append(message: Message, part: number, row: number): Promise<void> | undefined;
  /** No more rows will come, though some may still be on their way. */
  rangeDone(): void;
}

export class StreamReader {
  readonly bracket: Bracket<Arrival & { message: Message }>;
  readonly rate = new Rate();
  bytes = 0;
  lastPulseId = -1;
  lastTimestamp: number | null = null;
  /** Since when no message has come. Null while a row waits for room in the queue. */
  silentSince: number | null = performance.now();
  private feed: Feed | null = null;
  private opened = false;
  private part = 0;
  private haltCause = "";
  private readonly adapter: ArrayAdapter;
  /** What was asked of the feed before there was one. */
  private readonly waiting: ((feed: Feed) => void)[] = [];
  private readonly startFixed: Promise<void>;
  private fixStart = (): void => {};

  constructor(
    readonly source: Source,
    private readonly start: Point,
    private readonly plan: PartPlan,
    options: AcquisitionOptions,
    private readonly sink: RowSink,
    private readonly log: Log,
  ) {
    this.bracket = new Bracket("pulseId" in start ? start : { time: start.moment.wall }, options.pulse_id_step);
    this.adapter = new ArrayAdapter(options.array_name, options.header_values ?? []);
    this.startFixed = new Promise((resolve) => {
      this.fixStart = resolve;
    });
  }

  get transport(): Feed["transport"] {
    return this.feed?.transport ?? this.source.transport;
  }

  /** Resolves when the range is done and its rows are queued. */
  async run(): Promise<void> {
    if (this.bracket.done) return;
    this.opened = true;
    const feed = await this.source.open();
    if (!feed) return;
    this.feed = feed;
    for (const ask of this.waiting) ask(feed);
    void feed.open(this.start).then(this.fixStart);
    for (let event = await feed.next(); event; event = await feed.next()) {
      await this.handle(event);
      if (this.bracket.done) break;
    }
    this.checkDone();
  }

  /** Resolves once messages that are sent from now on are sure to fall after the start. */
  async started(): Promise<void> {
    if ("moment" in this.start) await within(FIX_MS, this.startFixed);
  }

  async stopAt(stop: Point): Promise<void> {
    if ("moment" in stop) {
      await within(FIX_MS, this.mark("stop", stop.moment, UNANSWERED_MS, "the source did not answer at the stop"));
      return;
    }
    this.bracket.stopAt(stop);
    this.checkDone();
  }

  /** Takes what had reached the buffer by that moment, and ends. */
  halt(at: Moment, cause: string): void {
    this.haltCause = cause;
    void this.mark("halt", at, UNANSWERED_MS / 3, cause);
  }

  end(cause: string): void {
    this.bracket.end(cause);
    this.checkDone();
  }

  /** With `followed`, the next acquisition has begun already. */
  release(followed: boolean): void {
    if (this.opened) this.source.release(followed);
    this.opened = false;
  }

  report(from?: number, to?: number, final?: boolean): StreamReport & { highest: number } {
    return {
      address: this.source.address.url,
      transport: this.transport,
      ...this.bracket.outcome(from, to, final),
    };
  }

  /** Where the stream stands after `rows` rows. With `final`, none follow. */
  standing(rows = this.bracket.rows, final = true): Standing {
    const { part, row } = this.plan.endingAt(rows);
    const stored = ({ highest: _, ...report }: StreamReport & { highest: number }): StreamReport => report;
    const whole = this.report();
    const inPart = stored(this.report(row, rows, final));
    return {
      whole: stored(whole),
      part,
      inPart,
      beyond: stored(this.report(rows, rows, final)),
      highest: whole.highest,
    };
  }

  private checkDone(): void {
    if (this.bracket.done) this.sink.rangeDone();
  }

  private async mark(label: MarkLabel, at: Moment, patienceMs: number, cause: string): Promise<void> {
    if (this.bracket.done) return;
    const fixed = new Promise<void>((resolve) => {
      const ask = (feed: Feed): void => resolve(feed.mark(label, at));
      if (this.feed) ask(this.feed);
      else this.waiting.push(ask);
    });
    if (!(await within(patienceMs, fixed))) this.end(cause);
  }

  private handle(event: FeedEvent): Promise<void> | undefined {
    const { bracket } = this;
    if (event.type === "message") return this.write(event.message, event.time);
    if (event.type === "quiet") bracket.passTime(event.time);
    else if (event.type === "truncated") bracket.noteTruncated();
    else if (event.type === "loss") {
      bracket.note(event);
      this.warn(event.cause.replace(/\d+|:.*/g, ""), event.cause);
    } else if (event.label === "start") bracket.startAt(event.time);
    else if (event.label === "stop") bracket.stopAt({ time: event.time });
    else bracket.haltAt(event.time, this.haltCause);
    return undefined;
  }

  private async write(received: Message, time: number): Promise<void> {
    this.lastPulseId = received.pulseId;
    if (received.timestamp) this.lastTimestamp = seconds(received.timestamp);
    this.silentSince = null;
    for (const { message: arrival, row } of this.bracket.offer({
      pulseId: received.pulseId,
      time,
      message: received,
    })) {
      // A stop that came while the row before waited for room may have taken this one back.
      if (row >= this.bracket.rows) break;
      const message = arrival.message.kind === "array" ? this.adapter.adapt(arrival.message) : arrival.message;
      const part = this.plan.assign(row, message.pulseId);
      if (part > this.part) this.sink.leave(this.standing(row, false), part);
      this.part = part;
      this.bytes += flatBytes(message.packed);
      this.rate.add();
      await this.sink.append(message, part, row);
      // The second part may be shared with other messages, and the last message may open the next acquisition.
      if (!this.bracket.done && arrival.message === received)
        for (const part of message.packed.toSpliced(1, 1)) freeFrame(part);
    }
    this.silentSince = performance.now();
  }

  private warn(topic: string, text: string): void {
    const { url } = this.source.address;
    this.log.warnSometimes(`${url} ${topic}`, `${url}: ${text}.`);
  }
}
