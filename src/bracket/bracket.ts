// One stream's range, as a pure state machine. It is told of messages, mishaps and calls, and decides which messages
// are rows and when no more can come. It has no clock and does no I/O. accounts.ts tells what it has gathered.
//
//              a message in the range            the stop is passed             nothing more is awaited
//   waiting ─────────────────────────▶ taking ──────────────────────▶ closing ─────────────────────────▶ done
//
// A range without a message goes from waiting to closing. A halt leads to done from every state.
import type { CadenceRule } from "../account/due.js";
import type { Span } from "../account/id-set.js";
import { addCounts, type MishapCounts } from "../account/mishap.js";
import type { Presence } from "../account/presence.js";
import type { Arrival } from "../feeds/feed.js";
import type { Rows } from "../sf-file/rows.js";
import { type Fate, Line, type Placed, type Sighting } from "../timeline/line.js";
import { firstAfter, passes, type Sieve } from "../timeline/pattern.js";
import type { Break, LeadIn } from "../transport/replay-protocol.js";
import { Closing } from "./closing.js";
import { Coverage } from "./coverage.js";
import { Disputes } from "./disputes.js";
import { Ledger } from "./ledger.js";

/**
 * An end that is a time, in the feed's terms. A stop goes by when messages were sent, unless `byArrival`.
 * `agreed` is the id at which the acquisition's streams have agreed to end. The range reaches at least that far.
 */
export type TimeBound = { time: number; byArrival?: boolean; agreed?: number };
/** An end of the range, included. */
export type Bound = { pulseId: number } | TimeBound;

/** What becomes of a message: a row, a stray within the range, or nothing of this range's. */
export interface Decision<M> {
  message: M;
  use: RowPlace | "stray" | "unwanted" | "beyond";
}

/** `row` counts the rows that were handed out. Its channels are to be noted in `presence`. `time` is the feed's. */
export type RowPlace = { row: number; presence: Presence; epoch: number; time: number };

type State = { name: "waiting" | "taking" | "done" } | { name: "closing"; closing: Closing };
type Carried<M> = Sighting & { message: M; mishap: MishapCounts | null };
/** Where the stream passed a stop that came late: after this many rows, and this id of this epoch. */
type Passed = { rows: number; lastId: number; epoch: number };

/** A stream that lags behind the agreed stop is given up after this long without a message. */
const LAGGING_MS = 3000;

export const idOf = (bound: Bound | null): number | null => (bound && "pulseId" in bound ? bound.pulseId : null);
export const timeBoundOf = (bound: Bound | null): TimeBound | null => (bound && "time" in bound ? bound : null);

export class Bracket<M extends Arrival> {
  stop: Bound | null = null;
  /** Why it ended before the stream had passed the stop. */
  cutShort: string | null = null;
  /** Whether messages since a start by time may be gone from the buffer. */
  truncated = false;
  /** The ids that the buffer held when the reading began, if it has said. */
  buffered?: Span;
  /** Whether messages can be read beyond the stop without taking them from anyone. */
  readsAhead = false;
  readonly ledger = new Ledger();
  readonly disputes = new Disputes();
  /** One for each epoch from the first row's on. */
  readonly epochs: Coverage[];
  /** The rows that were handed out, and those of them that a late stop took back. */
  handedOut = 0;
  takenBack: Rows[] = [];
  private state: State = { name: "waiting" };
  private readonly line: Line<Carried<M>>;
  private lineEpoch: number | null = null;
  private repeats = false;
  private halt: { time: number; cause: string } | null = null;
  private now = 0;
  private lastArrival = 0;
  /** What went wrong since the last message, while messages before it are undecided. */
  private mishap: MishapCounts | null = null;

  /** A start by time may be made exact later, but before the first row. A sieve whose origin is NaN counts from the first id. */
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

  get done(): boolean {
    return this.state.name === "done";
  }

  get pastStop(): boolean {
    return this.done || this.state.name === "closing";
  }

  /** Whether messages are waiting for their ids to prove themselves. */
  get undecided(): boolean {
    return this.line.pending !== null;
  }

  get epoch(): Coverage {
    return this.epochs[this.epochs.length - 1];
  }

  couldBeRow(pulseId: number): boolean {
    return pulseId >= (idOf(this.start) ?? 0) && pulseId <= (idOf(this.stop) ?? Number.POSITIVE_INFINITY);
  }

  /** The highest id that the stream had reached at this time. */
  highAt(stop: TimeBound): number {
    return this.rowsUpToTime(stop)?.lastId ?? this.epoch.high;
  }

