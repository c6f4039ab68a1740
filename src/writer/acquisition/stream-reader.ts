// Runs one stream's share of an acquisition: events come from its feed, its bracket decides, and rows go to the file.
import type { Objection } from "../../account/account.js";
import { objectionReasons } from "../../account/words.js";
import { Bracket, type Decision, type RowPlace, timeBoundOf } from "../../bracket/bracket.js";
import { ArrayAdapter } from "../../bsread/array.js";
import { release } from "../../bsread/memory.js";
import { type Message, seconds } from "../../bsread/message.js";
import { ownBytes } from "../../bsread/packed.js";
import type { Feed, FeedEvent, MarkEvent, MarkLabel, MessageEvent, Wanted } from "../../feeds/feed.js";
import type { Lease, Source } from "../../feeds/source.js";
import type { Named } from "../../request/channel-filter.js";
import type { Moment, Point } from "../../request/range.js";
import { sieveOf } from "../../sf-file/report.js";
import type { Aside } from "../../sf-file/thread/protocol.js";
import type { Log } from "../../system/log.js";
import { Rate } from "../../system/rate.js";
import { isOwn, passes } from "../../timeline/pattern.js";
import type { Task } from "../../transport/replay-protocol.js";
import { type AcquisitionOptions, askedOf } from "../options.js";
import type { Agreement } from "./agreement.js";
import { InStep, type Reader } from "./in-step.js";
import { LossWarnings } from "./loss-warnings.js";

/** The most that messages may take up while it is unclear whether they are strays. */
const UNDECIDED_BYTES = 256 * 2 ** 20;
/** How long a stop by time waits in silence: for a source that is gone, and for one that may be merely stalled. */
const PATIENCE_MS = { gone: 3000, stalled: 15_000 };
/** How long latecomers are awaited if the buffer falls silent meanwhile. */
const LATECOMERS_MS = 1000;
/** A buffer that is asked all the time, and has not answered for this long, is stalled. */
const STALLED_MS = 1000;

export interface RowSink extends Pick<Wanted, "picks"> {
  /** Takes over the message. */
  append(message: Message, use: RowPlace | Aside): void;
  /** Hears of each row that is from the start on, by whichever reading of that. */
  count(pulseId: number): void;
  /** Hears of a stream's channels as soon as they are known, and whenever they change. */
  seen(channels: readonly Named[]): void;
  task(): Task;
  /** Resolves when there is room for more. */
  room(): Promise<void> | undefined;
}

export class StreamReader implements Reader {
  readonly bracket: Bracket<MessageEvent>;
  readonly wanted: Wanted;
  readonly rate = new Rate();
  bytes = 0;
  lastPulseId = -1;
  lastTimestamp: number | null = null;
  /** For how long no message has come, not counting the time in which this process or its disk stalled. */
  silentMs = 0;
  /** Counts up with whatever may change the verdict. */
  changes = 0;
  private channels: readonly Named[] = [];
  private readonly leases: Lease[];
  private readonly inStep = new InStep(this);
  private startAgreement: Agreement | null = null;
  private lastEventAt = performance.now();
  private feed: Feed | null = null;
  private reading = false;
  private readonly adapter: ArrayAdapter;
  private readonly losses: LossWarnings;
  /** What was asked of the feed before there was one. */
  private readonly marks: [MarkLabel, Moment][] = [];
  /** The latest reading of a start that has several. */
  private countsFrom = Number.NEGATIVE_INFINITY;
  private stopMoment: Moment | null = null;
  /** For how long no message has come since a stop by time. */
  private overdueMs = 0;
  private haltCause = "";
  private readonly undecided = new Set<MessageEvent>();
  private undecidedBytes = 0;
  private readonly beyond: MessageEvent[] = [];

  constructor(
    readonly source: Source,
    private readonly start: Point,
    options: AcquisitionOptions,
    private readonly sink: RowSink,
    private readonly log: Log,
  ) {
    const bound = "pulseId" in start ? start : { time: start.moment.wall };
    this.bracket = new Bracket(bound, sieveOf(askedOf(options, start, null), Number.NaN), options.cadence);
    this.wanted = { sieve: this.bracket.sieve, picks: sink.picks };
    this.adapter = new ArrayAdapter(options.array_name, options.header_values ?? []);
    this.losses = new LossWarnings(this.bracket, (text) => this.warn(text));
    this.leases = [source.lease()];
  }

