// What became of a stream's rows: their pulse ids, and each mishap in its place between them.
// A stop may come late, so nothing is added up before it is asked for. A regular stream takes one entry.
import { missingBetween } from "../bsread/step.js";
import { type Counts, noCounts } from "../sf-file/report.js";
import type { Loss } from "./feeds/feed.js";

/** Rows whose ids rise evenly. */
interface Stretch {
  row: number;
  first: number;
  distance: number;
  length: number;
}

export interface Mishap extends Loss {
  wild: number;
  /** Messages that went back to below the start. */
  backward: number;
}

/** A mishap before `row`, between two ids. Either is null where it is not known. */
interface Entry extends Mishap {
  row: number;
  before: number | null;
  after: number | null;
}

/** The ids of the range's ends, where they are given as ids, and the steps of the stream and of the rows. */
export interface Scale {
  start: number | null;
  stop: number | null;
  streamStep: number;
  rowStep: number;
}

export const noMishap = (): Mishap => ({ lost: 0, malformed: 0, interruptions: 0, wild: 0, backward: 0 });
const KINDS = Object.keys(noMishap()) as (keyof Mishap)[];

export function addMishap(sum: Mishap, more: Partial<Mishap>): void {
  for (const kind of KINDS) sum[kind] += more[kind] ?? 0;
}

const MAX_ENTRIES = 100_000;
const lastOf = ({ first, distance, length }: Stretch): number => first + distance * (length - 1);

/** How many of the range's messages a loss can have cost, where it straddles an end. */
function roomFor({ before, after }: Entry, { start, stop, streamStep }: Scale): number {
  const fromStart = start !== null && (before === null || before < start);
  const toStop = stop !== null && (after === null || after > stop);
  return Math.min(
    fromStart && after !== null ? Math.floor((after - start) / streamStep) : Number.POSITIVE_INFINITY,
    toStop && before !== null ? Math.floor((stop - before) / streamStep) : Number.POSITIVE_INFINITY,
    fromStart && toStop ? Math.ceil((stop - start + 1) / streamStep) : Number.POSITIVE_INFINITY,
  );
}

export class Ledger {
  rows = 0;
  private readonly stretches: Stretch[] = [];
  private readonly entries: Entry[] = [];

  addRow(pulseId: number): void {
    const last = this.stretches.at(-1);
    if (last?.length === 1 && pulseId > last.first) last.distance = pulseId - last.first;
    if (last && last.distance > 0 && pulseId === lastOf(last) + last.distance) last.length++;
    else this.stretches.push({ row: this.rows, first: pulseId, distance: 0, length: 1 });
    this.rows++;
  }

  addMishap(mishap: Mishap, before: number | null, after: number | null): void {
    // On a stream that is all mishaps, their places are given up and their counts kept.
    if (this.entries.length < MAX_ENTRIES) this.entries.push({ ...mishap, row: this.rows, before, after });
    else addMishap(this.entries[MAX_ENTRIES - 1], mishap);
  }

  /** How many rows there would be had this stop been known all along. */
  rowsUpTo(stop: number): number {
    const stretch = this.stretches.find((each) => lastOf(each) >= stop);
    if (!stretch) return this.rows;
    return stretch.row + (stretch.first > stop ? 0 : Math.floor((stop - stretch.first) / (stretch.distance || 1)) + 1);
  }

  /** About the rows from `from` up to `to`. A loss at either edge counts, as it may lie on this side. */
  summarize(from: number, to: number, scale: Scale): { counts: Counts; first: number; last: number; highest: number } {
    const counts = noCounts();
    let [first, last, highest] = [-1, -1, -1];
    const noteGaps = (distance: number, times: number): void => {
      const missing = missingBetween(distance, scale.rowStep);
      if (missing > 0) counts.gaps += times;
      counts.missing_pulses += missing * times;
    };
    for (const stretch of this.stretches) {
      const skipped = Math.max(0, from - stretch.row);
      const length = Math.min(stretch.length, to - stretch.row) - skipped;
      if (length <= 0) continue;
      const id = stretch.first + skipped * stretch.distance;
      if (first < 0) first = id;
      else if (id === last) counts.repeated_pulse_ids++;
      else if (id < last) counts.backward_pulse_ids++;
      else noteGaps(id - highest, 1);
      last = id + (length - 1) * stretch.distance;
      // Gaps are measured from the highest id so far, so the way back up from a backward id is none.
      const below = id < highest ? Math.floor((Math.min(last, highest) - id) / (stretch.distance || 1)) + 1 : 0;
      if (below > 0 && below < length) noteGaps(id + below * stretch.distance - highest, 1);
      noteGaps(stretch.distance, Math.max(0, length - below - 1));
      highest = Math.max(highest, last);
    }
    for (const entry of this.entries) {
      const { row, before, after } = entry;
      if (row < from || row > to || (scale.stop !== null && before !== null && before >= scale.stop)) continue;
      const room = Math.max(0, roomFor(entry, scale));
      const seamless = before !== null && after !== null && after > before && after - before <= scale.streamStep;
      counts.lost_messages += Math.min(entry.lost, room);
      counts.malformed_messages += Math.min(entry.malformed, room);
      counts.interruptions += seamless ? 0 : Math.min(entry.interruptions, room);
      counts.wild_pulse_ids += entry.wild;
      counts.backward_pulse_ids += entry.backward;
    }
    return { counts, first, last, highest };
  }
}
