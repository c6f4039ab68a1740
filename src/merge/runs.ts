// A list of runs: so many rows of one batch, from one row on, that go to the merged stream from one slot on.
// A slot is an index among the merged stream's ids.

const COLUMNS = ["batches", "rows", "slots", "lengths"] as const;

export class Runs {
  length = 0;
  /** The rows of all runs, and the slot after the last. */
  total = 0;
  endSlot = 0;
  /** Whether each run's slots lie beyond those of the run before. */
  rising = true;
  batches = new Int32Array(16);
  rows = new Int32Array(16);
  slots = new Int32Array(16);
  lengths = new Int32Array(16);

  add(batch: number, row: number, slot: number, count: number): void {
    const last = this.length - 1;
    const goesOn =
      last >= 0 &&
      slot === this.endSlot &&
      batch === this.batches[last] &&
      row === this.rows[last] + this.lengths[last];
    if (slot < this.endSlot) this.rising = false;
    this.total += count;
    this.endSlot = slot + count;
    if (goesOn) {
      this.lengths[last] += count;
      return;
    }
    if (this.length === this.rows.length) this.grow();
    this.batches[this.length] = batch;
    this.rows[this.length] = row;
    this.slots[this.length] = slot;
    this.lengths[this.length++] = count;
  }

  /** Only the runs of some batches. */
  filter(wanted: (batch: number) => boolean): Runs {
    const some = new Runs();
    for (let at = 0; at < this.length; at++)
      if (wanted(this.batches[at])) some.add(this.batches[at], this.rows[at], this.slots[at], this.lengths[at]);
    return some;
  }

  /** Visits row after row. */
  each(visit: (batch: number, row: number, slot: number) => void): void {
    for (let at = 0; at < this.length; at++)
      for (let row = 0; row < this.lengths[at]; row++)
        visit(this.batches[at], this.rows[at] + row, this.slots[at] + row);
  }

  private grow(): void {
    for (const name of COLUMNS) {
      const longer = new Int32Array(2 * this.length);
      longer.set(this[name]);
      this[name] = longer;
    }
  }
}
