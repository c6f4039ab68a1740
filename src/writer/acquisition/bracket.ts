// One stream's range, as a pure state machine. It is told of messages, mishaps and calls, and decides which messages
// are rows and when no more can come. It has no clock and does no I/O. verdict.ts judges what it has gathered.
//
//   before the start ──▶ taking rows ──▶ past the stop, waiting for latecomers ──▶ done
import type { Arrival } from "../../feeds/feed.js";
import type { Rows } from "../../sf-file/rows.js";
import { addMishap, type Mishap, noMishap } from "../../timeline/holes.js";
import { Line, type Placed, type Sighting } from "../../timeline/line.js";
import { passes, type Sieve } from "../../timeline/pattern.js";
import type { CadenceRule } from "../../timeline/survey.js";
import type { Break, LeadIn } from "../../transport/replay-protocol.js";
import { Coverage } from "./coverage.js";
import { Ledger } from "./ledger.js";

/** An end of the range, included. A time is in the feed's terms. A stop goes by when messages were sent, unless `byArrival`. */
export type Bound = { pulseId: number } | { time: number; byArrival?: boolean };

/** What becomes of a message: the row of that number, a stray within the range, or nothing of this range's. */
export interface Decision<M> {
  message: M;
  use: number | "stray" | "unwanted" | "beyond";
}

/** How long after passing the stop a hole just before it may still be filled, and how near it that hole has to be. */
const LATECOMERS = { ms: 800, ids: 32, steps: 4 };

/** Where the stream passed a stop that came late: after this many rows, and this id of this epoch. */
type Passed = { rows: number; lastId: number; epoch: number };

type Carried<M> = Sighting & { message: M; mishap: Mishap | null };

export const idOf = (bound: Bound | null): number | null => (bound && "pulseId" in bound ? bound.pulseId : null);
const timeOf = (bound: Bound | null): number | null => (bound && "time" in bound ? bound.time : null);

export class Bracket<M extends Arrival> {
  done = false;
  stop: Bound | null = null;
  /** Why it ended before the stream had passed the stop. */
  cutShort: string | null = null;
  /** Whether messages since a start by time may be gone from the buffer. */
  truncated = false;
  readonly ledger = new Ledger();
  /** One for each epoch from the first row's on. */
  readonly epochs: Coverage[];
  /** The rows that were handed out, and those of them that a late stop took back. */
  handedOut = 0;
  takenBack: Rows[] = [];
  private readonly line: Line<Carried<M>>;
  private lineEpoch: number | null = null;
  private started = false;
  private halt: { time: number; cause: string } | null = null;
  /** Once the stop is passed: the last id of the range, and until when latecomers are awaited. */
  private closing: { lastId: number; until: number } | null = null;
  private now = Number.NEGATIVE_INFINITY;
  /** What went wrong since the last message, while messages before it are undecided. */
  private mishap: Mishap | null = null;

  /** A start by time may be made exact later, but before the first message. A sieve whose origin is NaN counts from the first id. */
  constructor(
    public start: Bound,
    readonly sieve: Sieve = { origin: idOf(start) ?? 0, step: 1 },
    readonly rule: CadenceRule = "auto",
  ) {
    this.line = new Line(idOf(start));
    this.epochs = [new Coverage(rule, this.sieve)];
  }

  get rows(): number {
    return this.ledger.rows;
  }

  get pastStop(): boolean {
    return this.done || this.closing !== null;
  }

  /** Whether messages are waiting for their ids to prove themselves. */
  get undecided(): boolean {
    return this.line.pending !== null;
  }

  couldBeRow(pulseId: number): boolean {
    return pulseId >= (idOf(this.start) ?? 0) && pulseId <= (idOf(this.stop) ?? Number.POSITIVE_INFINITY);
  }

  leadIn({ ids, recent }: LeadIn): void {
    const arrivals = new Map(recent);
    this.line.leadIn(ids, recent.at(-1)?.[1] ?? 0);
    for (const pulseId of ids) {
      const arrival = arrivals.get(pulseId);
      if (arrival === undefined) this.epoch.survey.add(pulseId);
      else this.epoch.advance(pulseId, arrival);
    }
  }

