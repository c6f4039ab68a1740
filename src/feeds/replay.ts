// The writer's end of the replay protocol: a feed that resumes where it was, through cuts and restarts.
import { setTimeout as sleep } from "node:timers/promises";
import { FormatError } from "../bsread/channel.js";
import { hold, type MessageMemory, release } from "../bsread/memory.js";
import { BARE, MessageParser } from "../bsread/message.js";
import { unpack } from "../bsread/packed.js";
import type { Moment, Point } from "../request/range.js";
import { NEVER_STEPPED, readingsOf, type Setting } from "../system/clock-settings.js";
import { Signal, turnTaker } from "../system/signal.js";
import type { Address } from "../transport/address.js";
import { BundleDecoder, costOfBundle, isBundle } from "../transport/bundle.js";
import { isClosed } from "../transport/connection.js";
import { type NoLink, ReplayLink, type ReplayPlace } from "../transport/replay-link.js";
import {
  costOf,
  decodeData,
  FLAGS,
  lossBetween,
  MAX_CLIENTS,
  MAX_CREDIT,
  MAX_TASK_TEXT,
  PING_MS,
  type Position,
  parseAnswer,
  type ReplayAnswer,
  type Seek,
  type Target,
  type Task,
} from "../transport/replay-protocol.js";
import type { BufferClock } from "./buffer-clock.js";
import {
  type CopyFeed,
  type FeedEvent,
  lossEvents,
  type MarkEvent,
  type MarkLabel,
  type Place,
  parseOrDrop,
  type Wanted,
} from "./feed.js";
import { ReplayQueue, type Waiting } from "./replay-queue.js";

const RETRY_MS = 100;
const EVENTS_UNTIMED = 16;
/** A few questions in a row at the beginning, since the first answers come slowly and so tell the time badly. */
const FIRST_QUESTIONS = 5;
/** A buffer of version 1 cannot tell whether its source's link holds messages back. This is allowed for them. */
const UNPROVEN_MS = 300;

type Reading = Pick<MarkEvent, "time" | "doubtMs">;

export interface ReplaySetup {
  place: ReplayPlace;
  memory: MessageMemory;
  /** Shared by the feeds of one stream. */
  clock: BufferClock;
  warn(text: string): void;
  /** The buffer's own address, if it is one copy of a union. The checksums of all messages are then compared. */
  copy?: Address;
  /** The buffer's `--mode`, if that is known beforehand. */
  mode?: string;
}

function choiceOf({ sieve: { origin, step, share }, picks }: Wanted): Pick<Seek, "sieve" | "chooses"> {
  const sieve = step > 1 ? { origin: Number.isNaN(origin) ? null : origin, step } : undefined;
  return { sieve, chooses: Boolean(picks ?? sieve ?? share) };
}

export class ReplayFeed implements CopyFeed {
  readonly transport = "replay";
  refused = false;
  gone = false;
  sourceNames?: readonly string[];
  private link: ReplayLink | null = null;
  private closed = false;
  private abridged = false;
  private rewound = false;
  private mode?: string;
  private knownAhead = 0;
  /** This host's clock at the beginning of its steady one. */
  private readonly origin = Date.now() - performance.now();
  private readonly parser = new MessageParser();
  private readonly bundles = new BundleDecoder();
  private readonly takeTurn = turnTaker(EVENTS_UNTIMED);
  private readonly arrived = new Signal();
  private readonly events = new ReplayQueue((cost) => this.free(cost));
  /** Credit that is free again, and not yet handed back. */
  private freedCost = 0;
  /** Those that wait for the buffer to tell the time. */
  private readonly marks: { label: MarkLabel; at: Moment }[] = [];
  /** The ends that were given as times of day. A step of the buffer's host's clock moves those that are still ahead. */
  private readonly onTheClock = new Map<MarkLabel, Reading & { at: Moment }>();
  /** The buffer's time up to which its messages have come. */
  private reached = Number.NEGATIVE_INFINITY;
  /** When each question for the time that is still open was asked, by its id. */
  private readonly questions = new Map<number, number>();
  private asked = 0;
  private wanted?: Wanted;
  /** Whether the buffer has yet to hear from which id the step counts. */
  private owesOrigin = false;
  private task?: Task;
  private target: Target | null = null;
  /** Where the next message should be. Its boot and count are unknown while none has come. */
  private expected: Place | null = null;
  /** The seq after the last message of this connection. Those of an earlier one say nothing of what is under way. */
  private received = 0;
  /** The second frame of the last message, which the next may share. */
  private secondFrame: Buffer[] = [];

