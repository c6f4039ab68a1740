// Which pulse each of a stream's rows is. The ids of a regular stream take one entry, however long it runs.
import type { Rows } from "../sf-file/rows.js";
import { firstIndex } from "../system/search.js";
import type { Fate } from "../timeline/line.js";

/** What is known at a row. The counts are of the rows up to it, itself included. */
export interface RowFacts {
  pulseId: number;
  /** The number of its epoch, counted from the first row's. */
  epoch: number;
  /** The highest id among its epoch's rows up to it. */
  high: number;
  repeated: number;
  backward: number;
}

/** Rows of one fate whose ids rise evenly, and what is known at the first of them. */
interface Entry extends RowFacts {
  row: number;
  length: number;
  distance: number;
  fate: Fate;
}

const lastOf = ({ pulseId, distance, length }: Entry): number => pulseId + distance * (length - 1);

export class Ledger {
  rows = 0;
  private readonly entries: Entry[] = [];
  /** The latest time up to each row, in whole milliseconds after the first row's. */
  private times = new Uint32Array(1024);
  private firstTime = 0;

  /** `time` is in milliseconds. */
  add(pulseId: number, fate: Fate, epoch: number, time: number): void {
    this.noteTime(time);
    const last = this.entries.at(-1);
    const goesOn = last?.fate === fate && last.epoch === epoch && pulseId > lastOf(last);
    if (goesOn && last.length === 1) last.distance = pulseId - last.pulseId;
    if (goesOn && pulseId === lastOf(last) + last.distance) {
      last.length++;
    } else {
      const before = last && this.at(this.rows - 1);
      this.entries.push({
        pulseId,
        epoch,
        high: before?.epoch === epoch ? Math.max(before.high, pulseId) : pulseId,
        repeated: before ? before.repeated + Number(pulseId === before.pulseId) : 0,
        backward: before ? before.backward + Number(pulseId < before.pulseId) : 0,
        row: this.rows,
        length: 1,
        distance: 0,
        fate,
      });
    }
    this.rows++;
  }

  at(row: number): RowFacts {
    const { entries } = this;
    const entry = entries[firstIndex(entries.length, (index) => entries[index].row > row) - 1];
    const pulseId = entry.pulseId + entry.distance * (row - entry.row);
    const { epoch, high, repeated, backward } = entry;
    return { pulseId, epoch, high: Math.max(high, pulseId), repeated, backward };
  }

  timeOf(row: number): number {
    return this.firstTime + this.times[row];
  }

  /** How many rows had come by this time. */
  rowsUntil(time: number): number {
    return firstIndex(this.rows, (row) => this.timeOf(row) > time);
  }

  /** How many rows had come when the stream reached this id of this epoch, with all its messages. */
  rowsUpTo(stop: number, epoch: number): number {
    const reaches = (facts: RowFacts): boolean => facts.epoch > epoch || (facts.epoch === epoch && facts.high >= stop);
    let rows = firstIndex(this.rows, (row) => reaches(this.at(row)));
    while (rows < this.rows && this.at(rows).pulseId === stop && this.at(rows).epoch === epoch) rows++;
    return rows;
  }

  /**
   * Takes back the rows from `cut` on, and returns them. Latecomers of this epoch up to the stop stay: of
   * 96 99 97 98 100, a stop at 97 keeps 96 and 97.
   */
  takeBack(cut: number, stop: number, epoch: number): Rows[] {
    const total = this.rows;
    const later = this.entries.splice(firstIndex(this.entries.length, (index) => this.entries[index].row >= cut));
    const last = this.entries.at(-1);
    if (last) last.length = cut - last.row;
    this.rows = cut;

    const taken: Rows[] = [];
    let from = cut;
    for (const entry of later.filter((each) => each.fate === "late" && each.epoch === epoch)) {
      for (let at = 0; at < entry.length && entry.pulseId + at * entry.distance <= stop; at++) {
        this.add(entry.pulseId + at * entry.distance, "late", epoch, this.firstTime);
        taken.push([from, entry.row + at]);
        from = entry.row + at + 1;
      }
    }
    return [...taken, [from, total] as Rows].filter(([start, end]) => start < end);
  }

  private noteTime(time: number): void {
    const { rows } = this;
    if (rows === 0) this.firstTime = Math.floor(time);
    if (rows === this.times.length) {
      const times = new Uint32Array(2 * rows);
      times.set(this.times);
      this.times = times;
    }
    this.times[rows] = Math.min(2 ** 32 - 1, Math.max(this.times[rows - 1] ?? 0, time - this.firstTime));
  }
}