  /** Returns the messages whose use is now known. With `stray`, the buffer already knows it to be one. */
  offer(message: M, stray = false): Decision<M>[] {
    if (this.done) return [{ message, use: "beyond" }];
    const { pulseId, arrival } = message;
    const placed = [
      ...this.line.passTime(arrival),
      ...this.line.offer({ pulseId, arrival, message, mishap: this.mishap }, stray),
    ];
    this.mishap = null;
    if (this.isAfterStop(message)) placed.push(...this.line.settle());
    const decisions = this.decide(placed);
    this.now = arrival;
    return [...decisions, ...this.endIfOver(message.latest > (this.halt?.time ?? Number.POSITIVE_INFINITY))];
  }

  note(mishap: Partial<Mishap>): void {
    if (this.pastStop) return;
    if (this.line.pending) this.mishap = addMishap(this.mishap ?? noMishap(), mishap);
    else this.epoch.blame(mishap);
  }

  noteBreak({ since, until }: Break): void {
    const before = until !== null && until < (timeOf(this.start) ?? Number.NEGATIVE_INFINITY);
    if (!before && since <= (timeOf(this.stop) ?? Number.POSITIVE_INFINITY)) this.note({ breaks: 1 });
  }

  stopAt(stop: Bound): Decision<M>[] {
    if (this.pastStop) return [];
    this.stop = stop;
    const passed = "time" in stop ? this.rowsUpToTime(stop) : this.rowsUpToPulse(stop.pulseId);
    if (!passed) return [];
    this.takenBack = this.ledger.takeBack(passed.rows, passed.lastId, passed.epoch);
    const superseded = this.epochs.splice(passed.epoch + 1).length > 0;
    this.passStop(passed.lastId, superseded ? Number.NEGATIVE_INFINITY : this.now);
    return this.endIfOver(false);
  }

  /** Ends at this time at the latest, wherever the stop is. */
  haltAt(time: number, cause: string): void {
    this.halt = { time, cause };
  }

  /** No message is still to come that arrived up to `arrived`, or that was sent up to `sent`. */
  passTime(arrived: number, sent: number): Decision<M>[] {
    if (this.done) return [];
    const stopTime = timeOf(this.stop);
    const stopped = stopTime !== null && sent >= stopTime && !this.closing;
    const decisions = stopped ? this.settle() : this.decide(this.line.passTime(arrived));
    this.now = arrived;
    if (stopped) this.passTimeStop(arrived);
    return [...decisions, ...this.endIfOver(arrived >= (this.halt?.time ?? Number.POSITIVE_INFINITY))];
  }

  /** Decides the messages that are waiting, on what is known now. */
  settle(): Decision<M>[] {
    return this.decide(this.line.settle());
  }

  /** `cause` says why the stop was not reached, if it turns out that it was not. */
  end(cause: string): Decision<M>[] {
    if (this.done) return [];
    const decisions = this.settle();
    if (!this.closing) this.cutShort = cause;
    this.done = true;
    return decisions;
  }

  private get epoch(): Coverage {
    return this.epochs[this.epochs.length - 1];
  }

  /** Null unless the stream has already reached this id. */
  private rowsUpToPulse(lastId: number): Passed | null {
    const epoch = this.epochs.findIndex(({ entry, high }) => entry && high >= lastId);
    return epoch < 0 ? null : { rows: this.ledger.rowsUpTo(lastId, epoch), lastId, epoch };
  }

  /** Null unless a row is later than this time. Only a time on the clock can lie that far in the past. */
  private rowsUpToTime({ time, byArrival }: { time: number; byArrival?: boolean }): Passed | null {
    const { ledger } = this;
    const rows = byArrival ? ledger.rowsUntil(time) : ledger.rows;
    if (rows === ledger.rows) return null;
    const next = ledger.at(rows);
    const { epoch, high } = rows > 0 ? ledger.at(rows - 1) : { epoch: 0, high: next.pulseId - 1 };
    this.epochs[epoch].leaveAt(
      high,
      rows > 0 ? ledger.timeOf(rows - 1) : time,
      next.epoch === epoch ? next.high : null,
    );
    return { rows, lastId: high, epoch };
  }

  private isAfterStop(message: M): boolean {
    const { stop } = this;
    return stop !== null && "time" in stop && (stop.byArrival ? message.latest : message.earliest) > stop.time;
  }

  private endIfOver(halted: boolean): Decision<M>[] {
    const waited = this.closing !== null && this.now >= this.closing.until;
    return waited || halted ? this.end(this.halt?.cause ?? "") : [];
  }

