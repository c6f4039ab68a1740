// The writer's end of the replay protocol: a feed that resumes where it was, through cuts and restarts.
import { setTimeout as sleep } from "node:timers/promises";
import { FormatError } from "../bsread/channel.js";
import { hold, type MessageMemory, release } from "../bsread/memory.js";
import { BARE, MessageParser } from "../bsread/message.js";
import { unpack } from "../bsread/packed.js";
import type { Moment, Point } from "../request/range.js";
import { NEVER_STEPPED } from "../system/clock-settings.js";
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
  type MarkLabel,
  type Place,
  parseOrDrop,
  type Wanted,
} from "./feed.js";
import { ReplayQueue, type Waiting } from "./replay-queue.js";
import { ReplayTimes } from "./replay-times.js";

const RETRY_MS = 100;
const EVENTS_UNTIMED = 16;
/** A buffer of version 1 cannot tell whether its source's link holds messages back. This is allowed for them. */
const UNPROVEN_MS = 300;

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
  private readonly times: ReplayTimes;
  private readonly parser = new MessageParser();
  private readonly bundles = new BundleDecoder();
  private readonly takeTurn = turnTaker(EVENTS_UNTIMED);
  private readonly arrived = new Signal();
  private readonly events = new ReplayQueue((cost) => this.free(cost));
  /** Credit that is free again, and not yet handed back. */
  private freedCost = 0;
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
    this.times = new ReplayTimes(setup.clock, {
      warn: setup.warn,
      push: (event) => this.push(event),
      poll: (drain) => this.poll(drain),
      seekTo: (target) => this.seekTo(target),
    });
    void this.run(first);
  }

  get ahead(): number {
    return this.times.ahead;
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
    this.times.mark(label, at);
  }

  poll(drain: boolean): void {
    this.link?.send(this.times.question(drain));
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
    this.times.forgetQuestions();
    if (link.version < 3) this.times.onHostClock(NEVER_STEPPED);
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
      this.times.onTime(answer.id, answer.time);
    } else if (answer.type === "sought" && !this.expected) {
      const { seq, end, lead_in } = answer;
      this.expected = seq === end.seq ? end : { seq, boot: seq >= end.boot ? end.boot : undefined };
      if (answer.truncated) this.push({ type: "truncated" });
      if (lead_in) this.push({ type: "lead_in", ...lead_in });
    } else if (answer.type === "host_clock") {
      this.times.onHostClock(answer.settings);
    } else if (answer.type === "names") {
      const picks = this.wanted?.picks ?? (() => true);
      this.link?.send({ type: "choice", wanted: answer.names.map((name) => Number(picks(name))).join("") });
    } else if (answer.type === "unreadable") {
      this.push({ type: "loss", unreadable: 1, cause: "the buffer could not read part of its history" });
    } else if (answer.type === "break") {
      this.push(answer);
    } else if (answer.type === "caught_up") {
      this.advanceTo(answer.end);
      this.times.reached = answer.time;
      this.push({ type: "quiet", arrived: answer.time, sent: answer.drained ?? answer.time - UNPROVEN_MS });
    }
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
    this.times.reached = lastArrival;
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
