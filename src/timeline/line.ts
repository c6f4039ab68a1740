// A stream's line: the rising ids that its messages follow. This is the one place that decides whether a message
// is on the line, whether it has strayed, and whether the source has started again.
//
//   47 48 49 50 52 51 53        51 is late
//   47 48 49 5050 51 52         5050 is a stray: the ids came back
//   47 48 49 5050 5051 5052 …   a jump: the ids carried on from there
//   47 48 49 0 1 2 3 …          a new epoch: the ids went back, and carried on from there
//
// Which of the last three it is shows only later. So from a departure on, messages wait here until it is clear.
// They are then handed on in the order in which they came. There is no clock: each message brings its time.

import { isUsableId } from "../bsread/message.js";
import { Departure, type Lead, NEAR_IDS, reachOf, type Sighting } from "./departure.js";
import { PULSE_MS } from "./pattern.js";

export type { Sighting };

/** `next` is above all ids before it, `late` fills a gap between them, and `repeat` is an id that was seen. */
export type Fate = "next" | "late" | "repeat" | "stray";

export interface Placed<T> {
  message: T;
  fate: Fate;
  epoch: number;
  /**
   * `jump`: the line has moved far, to this id. `return`: it is back where it was before its last jump, so all
   * that came since then were strays after all.
   */
  turn?: "jump" | "return";
}

/** Where a line has got to. It is all that is needed to take the line up again. */
export interface Tip extends Lead {
  epoch: number;
  first: number;
}

/** The first messages of a line may be out of order too: 1 0 2. */
const EARLY_IDS = 16;
const SEEN_SLOTS = 4096;
const MAX_STEP = 200;

export class Line<T extends Sighting> {
  /** Null until a message is on it. */
  tip: Tip | null;
  /** The tip before the last jump. */
  private former: Tip | null = null;
  private departure: Departure<T> | null = null;
  private placed: Placed<T>[] = [];
  /** The recent ids, each in the slot of its remainder. */
  private readonly seen = new Float64Array(SEEN_SLOTS).fill(-1);
  /** The widest distance between ids that is usual for this stream, and the widest that has occurred just once. */
  private step = 1;
  private rareStep = 1;

  /** With `expected`, a first id that lies far beyond it has to prove itself like any other jump. */
  constructor(
    private readonly expected: number | null = null,
    tip: Tip | null = null,
  ) {
    this.tip = tip && { ...tip };
  }

  /** The departure that is undecided, if there is one. */
  get pending(): Departure<T> | null {
    return this.departure;
  }

  /** Returns the messages whose fate is now known. With `stray`, the message is already known to be one. */
  offer(message: T, stray = false): Placed<T>[] {
    this.take(message, stray || !isUsableId(message.pulseId));
    return this.handOn();
  }

  /** Takes ids that are known to be on the line, in rising order, ahead of the first message. */
  leadIn(pulseIds: readonly number[], arrival: number): void {
    for (const pulseId of pulseIds) this.advance({ pulseId, arrival });
  }

  /** No message that arrived up to this time is still to come. */
  passTime(time: number): Placed<T>[] {
    while (this.departure?.outlasts(time, this.step)) this.decide();
    return this.handOn();
  }

  /** Decides all that is waiting, on what is known now. */
  settle(): Placed<T>[] {
    while (this.departure) this.decide();
    return this.handOn();
  }

  private handOn(): Placed<T>[] {
    const { placed } = this;
    this.placed = [];
    return placed;
  }

  private take(message: T, stray: boolean): void {
    const { departure } = this;
    if (departure) {
      departure.add(message, stray, this.step);
      if (departure.isClear(this.step)) this.decide();
      return;
    }
    const fate = stray ? "stray" : this.fateOf(message);
    if (fate === null) {
      const anchor = this.tip ?? { high: (this.expected ?? 0) - 1, arrival: message.arrival };
      this.departure = new Departure(message, anchor, this.isUnproven());
    } else if (fate === "next") {
      this.follow(message);
    } else {
      if (fate === "late") this.seen[message.pulseId % SEEN_SLOTS] = message.pulseId;
      this.placed.push({ message, fate, epoch: this.tip?.epoch ?? 0 });
    }
  }