  leadIn({ ids, recent, holds }: LeadIn): void {
    const arrivals = new Map(recent);
    this.buffered = holds;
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
    const overdue = this.undecided ? this.line.passTime(arrival) : null;
    const offered = this.line.offer({ pulseId, arrival, message, mishap: this.mishap }, stray);
    const placed = overdue ? overdue.concat(offered) : offered;
    this.mishap = null;
    if (!this.pastStop && this.isAfterStop(message)) placed.push(...this.line.settle());
    const decisions = this.decide(placed);
    this.now = arrival;
    this.lastArrival = arrival;
    const last = this.endIfOver(message.latest, false);
    return last.length > 0 ? decisions.concat(last) : decisions;
  }

  note(mishap: MishapCounts): void {
    if (this.pastStop) return;
    if (this.line.pending) this.mishap = addCounts(this.mishap ?? {}, mishap);
    else this.epoch.survey.blame(mishap);
  }

  noteBreak({ since, until }: Break): void {
    const before = until !== null && until < (timeBoundOf(this.start)?.time ?? Number.NEGATIVE_INFINITY);
    if (!before && since <= (timeBoundOf(this.stop)?.time ?? Number.POSITIVE_INFINITY)) this.note({ breaks: 1 });
  }

  stopAt(stop: Bound): Decision<M>[] {
    if (this.pastStop) return [];
    this.stop = stop;
    const passed = "time" in stop ? this.passedInTime(stop) : this.rowsUpToPulse(stop.pulseId);
    if (!passed) return [];
    this.takenBack = this.ledger.takeBack(passed.rows, passed.lastId, passed.epoch);
    const superseded = this.epochs.splice(passed.epoch + 1).length > 0;
    if (superseded) this.state = { name: "done" };
    else this.passStop(passed.lastId, this.now);
    return superseded ? this.settle() : this.endIfOver(0, false);
  }

  /** Ends at this time at the latest, wherever the stop is. */
  haltAt(time: number, cause: string): void {
    this.halt = { time, cause };
  }

  /** No message is still to come that arrived up to `arrived`, or that was sent up to `sent`. */
  passTime(arrived: number, sent: number): Decision<M>[] {
    if (this.done) return [];
    const stop = timeBoundOf(this.stop);
    const waitsOn = this.lags && arrived < this.lastArrival + LAGGING_MS;
    const stopped = stop !== null && sent >= stop.time && !this.pastStop && !waitsOn;
    const decisions = stopped ? this.settle() : this.decide(this.line.passTime(arrived));
    this.now = arrived;
    // All that the buffer held has been sent. If that reached the stop, what is lacking was unreadable.
    const lastId = idOf(this.stop) ?? Number.POSITIVE_INFINITY;
    if (!this.pastStop && !this.undecided && lastId <= (this.buffered?.last ?? -1)) this.passStop(lastId, arrived);
    else if (stopped && !this.pastStop) this.passTimeStop(arrived);
    return [...decisions, ...this.endIfOver(arrived, true)];
  }

  /** Decides the messages that are waiting, on what is known now. */
  settle(): Decision<M>[] {
    return this.decide(this.line.settle());
  }

  /** `cause` says why the stop was not reached, if it turns out that it was not. */
  end(cause: string): Decision<M>[] {
    if (this.done) return [];
    const decisions = this.settle();
    if (!this.pastStop) this.cutShort = cause;
    this.state = { name: "done" };
    return decisions;
  }

  /** Whether its cadence calls for ids that the other streams had reached at the stop, and it has not. */
  get lags(): boolean {
    const agreed = timeBoundOf(this.stop)?.agreed ?? -1;
    const pattern = agreed > this.epoch.high && this.epoch.survey.cadence?.pattern;
    return pattern ? firstAfter(pattern, this.epoch.high) <= agreed : false;
  }

  /** Null unless the stream has already reached this id. */
  private rowsUpToPulse(lastId: number): Passed | null {
    const epoch = this.epochs.findIndex(({ entry, high }) => entry && high >= lastId);
    return epoch < 0 ? null : { rows: this.ledger.rowsUpTo(lastId, epoch), lastId, epoch };
  }

  /** Null unless a row is later than this time. Only a time on the clock can lie that far in the past. */
  private rowsUpToTime({ time, byArrival }: TimeBound): Passed | null {
    const { ledger } = this;
    const rows = byArrival ? ledger.rowsUntil(time) : ledger.rows;
    if (rows === ledger.rows) return null;
    const { epoch, high } = rows > 0 ? ledger.at(rows - 1) : { epoch: 0, high: ledger.at(0).pulseId - 1 };
    return { rows, lastId: high, epoch };
  }

  private passedInTime(stop: TimeBound): Passed | null {
    const { ledger } = this;
    const own = this.rowsUpToTime(stop);
    const passed = own && (stop.agreed ?? -1) > own.lastId ? this.rowsUpToPulse(stop.agreed as number) : own;
    if (!passed || passed.rows === ledger.rows) return null;
    const { rows, lastId, epoch } = passed;
    const next = ledger.at(rows);
    const time = rows > 0 ? ledger.timeOf(rows - 1) : stop.time;
    this.epochs[epoch].leaveAt(lastId, time, next.epoch === epoch ? next.high : null);
    return passed;
  }