  get transport(): Feed["transport"] {
    return this.feed?.transport ?? this.source.transport;
  }

  get url(): string {
    return this.source.address.url;
  }

  get stalled(): boolean {
    return this.feed?.refused === false && performance.now() - this.lastEventAt > STALLED_MS;
  }

  /** Resolves when the range is done and its rows are queued. */
  async run(startAgreement: Agreement | null): Promise<void> {
    const [lease] = this.leases;
    this.startAgreement = startAgreement;
    void lease.turn.then(() => {
      this.reading = true;
    });
    const feed = await lease.feed;
    this.feed = feed;
    this.bracket.readsAhead = this.transport !== "pull";
    for (const [label, at] of this.marks) feed?.mark(label, at);
    this.describe();
    feed?.open(this.start, this.wanted);
    await this.inStep.read(startAgreement);
    this.losses.flush();
    lease.giveBack(this.beyond);
  }

  /** Tells the buffers what the reading is for, and how it goes. */
  describe(): void {
    this.feed?.describe?.(this.sink.task());
  }

  stopAt(stop: Point, agreement: Agreement | null): void {
    this.describe();
    this.inStep.stopAgreement = agreement;
    this.stopMoment = "moment" in stop ? stop.moment : null;
    if (this.bracket.pastStop) agreement?.say(this, null);
    if ("moment" in stop) this.mark("stop", stop.moment);
    else this.carryOut(this.bracket.stopAt(stop));
  }

  /** Takes what had reached the buffer by that moment, and ends. */
  halt(at: Moment, cause: string): void {
    this.haltCause = cause;
    this.mark("halt", at);
  }

  settle(): void {
    this.carryOut(this.bracket.settle());
  }

  end(cause: string): void {
    this.inStep.flush();
    this.carryOut(this.bracket.end(cause));
  }

  /** Call it every `ms`. It keeps time passing for the bracket, and gives up on a source that does not answer. */
  tick(ms: number): void {
    const { bracket, feed, stopMoment } = this;
    if (bracket.done || !this.reading) return;
    const stopped = stopMoment !== null && performance.now() >= stopMoment.steady;
    const ending = stopped || this.haltCause !== "";
    this.silentMs += ms;
    if (ending) this.overdueMs += ms;
    if (ending || this.startAgreement?.pending || bracket.undecided || bracket.pastStop) feed?.poll(stopped);
    const gone = feed?.refused ?? true;
    if (bracket.pastStop && this.silentMs >= LATECOMERS_MS) this.end("");
    else if (this.haltCause && gone && this.overdueMs >= PATIENCE_MS.gone / 3) this.end(this.haltCause);
    else if (stopped && this.overdueMs >= PATIENCE_MS[gone ? "gone" : "stalled"]) {
      this.end("the source did not answer at the stop");
    }
  }

  async next(): Promise<FeedEvent | null> {
    const event = (await this.feed?.next()) ?? null;
    if (this.startAgreement?.decided === false) this.lastEventAt = performance.now();
    if (event?.type !== "message") return event;
    const { pulseId, timestamp } = event.message;
    this.noteChannels(event.message);
    this.lastPulseId = pulseId;
    if (timestamp) this.lastTimestamp = seconds(timestamp);
    this.silentMs = 0;
    this.overdueMs = 0;
    return event;
  }

  pause(wait: Promise<unknown> | undefined = this.sink.room()): Promise<void> | undefined {
    this.reading = !wait;
    return wait?.then(() => {
      this.reading = true;
    });
  }

  lease(): Lease {
    return this.leases[this.leases.push(this.source.lease()) - 1];
  }

  /** Another rank's message does not count, since only some feeds tell its channels. */
  private noteChannels({ pulseId, kind, channels, listed = channels }: Message): void {
    const { share } = this.bracket.sieve;
    if (listed === this.channels || listed.length === 0 || (share && !isOwn(share, pulseId))) return;
    this.channels = listed;
    this.sink.seen(kind === "array" ? this.adapter.names : listed);
  }