  /** Null for a departure. */
  private fateOf(message: Sighting): Fate | null {
    const { pulseId } = message;
    const { tip, expected } = this;
    if (!tip) return expected === null || pulseId < expected + NEAR_IDS ? "next" : null;
    if (pulseId === tip.high) return "repeat";
    if (pulseId > tip.high) {
      const awaited = this.isUnproven() && expected !== null && pulseId === expected;
      return awaited || pulseId - tip.high <= reachOf(tip, message.arrival, this.step) ? "next" : null;
    }
    // A source without timing sends the id 0.
    const recent = pulseId > 0 && tip.high - pulseId < Math.max(NEAR_IDS, 16 * this.step);
    const sinceFirst = pulseId > tip.first || tip.high - pulseId <= EARLY_IDS;
    return recent && sinceFirst && !this.hasSeen(pulseId) ? "late" : null;
  }

  /** A line of a single id that nobody expected may itself be the stray. */
  private isUnproven(): boolean {
    const { tip, expected } = this;
    if (!tip) return true;
    return tip.high === tip.first && (tip.high === 0 || expected === null || Math.abs(tip.high - expected) >= NEAR_IDS);
  }

  private hasSeen(pulseId: number): boolean {
    return this.seen[pulseId % SEEN_SLOTS] === pulseId;
  }

  private decide(): void {
    const departure = this.departure as Departure<T>;
    this.departure = null;
    const ending = departure.ending();
    const epoch = this.tip?.epoch ?? 0;
    const proven = ending === "carried on" ? departure.provenSteps() : new Set();
    for (const { message, onLeg, stray } of departure.waiting) {
      const onward = message === departure.first || (!this.departure && message.pulseId > (this.tip?.high ?? -1));
      if (onward && proven.has(message)) this.follow(message);
      else if (onLeg && ending === "stumbled" && !this.departure) this.placed.push({ message, fate: "repeat", epoch });
      else this.take(message, stray || (onLeg && ending !== "carried on"));
    }
  }

  /** Makes the message's id the line's highest. */
  private follow(message: T): void {
    const turn = this.turnTo(message);
    this.advance(message);
    this.placed.push({ message, fate: "next", epoch: (this.tip as Tip).epoch, turn });
  }

  private turnTo({ pulseId, arrival }: Sighting): Placed<T>["turn"] {
    const { tip, former } = this;
    if (!tip || (pulseId > tip.high && pulseId - tip.high < NEAR_IDS)) return undefined;
    const beyondFormer = former ? pulseId - former.high : 0;
    const nearer = beyondFormer > 0 && (pulseId < tip.high || beyondFormer < pulseId - tip.high);
    if (former && nearer && beyondFormer <= NEAR_IDS + (1.25 * (arrival - former.arrival)) / PULSE_MS) {
      this.tip = former;
      this.former = null;
      return "return";
    }
    this.former = { ...tip };
    // The id 0, however often it came, says nothing of where the machine was.
    if (pulseId < tip.high || tip.high === 0) {
      this.tip = { epoch: tip.epoch + 1, first: pulseId, high: pulseId, arrival };
      this.seen.fill(-1);
    }
    return "jump";
  }

  private advance({ pulseId, arrival }: Sighting): void {
    this.tip ??= { epoch: 0, first: pulseId, high: pulseId, arrival };
    const distance = pulseId - this.tip.high;
    // Both fade, so that a change of rate is followed, and an outage is forgotten.
    this.step = Math.min(MAX_STEP, Math.max(1, 0.99 * this.step, Math.min(distance, this.rareStep)));
    this.rareStep = Math.min(MAX_STEP, Math.max(0.99 * this.rareStep, distance));
    this.tip.high = pulseId;
    this.tip.arrival = arrival;
    this.seen[pulseId % SEEN_SLOTS] = pulseId;
  }
}