  /** Without a first link, it makes one. */
  constructor(
    private readonly setup: ReplaySetup,
    first?: ReplayLink | "full",
  ) {
    this.mode = setup.mode;
    void this.run(first);
  }

  /** The clocks are taken to agree, as far as the buffer's answers allow that. */
  get ahead(): number {
    return this.knownAhead;
  }

  get dealt(): boolean {
    return this.mode !== "sub";
  }

  abridge(): void {
    this.abridged = true;
    if (this.link && this.link.version > 2) this.link.send({ type: "abridge" });
  }

  rewind(place: Place): void {
    for (const mark of this.events.clear()) this.events.push(mark);
    Object.assign(this, { expected: place, abridged: false, rewound: true });
    this.link?.close();
  }

  open(start: Point, wanted?: Wanted): void {
    this.wanted = wanted;
    if ("moment" in start) this.mark("start", start.moment);
    else this.seekTo({ pulse_id: start.pulseId });
  }

  describe(task: Task): void {
    this.task = task;
    if (this.link && this.link.version > 1)
      this.link.send({ type: "task", ...task, file: task.file.slice(-MAX_TASK_TEXT) });
    if (this.closed) this.hangUp();
  }

  mark(label: MarkLabel, at: Moment): void {
    // A start by the clock waits for an answer from the buffer, which is preceded by the news of any step.
    if (at.onTheClock ? label === "start" : !this.setup.clock.timeAt(at.steady)) {
      this.marks.push({ label, at });
      if (at.onTheClock) this.poll(false);
    } else {
      this.fixMark(label, at);
    }
  }

  poll(drain: boolean): void {
    if (!this.link) return;
    this.questions.set(this.asked, performance.now());
    // A stop by the buffer's clock may have come before this host's clock expects it.
    const stopped = (this.onTheClock.get("stop")?.time ?? Number.POSITIVE_INFINITY) <= this.reached;
    this.link.send({ type: "clock", id: this.asked++, age_ms: 0, drain: drain || stopped });
  }

  async next(): Promise<FeedEvent | null> {
    const turn = this.takeTurn();
    if (turn) await turn;
    while (this.events.empty && !this.closed) await this.arrived.wait();
    if (this.owesOrigin) this.tellOrigin();
    return this.events.take() ?? null;
  }

  close(): void {
    this.closed = true;
    this.acknowledge();
    this.hangUp();
    this.events.clear();
    this.arrived.notify();
  }

  /** The last connection stays until it has carried the file's verdict. */
  private hangUp(): void {
    this.link?.close(this.closed && this.link.version > 2 && this.task?.recording?.reason === null);
  }

  /** In doubt, a range takes more. */
  private fixMark(label: MarkLabel, at: Moment): void {
    const known = this.setup.clock.timeAt(at.steady);
    const reading: Reading =
      at.onTheClock || !known ? this.readingOf(label, at) : { time: label === "start" ? known.earliest : known.latest };
    if (at.onTheClock) this.onTheClock.set(label, { ...reading, at });
    else this.onTheClock.delete(label);
    this.push({ type: "mark", label, ...reading, byArrival: at.onTheClock });
    if (label === "start") this.seekTo({ time: reading.time });
    else this.poll(label === "stop" && at.steady <= performance.now());
  }

  /**
   * A time of day as the buffer's time. One that is still to come means that, even if the clock has shown it before.
   * A duration counts from the latest reading of its start.
   */
  private readingOf(label: MarkLabel, { wall, elapsed = 0 }: Moment): Reading {
    const { clock, warn } = this.setup;
    const { earliest, latest } = readingsOf(clock.settings, wall - elapsed);
    const ahead = latest > (clock.timeAt(performance.now())?.latest ?? latest);
    const doubtMs = ahead ? 0 : latest - earliest;
    const doubt = Math.round(doubtMs) / 1000;
    if (doubt > 0)
      warn(`a step of the buffer's clock leaves the ${label} in doubt by ${doubt} s, so the range takes more`);
    return label === "start" && doubtMs > 0 ? { time: earliest, doubtMs } : { time: latest + elapsed };
  }