  private isAfterStop(message: M): boolean {
    const stop = timeBoundOf(this.stop);
    const owed = message.pulseId >= this.epoch.high && message.pulseId <= (stop?.agreed ?? -1);
    const stuck = message.pulseId === this.epoch.high && !this.lags;
    return stop !== null && sentAfter(message, stop) && (!owed || stuck);
  }

  private endIfOver(time: number, quiet: boolean): Decision<M>[] {
    const { state, halt } = this;
    if (state.name === "closing") state.closing.passTime(this.now, quiet);
    const halted = halt !== null && time > halt.time && !this.lags;
    return halted || (state.name === "closing" && state.closing.over) ? this.end(halt?.cause ?? "") : [];
  }

  private passTimeStop(arrival: number): void {
    this.epoch.leave();
    this.passStop(Math.max(this.epoch.high, timeBoundOf(this.stop)?.agreed ?? -1), arrival);
  }

  private passStop(lastId: number, now: number): void {
    const { repeats, readsAhead, epoch } = this;
    const firstId = idOf(this.start) ?? epoch.entry?.pulseId ?? lastId + 1;
    const closing = new Closing({ survey: epoch.survey, firstId, lastId, now, repeats, readsAhead });
    this.state = { name: "closing", closing };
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
    const restarts = fate !== "stray" && (turn === "return" || epoch !== (this.lineEpoch ?? epoch));
    if (!this.pastStop) {
      if (mishap) this.epoch.survey.blame(mishap);
      if (this.isAfterStop(message)) this.passTimeStop(message.arrival);
    }
    if (this.pastStop && restarts) this.state = { name: "done" };
    if (this.state.name === "done") return "beyond";
    if (this.state.name === "closing") return this.useWhileClosing(message, fate, this.state.closing);
    if (fate === "stray") return this.useOfStray(message);
    if (restarts) this.beginEpoch();
    this.lineEpoch = epoch;
    return this.useBeforeStop(message, fate);
  }

  private useOfStray(message: M): Decision<M>["use"] {
    this.epoch.survey.blame({ strays: 1 });
    const inTime = message.latest >= (timeBoundOf(this.start)?.time ?? Number.POSITIVE_INFINITY);
    return this.state.name === "taking" || inTime ? "stray" : "unwanted";
  }

  private useBeforeStop(message: M, fate: Fate): Decision<M>["use"] {
    const { pulseId } = message;
    const inside = this.isFromStartOn(message);
    if (inside) this.enter(message);
    this.survey(message, fate);
    const lastId = idOf(this.stop) ?? Number.POSITIVE_INFINITY;
    if (pulseId >= lastId) this.passStop(lastId, message.arrival);
    if (pulseId > lastId) return "beyond";
    return inside ? this.take(message, fate) : "unwanted";
  }

  private useWhileClosing(message: M, fate: Fate, closing: Closing): Decision<M>["use"] {
    this.survey(message, fate);
    const { entry } = this.epoch;
    if (!closing.takes(message.pulseId, fate) || !entry) return "beyond";
    return message.pulseId >= (idOf(this.start) ?? entry.pulseId) ? this.take(message, fate) : "unwanted";
  }

  private isFromStartOn({ pulseId, latest }: M): boolean {
    const { start } = this;
    if ("pulseId" in start) return pulseId >= start.pulseId;
    return (
      this.state.name === "taking" || latest >= start.time || pulseId >= (start.agreed ?? Number.POSITIVE_INFINITY)
    );
  }

  private beginEpoch(): void {
    if (this.rows === 0) this.epochs.pop();
    this.epochs.push(new Coverage(this.rule, this.sieve));
  }

  private enter({ pulseId, earliest }: M): void {
    if (Number.isNaN(this.sieve.origin)) this.sieve.origin = timeBoundOf(this.start)?.agreed ?? pulseId;
    this.state = { name: "taking" };
    this.epoch.enter(pulseId, earliest);
  }

  private survey({ pulseId, earliest }: M, fate: Fate): void {
    if (fate === "next") this.epoch.advance(pulseId, earliest);
    else if (fate === "late") this.epoch.survey.add(pulseId);
    else this.repeats ||= fate === "repeat";
  }

  private take({ pulseId, latest }: M, fate: Fate): RowPlace | "unwanted" {
    if (!passes(this.sieve, pulseId)) return "unwanted";
    const epoch = this.epochs.length - 1;
    this.ledger.add(pulseId, fate, epoch, latest);
    return { row: this.handedOut++, presence: this.epoch.presence, epoch, time: latest };
  }
}

export const sentAfter = ({ latest, earliest }: Arrival, { time, byArrival }: TimeBound): boolean =>
  (byArrival ? latest : earliest) > time;
