// Joins the rows of several streams by pulse id, as sorted lists are merged. No value is dropped: one whose place in a
// row is taken, as when an id is repeated, gets a row of its own.
import { Signal } from "../../system/signal.js";
import { type Row, sizeOf } from "../../values/value.js";

/** A stream that is this many values ahead waits for the others. A row counts as `ROW_SIZE` more. */
const MOST_QUEUED = 1_000_000;
const ROW_SIZE = 20;
/** A stream that keeps others from going on is passed over once it has given no row for this long. */
const PATIENCE_MS = 5000;

/** `number` counts the rows of its stream. */
export type Queued = { row: Row; epoch: number; number: number };

export interface Joined {
  isDone(): boolean;
  /** Whether a late stop has left the row in the range. */
  keeps(number: number): boolean;
}

type Lane = Joined & { queue: Queued[]; next: number; size: number; silentMs: number };

const weightOf = ({ values }: Row): number => values.reduce<number>((sum, value) => sum + sizeOf(value), ROW_SIZE);
const compare = (a: Queued, b: Queued): number => a.epoch - b.epoch || a.row.pulseId - b.row.pulseId;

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
    this.lanes = streams.map((stream) => ({ ...stream, queue: [], next: 0, size: 0, silentMs: 0 }));
  }

  /** With several streams, a latecomer is put in its place, unless that has been passed. */
  add(stream: number, queued: Queued): void {
    const lane = this.lanes[stream];
    let at = lane.queue.length;
    while (this.lanes.length > 1 && at > lane.next && compare(lane.queue[at - 1], queued) > 0) at--;
    lane.queue.splice(at, 0, queued);
    lane.size += weightOf(queued.row);
    lane.silentMs = 0;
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
      const heads = lanes.flatMap(({ queue, next }) => queue[next] ?? []);
      if (heads.length === 0) break;
      const row = this.takeAlike(heads.reduce((lowest, head) => (compare(head, lowest) < 0 ? head : lowest)));
      if (row) yield row;
    }
    for (const lane of lanes) {
      lane.queue.splice(0, lane.next);
      lane.next = 0;
    }
    this.drained.notify();
  }

  private takeAlike(lowest: Queued): Row | null {
    let row: Row | null = null;
    for (const lane of this.lanes) {
      const head = lane.queue[lane.next];
      if (!head || compare(head, lowest) !== 0) continue;
      const kept = lane.keeps(head.number);
      if (kept && row && !absorb(row, head.row)) continue;
      if (kept) row ??= head.row;
      lane.size -= weightOf(head.row);
      lane.next++;
    }
    return row;
  }
}
