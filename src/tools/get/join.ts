// Joins the rows of several streams by pulse id, as sorted lists are merged. No value is dropped: one whose place in a
// row is taken, as when an id is repeated, gets a row of its own.

import { Signal } from "../../system/signal.js";
import { PULSE_MS } from "../../timeline/pattern.js";
import { type Row, sizeOf } from "../../values/value.js";

/** A stream that is this many values ahead waits for the others. A row counts as `ROW_SIZE` more. */
const MOST_QUEUED = 1_000_000;
const ROW_SIZE = 20;
/** A stream that keeps others from going on is passed over once it has given no row for this long. */
const PATIENCE_MS = 5000;
/** Two rows are in step if their arrivals differ as their ids do, give or take this. */
const IN_STEP_MS = 1000;

/** `number` counts the rows of its stream, and `epoch` its restarts. Neither means anything to another stream. */
export type Queued = { row: Row; epoch: number; number: number };

export interface Joined {
  isDone(): boolean;
  /** Whether a late stop has left the row in the range. */
  keeps(number: number): boolean;
}

type Lane = Joined & { queue: Queued[]; next: number; size: number; silentMs: number; restarted: boolean };

const weightOf = ({ values }: Row): number => values.reduce<number>((sum, value) => sum + sizeOf(value), ROW_SIZE);
const compare = (a: Queued, b: Queued): number => a.epoch - b.epoch || a.row.pulseId - b.row.pulseId;
const headOf = ({ queue, next }: Lane): Row => queue[next].row;

/**
 * Which of two streams' next rows comes first: 0 if they are of one pulse, and NaN if that is not known yet. Of rows that
 * are out of step, one is merely late, unless ids have started again. The earlier stream has to be read on to show that.
 */
function order(one: Lane, other: Lane, awaited: readonly Lane[]): number {
  const [a, b] = [headOf(one), headOf(other)];
  const [ids, ms] = [a.pulseId - b.pulseId, a.arrival - b.arrival];
  const stampedAlike = ids === 0 && a.sec > 0 && a.sec === b.sec && a.ns === b.ns;
  if (stampedAlike || Math.abs(ms - ids * PULSE_MS) <= IN_STEP_MS) return ids;
  if (one.restarted || other.restarted) return ms || ids;
  const earlier = ms < 0 ? one : other;
  const readUpTo = earlier.queue[earlier.queue.length - 1].row.arrival;
  if (readUpTo >= Math.max(a.arrival, b.arrival) || earlier.isDone()) return ids;
  return awaited.includes(earlier) && earlier.size < MOST_QUEUED ? Number.NaN : ms || ids;
}

/** Returns whether `from` has been put into `row`. */
function absorb(row: Row, from: Row): boolean {
  if (from.values.some((value, number) => value !== undefined && row.values[number] !== undefined)) return false;
  for (const [number, value] of from.values.entries()) row.values[number] ??= value;
  if (Number.isNaN(row.sec)) Object.assign(row, { sec: from.sec, ns: from.ns });
  return true;
}

export class Join {
  private readonly lanes: Lane[];
  private readonly drained = new Signal();

  /** If it is `live`, someone is waiting to see each row, so a silent stream holds none back for long. */
  constructor(
    streams: readonly Joined[],
    private readonly live: boolean,
  ) {
    this.lanes = streams.map((stream) => ({ ...stream, queue: [], next: 0, size: 0, silentMs: 0, restarted: false }));
  }

  /** With several streams, a latecomer is put in its place, unless that has been passed. */
  add(stream: number, queued: Queued): void {
    const lane = this.lanes[stream];
    let at = lane.queue.length;
    while (this.lanes.length > 1 && at > lane.next && compare(lane.queue[at - 1], queued) > 0) at--;
    lane.queue.splice(at, 0, queued);
    lane.size += weightOf(queued.row);
    lane.silentMs = 0;
    lane.restarted ||= queued.epoch > 0;
  }

  /** Undefined if the stream may go on. */
  room(stream: number): Promise<void> | undefined {
    const lane = this.lanes[stream];
    return lane.size < MOST_QUEUED || lane.isDone() ? undefined : this.drained.wait().then(() => this.room(stream));
  }

  /** Only the time in which a stream could have given a row counts as its silence. */
  passTime(ms: number): void {
    for (const lane of this.lanes) lane.silentMs += ms;
    this.drained.notify();
  }

  /** The rows to which no stream can still add. */
  *take(): Generator<Row> {
    const { lanes } = this;
    const pressed = this.live || lanes.some(({ size }) => size >= MOST_QUEUED);
    const awaited = lanes.filter((lane) => !lane.isDone() && !(pressed && lane.silentMs >= PATIENCE_MS));
    while (awaited.every((lane) => lane.next < lane.queue.length)) {
      const first = this.firstLanes(awaited);
      if (first.length === 0) break;
      const row = this.takeFrom(first);
      if (row) yield row;
    }
    for (const lane of lanes) {
      lane.queue.splice(0, lane.next);
      lane.next = 0;
    }
    this.drained.notify();
  }

  /** Those whose next rows are of the first pulse. None if that is not known yet. */
  private firstLanes(awaited: readonly Lane[]): Lane[] {
    let first: Lane[] = [];
    for (const lane of this.lanes) {
      if (lane.next === lane.queue.length) continue;
      const place = first.length === 0 ? -1 : order(lane, first[0], awaited);
      if (Number.isNaN(place)) return [];
      if (place < 0) first = [lane];
      else if (place === 0) first.push(lane);
    }
    return first;
  }

  private takeFrom(lanes: readonly Lane[]): Row | null {
    let row: Row | null = null;
    for (const lane of lanes) {
      const head = lane.queue[lane.next];
      const kept = lane.keeps(head.number);
      if (kept && row && !absorb(row, head.row)) continue;
      if (kept) row ??= head.row;
      lane.size -= weightOf(head.row);
      lane.next++;
    }
    return row;
  }
}