  private onHostClock(settings: readonly Setting[]): void {
    this.setup.clock.settings = settings;
    for (const [label, mark] of this.onTheClock) {
      // A time that has passed stays where it was, and so does the end of a duration that has begun.
      if (mark.time - (mark.at.elapsed ?? 0) < this.reached) continue;
      const reading = this.readingOf(label, mark.at);
      if (reading.time === mark.time && reading.doubtMs === mark.doubtMs) continue;
      this.push({ type: "mark", label, ...reading, byArrival: true });
      // The clock has leapt past the start, and the messages since then have gone by.
      if (label === "start" && reading.time < Math.min(mark.time, settings[settings.length - 1].from))
        this.push({ type: "truncated" });
      this.onTheClock.set(label, { ...reading, at: mark.at });
    }
  }

  private free(cost: number): void {
    this.freedCost += cost;
    if (this.freedCost < MAX_CREDIT / 2) return;
    for (; this.freedCost > 0; this.freedCost = Math.max(0, this.freedCost - MAX_CREDIT)) {
      this.acknowledge(Math.min(this.freedCost, MAX_CREDIT));
    }
  }

  /** Tells the buffer what has arrived, so that it can reuse those messages' memory, and allows it `bytes` more. */
  private acknowledge(bytes = 0): void {
    this.link?.send({ type: "credit", bytes, received: this.received });
  }

  private seekTo(target: Target): void {
    this.target = target;
    this.seek();
  }

  private seek(): void {
    const from = this.expected ? { seq: this.expected.seq, boot: this.expected.boot ?? 0 } : this.target;
    this.freedCost = 0;
    const { link, setup } = this;
    if (!from || !link) return;
    const digests = setup.copy && link.version > 2 ? (this.abridged ? "all" : "others") : undefined;
    // An earlier version would send the other ranks' messages without their checksums.
    const share = setup.copy && !digests ? undefined : this.wanted?.sieve.share;
    const choice = link.version > 2 && this.wanted ? choiceOf(this.wanted) : {};
    this.owesOrigin = choice.sieve?.origin === null;
    link.send({ type: "seek", from, share, ...choice, digests, credit: Math.max(0, MAX_CREDIT - this.events.cost) });
  }

  private tellOrigin(): void {
    const origin = this.wanted?.sieve.origin ?? Number.NaN;
    if (Number.isNaN(origin)) return;
    this.owesOrigin = false;
    this.link?.send({ type: "origin", pulse_id: origin });
  }

  private async run(first?: ReplayLink | NoLink): Promise<void> {
    const { place, memory, warn, copy } = this.setup;
    for (
      let link = first ?? (await ReplayLink.connect(place, memory));
      ;
      link = await ReplayLink.connect(place, memory)
    ) {
      // An output port that was found open is not knocked at again and again.
      const foundOpen = this.refused && !this.gone;
      this.refused = link === "closed";
      this.gone = this.refused && !foundOpen && copy !== undefined && (await isClosed(copy));
      if (link instanceof ReplayLink) await this.use(link);
      if (this.closed) return;
      const shut = copy && this.refused && !this.gone && `runs without its replay port ${place.port}, which twins need`;
      const trouble = shut || (link === "full" ? `serves ${MAX_CLIENTS} writers already` : "is out of reach");
      if (!this.rewound) warn(`the buffer ${trouble}; trying again`);
      this.rewound = false;
      if (!(link instanceof ReplayLink)) await sleep(RETRY_MS);
    }
  }

