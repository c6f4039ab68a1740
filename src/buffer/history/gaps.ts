// The stretches of the history that reads have had to pass over. The index alone does not show them all, as it may
// outlive the messages that it lists.
import type { Mark } from "../entry.js";

export class Gaps {
  /** Counts up whenever a read finds more or less than was known. */
  changes = 0;
  /** By the seq that follows each. */
  private readonly known = new Map<number, { from: number; unreadable: boolean }>();

  /** Takes what was found from `seq` on. If the read has `failed`, what it lacks is unreadable, and else not stored. */
  note(seq: number, found: readonly Mark[], failed: boolean): void {
    let from = seq;
    for (const { seq: to } of found) {
      const gap = to > from && (this.known.get(to) ?? { from: to, unreadable: false });
      if (gap && (from < gap.from || (failed && !gap.unreadable))) {
        this.known.set(to, { from: Math.min(from, gap.from), unreadable: failed || gap.unreadable });
        this.changes++;
      }
      from = to + 1;
    }
  }

  /** The disk has given this message after all. */
  noteRead(seq: number): void {
    for (const [to, { from }] of this.known) if (from <= seq && seq < to && this.known.delete(to)) this.changes++;
  }

  forgetBefore(seq: number): void {
    for (const to of this.known.keys()) if (to <= seq) this.known.delete(to);
  }

  isUnreadableBefore(seq: number): boolean {
    return this.known.get(seq)?.unreadable ?? false;
  }

  /** Those that lie in no gap. */
  outside(marks: readonly Mark[]): Mark[] {
    const near = [...this.known].filter(([to, { from }]) => to > marks[0]?.seq && from <= marks[marks.length - 1].seq);
    return marks.filter(({ seq }) => !near.some(([to, { from }]) => from <= seq && seq < to));
  }
}
