// The acquisition of one stream, as a pure state machine: it is told of messages and calls, and decides which
// messages are rows, when the range is done, and whether it is complete. It has no clock and does no I/O.
import { StepEstimate } from "../bsread/step.js";
import { WildIdFilter } from "../bsread/wild-ids.js";
import type { Outcome } from "../sf-file/report.js";
import { plural } from "../system/units.js";
import { addMishap, Ledger, type Mishap, noMishap, type Scale } from "./ledger.js";

/** An end of the range, included. A time is in the feed's terms. */
export type Bound = { pulseId: number } | { time: number };

export interface Arrival {
  pulseId: number;
  time: number;
}

const idOf = (bound: Bound | null): number | null => (bound && "pulseId" in bound ? bound.pulseId : null);
const gcd = (a: number, b: number): number => (b === 0 ? a : gcd(b, a % b));

export class Bracket<M extends Arrival> {
  /** Whether no more rows can come. */
  done = false;
  private readonly ledger = new Ledger();
  private readonly steps = new StepEstimate();
  private readonly filter: WildIdFilter<M>;
  private stop: Bound | null = null;
  private halt: { time: number; cause: string } | null = null;
  /** Why it ended before the stream had passed the stop. */
  private cutShort: string | null = null;
  private truncated = false;
  private kept = Number.POSITIVE_INFINITY;
  /** The id from which `every` counts. Null until the start is passed. */
  private origin: number | null = null;
  /** How far beyond the start the first id from there on lay. */
  private passedBy = 0;
  private previous: number | null = null;
  private highest = -1;
  private pending: Mishap | null = null;

  /** A start by time may be made exact later, but before the first message. Only each `every`th id is taken. */
  constructor(
    private start: Bound,
    private readonly every = 1,
  ) {
    this.filter = new WildIdFilter(idOf(start));
  }

  /** The rows that belong in the file. After a late stop they are fewer than were handed out. */
  get rows(): number {
    return Math.min(this.ledger.rows, this.kept);
  }

  /** Returns the messages to write, with their rows. */
  offer(message: M): { message: M; row: number }[] {
    if (this.done) return [];
    const { trusted, wild } = this.filter.offer(message);
    if (wild > 0) this.note({ wild });
    const rows: { message: M; row: number }[] = [];
    for (const each of trusted) {
      if (!this.done && this.admit(each)) rows.push({ message: each, row: this.ledger.rows - 1 });
    }
    return rows;
  }

  note(mishap: Partial<Mishap>): void {
    if (this.done) return;
    this.pending ??= noMishap();
    addMishap(this.pending, mishap);
  }

  noteTruncated(): void {
    this.truncated = true;
  }

  startAt(time: number): void {
    this.start = { time };
  }

  stopAt(stop: Bound): void {
    if (this.done) return;
    this.stop = stop;
    if (!("pulseId" in stop) || this.highest < stop.pulseId) return;
    this.kept = this.ledger.rowsUpTo(stop.pulseId);
    this.end(null);
  }

  /** Ends at this time at the latest, wherever the stop is. */
  haltAt(time: number, cause: string): void {
    this.halt = { time, cause };
  }

  /** No message up to this time is still to come. */
  passTime(time: number): void {
    if (this.stop && "time" in this.stop && time >= this.stop.time) this.end(null);
    else if (this.halt && time >= this.halt.time) this.end(this.halt.cause);
  }

  /** `cause` says why the stop was not reached, if it was not. */
  end(cause: string | null): void {
    if (this.done) return;
    const wild = this.filter.drain();
    if (wild > 0) this.note({ wild });
    this.settle(null);
    this.done = true;
    this.cutShort = cause;
  }

  /** The report on the rows from `from` up to `to`. With `final`, no rows follow them. */
  outcome(from = 0, to = this.rows, final = true): Outcome & { step: number; highest: number } {
    const { step } = this.steps;
    const scale = {
      start: idOf(this.start),
      stop: idOf(this.stop),
      streamStep: step,
      rowStep: (step / gcd(step, this.every)) * this.every,
    };
    const { counts, first, last } = this.ledger.summarize(from, to, scale);
    const whole = this.ledger.summarize(0, this.rows, scale);
    const reasons = [
      ...(this.rows === 0
        ? [this.whyEmpty(scale)]
        : [from === 0 && this.whyNotFromStart(whole.first, scale), final && this.whyNotToStop(whole.highest, scale)]),
      counts.lost_messages > 0 && `${plural(counts.lost_messages, "message")} lost: the buffer no longer held them`,
      counts.malformed_messages > 0 && `${plural(counts.malformed_messages, "malformed message")} dropped`,
      counts.interruptions > 0 && "pulses may be missing where the buffer was restarted or the connection broke",
    ].filter(Boolean);
    const ids = { first_pulse_id: first, last_pulse_id: last, highest: whole.highest };
    return {
      ...counts,
      ...ids,
      rows: to - from,
      step: scale.rowStep,
      complete: reasons.length === 0 ? 1 : 0,
      reason: reasons.join("; "),
    };
  }

  private whyEmpty({ start, stop, rowStep }: Scale): string | false {
    if (this.cutShort) return `no pulse was written: ${this.cutShort}`;
    // A short range can lie between two messages of a slow stream.
    const between = start !== null && stop !== null && stop - start + 1 < rowStep && this.passedBy < rowStep;
    return !between && "no pulse of the range was in the stream or in the buffer";
  }

  private whyNotFromStart(first: number, { start, rowStep }: Scale): string | false {
    if (start === null) return this.truncated && "the buffer does not reach back to the start";
    return first - start >= rowStep && `the file begins at pulse ${first}, after the start ${start}`;
  }

  private whyNotToStop(highest: number, { stop, rowStep }: Scale): string | false {
    if (stop === null)
      return (
        this.cutShort !== null && `the file ends at pulse ${highest}, before any stop was reached: ${this.cutShort}`
      );
    const cause = this.cutShort ? `: ${this.cutShort}` : "";
    return stop - highest >= rowStep && `the file ends at pulse ${highest}, before the stop ${stop}${cause}`;
  }

  /** Returns whether the message became a row. */
  private admit({ pulseId, time }: M): boolean {
    this.steps.add(pulseId);
    const start = idOf(this.start);
    const stop = idOf(this.stop);
    const early = "time" in this.start ? this.origin === null && time < this.start.time : pulseId < this.start.pulseId;
    if (early && this.origin === null) this.pending = null;
    else if (early) this.note({ backward: 1 });
    this.settle(pulseId);
    this.previous = pulseId;
    // A message is later than a bound only if it is strictly so.
    this.passTime(time - 1e-3);
    if (this.done || early) return false;

    if (this.origin === null) this.passedBy = pulseId - (start ?? pulseId);
    this.origin ??= start ?? pulseId;
    this.highest = Math.max(this.highest, pulseId);
    const taken = (stop === null || pulseId <= stop) && (pulseId - this.origin) % this.every === 0;
    if (taken) this.ledger.addRow(pulseId);
    if (stop !== null && pulseId >= stop) this.end(null);
    return taken;
  }

  /** Files the mishaps since the last message, now that the id after them is known. */
  private settle(after: number | null): void {
    if (this.pending) this.ledger.addMishap(this.pending, this.previous, after);
    this.pending = null;
  }
}