  private passTimeStop(arrival: number): void {
    this.epoch.leave();
    this.passStop(this.epoch.high, arrival);
  }

  private passStop(lastId: number, arrival: number): void {
    this.closing = { lastId, until: arrival + LATECOMERS.ms };
    this.stopWaitingIfWhole();
  }

  /** Only what the source has not sent yet can still come. What was lost on the way cannot. */
  private stopWaitingIfWhole(): void {
    const { closing, epoch } = this;
    if (!closing) return;
    const near = Math.max(LATECOMERS.ids, LATECOMERS.steps * (epoch.survey.pattern?.period ?? 1));
    const first = Math.max(idOf(this.start) ?? epoch.entry?.pulseId ?? 0, closing.lastId - near);
    const holes = first > closing.lastId ? [] : epoch.survey.holes(first, closing.lastId);
    if (!holes.some(({ cause }) => cause === "source" || cause === "stray")) closing.until = Number.NEGATIVE_INFINITY;
  }

  private decide(placed: Placed<Carried<M>>[]): Decision<M>[] {
    const decisions = placed.map((each) => ({ message: each.message.message, use: this.useOf(each) }));
    if (this.mishap && !this.line.pending) {
      this.note(this.mishap);
      this.mishap = null;
    }
    return decisions;
  }

  private useOf({ message: { message, mishap }, fate, epoch, turn }: Placed<Carried<M>>): Decision<M>["use"] {
    const { pulseId } = message;
    if (mishap && !this.closing) this.epoch.blame(mishap);
    if (!this.closing && this.isAfterStop(message)) this.passTimeStop(message.arrival);
    const restarts = fate !== "stray" && (turn === "return" || epoch !== (this.lineEpoch ?? epoch));
    if (this.closing) return restarts ? this.giveUpWaiting() : this.useAfterStop(message, fate);

    const inTime = "time" in this.start && (this.started || message.latest >= this.start.time);
    if (fate === "stray") {
      this.epoch.blame({ strays: 1 });
      return this.started || inTime ? "stray" : "unwanted";
    }
    if (restarts) this.beginEpoch();
    this.lineEpoch = epoch;
    const inside = inTime || pulseId >= (idOf(this.start) ?? Number.POSITIVE_INFINITY);
    if (inside) this.enter(message);
    this.survey(message, fate);
    const lastId = idOf(this.stop) ?? Number.POSITIVE_INFINITY;
    if (pulseId >= lastId) this.passStop(lastId, message.arrival);
    if (pulseId > lastId) return "beyond";
    return inside ? this.take(message, fate) : "unwanted";
  }

  private useAfterStop(message: M, fate: Placed<M>["fate"]): Decision<M>["use"] {
    const { closing, epoch } = this;
    if (!closing || closing.until === Number.NEGATIVE_INFINITY) {
      // The first id beyond a stop by time shows whether any before it is missing.
      if (fate === "next" && !this.done) this.survey(message, fate);
      return "beyond";
    }
    this.survey(message, fate);
    const { pulseId } = message;
    if (fate !== "late" || pulseId > closing.lastId || !epoch.entry) return "beyond";
    this.stopWaitingIfWhole();
    return pulseId >= (idOf(this.start) ?? epoch.entry.pulseId) ? this.take(message, fate) : "unwanted";
  }

  private giveUpWaiting(): "beyond" {
    this.done = true;
    return "beyond";
  }

  private beginEpoch(): void {
    if (this.rows === 0) this.epochs.pop();
    this.epochs.push(new Coverage(this.rule, this.sieve));
  }

  private enter({ pulseId, earliest }: M): void {
    if (Number.isNaN(this.sieve.origin)) this.sieve.origin = pulseId;
    this.started = true;
    this.epoch.enter(pulseId, earliest);
  }

  private survey({ pulseId, earliest }: M, fate: Placed<M>["fate"]): void {
    if (fate === "next") this.epoch.advance(pulseId, earliest);
    else if (fate === "late") this.epoch.survey.add(pulseId);
  }

  private take({ pulseId, latest }: M, fate: Placed<M>["fate"]): number | "unwanted" {
    if (!passes(this.sieve, pulseId)) return "unwanted";
    this.ledger.add(pulseId, fate, this.epochs.length - 1, latest);
    return this.handedOut++;
  }
}
