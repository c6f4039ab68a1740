// A list of runs: so many rows of one batch, from one row on, that go to the merged stream from one place on.

const COLUMNS = ["batches", "rows", "places", "lengths"] as const;

export class Runs {
  length = 0;
  /** The rows of all runs, and the place after the last. */
  total = 0;
  endPlace = 0;
  batches = new Uint32Array(16);
  rows = new Uint32Array(16);
  places = new Uint32Array(16);
  lengths = new Uint32Array(16);

  add(batch: number, row: number, place: number, count: number): void {
    const last = this.length - 1;
    const goesOn =
      last >= 0 &&
      place === this.endPlace &&
      batch === this.batches[last] &&
      row === this.rows[last] + this.lengths[last];
    this.total += count;
    this.endPlace = place + count;
    if (goesOn) {
      this.lengths[last] += count;
      return;
    }
    if (this.length === this.rows.length) this.grow();
    this.batches[this.length] = batch;
    this.rows[this.length] = row;
    this.places[this.length] = place;
    this.lengths[this.length++] = count;
  }

  /** Visits row after row. */
  each(visit: (batch: number, row: number, place: number) => void): void {
    for (let at = 0; at < this.length; at++)
      for (let row = 0; row < this.lengths[at]; row++)
        visit(this.batches[at], this.rows[at] + row, this.places[at] + row);
  }

  private grow(): void {
    for (const name of COLUMNS) {
      const longer = new Uint32Array(2 * this.length);
      longer.set(this[name]);
      this[name] = longer;
    }
  }
}
