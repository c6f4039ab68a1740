// Counts a channel's values in equal stretches of the pulses that were due, and draws them as a line of marks.
import { firstIndex } from "../../system/search.js";

const WIDTH = 40;
const SHADES = "·▁▂▃▄▅▆▇█";

export class Picture {
  values = 0;
  readonly due: number;
  private readonly counts: Float64Array;

  /** `positions` has each row's position among the pulses that were due, and then their number. */
  constructor(private readonly positions: Float64Array) {
    this.due = positions[positions.length - 1];
    this.counts = new Float64Array(Math.min(WIDTH, this.due));
  }

  add(present: Uint8Array, firstRow: number): void {
    const rowAt = (cell: number): number =>
      firstIndex(this.positions.length - 1, (row) => this.positions[row] >= this.startOf(cell)) - firstRow;
    for (let cell = 0; cell < this.counts.length; cell++) {
      const end = Math.min(present.length, rowAt(cell + 1));
      let count = 0;
      for (let row = Math.max(0, rowAt(cell)); row < end; row++) count += present[row] ? 1 : 0;
      this.counts[cell] += count;
      this.values += count;
    }
  }

  /** One missing value is enough to lower a mark, and one value to raise it. */
  get marks(): string {
    const shade = (share: number): string =>
      SHADES[share === 0 || share === 1 ? 8 * share : Math.min(7, Math.max(1, Math.round(8 * share)))];
    return Array.from(this.counts, (count, cell) => shade(count / (this.startOf(cell + 1) - this.startOf(cell)))).join(
      "",
    );
  }

  private startOf(cell: number): number {
    return Math.floor((cell * this.due) / this.counts.length);
  }
}