  private async use(link: ReplayLink): Promise<void> {
    this.link = link;
    this.mode = link.mode ?? this.mode;
    this.sourceNames = link.sourceNames;
    this.received = 0;
    this.questions.clear();
    if (link.version < 3) this.onHostClock(NEVER_STEPPED);
    // These questions also tell the buffer that we are alive.
    const asking = setInterval(() => {
      this.poll(false);
      this.acknowledge();
    }, PING_MS).unref();
    if (this.task) this.describe(this.task);
    this.poll(false);
    this.seek();
    try {
      for (let packed = this.closed ? null : await link.receive(); packed; packed = await link.receive()) {
        const frames = unpack(packed);
        if (frames.length === 1) this.onAnswer(parseAnswer(frames));
        else if (isBundle(frames)) this.onBundle(frames);
        else this.onData(frames);
        release(packed);
      }
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      this.setup.warn(error.message);
      await sleep(RETRY_MS);
    }
    clearInterval(asking);
    this.hangUp();
    release(this.secondFrame.splice(0));
    if (!this.closed) this.link = null;
  }

  private onAnswer(answer: ReplayAnswer | null): void {
    if (!answer || answer.type === "refused") throw new FormatError("the buffer has ended the replay");
    if (answer.type === "clock") {
      this.onTime(answer.id, answer.time);
    } else if (answer.type === "sought" && !this.expected) {
      const { seq, end, lead_in } = answer;
      this.expected = seq === end.seq ? end : { seq, boot: seq >= end.boot ? end.boot : undefined };
      if (answer.truncated) this.push({ type: "truncated" });
      if (lead_in) this.push({ type: "lead_in", ...lead_in });
    } else if (answer.type === "host_clock") {
      this.onHostClock(answer.settings);
    } else if (answer.type === "names") {
      const picks = this.wanted?.picks ?? (() => true);
      this.link?.send({ type: "choice", wanted: answer.names.map((name) => Number(picks(name))).join("") });
    } else if (answer.type === "unreadable") {
      this.push({ type: "loss", unreadable: 1, cause: "the buffer could not read part of its history" });
    } else if (answer.type === "break") {
      this.push(answer);
    } else if (answer.type === "caught_up") {
      this.advanceTo(answer.end);
      this.reached = answer.time;
      this.push({ type: "quiet", arrived: answer.time, sent: answer.drained ?? answer.time - UNPROVEN_MS });
    }
  }

  private onTime(id: number, time: number): void {
    const askedAt = this.questions.get(id);
    if (askedAt === undefined) return;
    this.questions.delete(id);
    const { clock } = this.setup;
    clock.learn(time, askedAt, performance.now());
    const { earliest, latest } = clock.timeAt(askedAt) ?? { earliest: time, latest: time };
    const own = this.origin + askedAt;
    this.knownAhead = Math.min(Math.max(this.knownAhead, earliest - own), latest - own);
    if (this.asked < FIRST_QUESTIONS) this.poll(false);
    else for (const { label, at } of this.marks.splice(0)) this.fixMark(label, at);
  }

  private onData(frames: Buffer[]): void {
    const { packed, arrival, flags, checksum, ...place } = decodeData(frames, this.secondFrame[0] ?? null);
    this.pass(place, 1, arrival);
    hold(packed);
    const message = parseOrDrop(flags & FLAGS.bare ? BARE : this.parser, packed);
    if (!(flags & FLAGS.bare)) {
      hold([packed[1]]);
      release(this.secondFrame.splice(0, 1, packed[1]));
    }
    if (message) this.push("type" in message ? message : { message, place, arrival, flags, checksum }, costOf(frames));
  }

  private onBundle(frames: Buffer[]): void {
    const bundle = this.bundles.decode(frames);
    this.pass(bundle.first, bundle.length, bundle.lastArrival);
    this.push(bundle, costOfBundle(frames));
  }

  /** So many messages have come, from this position on. */
  private pass(first: Position, count: number, lastArrival: number): void {
    this.advanceTo(first);
    this.expected = { ...first, seq: first.seq + count };
    this.received = first.seq + count;
    this.reached = lastArrival;
  }

  /** Reports whatever lies between the expected position and this one. */
  private advanceTo(position: Position): void {
    for (const event of lossEvents(lossBetween(this.expected ?? position, position))) this.push(event);
    this.expected = position;
  }

  private push(item: Waiting, cost = 0): void {
    this.events.push(item, cost);
    this.arrived.notify();
  }
}