  private mark(label: MarkLabel, at: Moment): void {
    if (this.bracket.done) return;
    if (this.feed) this.feed.mark(label, at);
    else this.marks.push([label, at]);
  }

  handle(event: FeedEvent): void {
    const { bracket } = this;
    this.losses.see(event);
    if (event.type === "message") this.receive(event);
    else if (event.type === "quiet") this.carryOut(bracket.passTime(event.arrived, event.sent));
    else if (event.type === "lead_in") bracket.leadIn(event);
    else if (event.type === "truncated") bracket.truncated = true;
    else if (event.type === "objection") this.object(event);
    else if (event.type === "variant") this.keepVariant(event.message, event.names);
    else if (event.type === "break") {
      bracket.noteBreak(event);
      if (event.until === null && this.transport !== "pull") this.warn("the buffer has lost its source");
    } else if (event.type === "loss") {
      bracket.note(event);
      this.changes++;
    } else if (event.label === "start") this.startAt(event);
    else if (event.label === "halt") bracket.haltAt(event.time, this.haltCause);
    else if (this.stopMoment) this.carryOut(bracket.stopAt(event));
  }

  private startAt({ time, doubtMs }: MarkEvent): void {
    this.bracket.start = { ...timeBoundOf(this.bracket.start), time };
    this.countsFrom = doubtMs ? time + doubtMs : Number.NEGATIVE_INFINITY;
  }

  private object({ kind, names, number }: Objection): void {
    this.bracket.disputes.add({ kind, names, number });
    this.warn(objectionReasons([{ kind, names, number }])[0]);
  }

  private keepVariant(message: Message, names: string[]): void {
    const { pulseId } = message;
    this.object({ kind: "twins", names, number: pulseId });
    const { bracket } = this;
    if (!bracket.done && bracket.rows > 0 && bracket.couldBeRow(pulseId) && passes(bracket.sieve, pulseId))
      this.write(message, "variant");
    else release(message.packed);
  }

  private receive(event: MessageEvent): void {
    const decisions = this.bracket.offer(event, event.stray);
    if (decisions[decisions.length - 1]?.message !== event) {
      this.undecided.add(event);
      this.undecidedBytes += ownBytes(event.message.packed);
    }
    this.carryOut(decisions, event);
    if (this.undecidedBytes > UNDECIDED_BYTES) this.makeRoom();
  }

  /** Values that could at best be kept as strays give way first. If that is not enough, the ids are decided now. */
  private makeRoom(): void {
    for (const event of this.undecided) {
      if (!this.bracket.couldBeRow(event.pulseId) && this.forget(event)) release(event.message.packed);
    }
    if (this.undecidedBytes > UNDECIDED_BYTES) this.settle();
  }

  /** Returns whether the message was still held. */
  private forget(event: MessageEvent): boolean {
    const held = this.undecided.size > 0 && this.undecided.delete(event);
    if (held) this.undecidedBytes -= ownBytes(event.message.packed);
    return held;
  }

  /** A `fresh` message has just come, and so need not be among the undecided ones. */
  private carryOut(decisions: readonly Decision<MessageEvent>[], fresh?: MessageEvent): void {
    for (const { message: event, use } of decisions) {
      this.changes++;
      if (!this.forget(event) && event !== fresh) continue;
      if (typeof use === "object" && event.latest >= this.countsFrom) this.sink.count(event.pulseId);
      if (use === "beyond" && this.transport === "pull") this.beyond.push(event);
      else if (use === "beyond" || use === "unwanted") release(event.message.packed);
      else this.write(event.message, use);
    }
    if (this.bracket.done) for (const lease of this.leases) lease.end();
  }

  private write(received: Message, use: RowPlace | Aside): void {
    const message = received.kind === "array" ? this.adapter.adapt(received) : received;
    if (use === "stray") {
      this.warn(`a message has the stray pulse id ${message.pulseId}`);
    } else if (use !== "variant") {
      this.bytes += ownBytes(message.packed);
      this.rate.add();
    }
    this.sink.append(message, use);
  }

  warn(text: string): void {
    const { url } = this;
    this.log.warnSometimes(`${url} ${text.replace(/\d+|:.*/g, "")}`, `${url}: ${text}.`);
  }
}
