// Cuts a waveform or an image into blocks, and finds each one's lowest and highest element. Every element is looked at.
import { takeTurn } from "../values/turns.js";

export type Elements = ArrayLike<number> | ArrayLike<bigint> | readonly (number | bigint)[];

/** So many elements are looked at between two chances for the intake to go on. */
const CHUNK = 65_536;

/** Whole numbers of 64 bits are counted from the first, as they would all round to the same float. */
function copyAsFloats(elements: Elements, from: number, to: Float64Array): void {
  const first = elements[0];
  if (ArrayBuffer.isView(elements) && typeof first === "number") {
    to.set((elements as Float64Array).subarray(from, from + to.length));
    return;
  }
  const origin = typeof first === "bigint" ? first : 0n;
  for (let at = 0; at < to.length; at++) {
    const element = elements[from + at];
    to[at] = typeof element === "bigint" ? Number(element - origin) : element - Number(origin);
  }
}

/** Blocks are numbered row by row. NaN is neither low nor high, so it stands only for a block that has nothing else. */
export class Blocks {
  readonly across: number;
  readonly count: number;
  /** For each block, the index of its lowest element, and of its highest. */
  readonly lowAt: Uint32Array;
  readonly highAt: Uint32Array;
  private readonly low: Float64Array;
  private readonly high: Float64Array;
  private readonly sum: Float64Array;
  private readonly numbers: Uint32Array;

  private constructor(
    length: number,
    private readonly width: number,
    private readonly side: number,
  ) {
    this.across = Math.ceil(width / side);
    this.count = this.across * Math.ceil(length / width / side);
    const firstOf = (block: number): number => side * (width * Math.floor(block / this.across) + (block % this.across));
    this.lowAt = new Uint32Array(this.count).map((_, block) => firstOf(block));
    this.highAt = this.lowAt.slice();
    this.low = new Float64Array(this.count).fill(Number.POSITIVE_INFINITY);
    this.high = new Float64Array(this.count).fill(Number.NEGATIVE_INFINITY);
    this.sum = new Float64Array(this.count);
    this.numbers = new Uint32Array(this.count);
  }

  /** The elements lie in rows of this `width`, and a block is a square of this `side`. A waveform is one row. */
  static async of(elements: Elements, width: number, side: number): Promise<Blocks> {
    const blocks = new Blocks(elements.length, width, side);
    const floats = new Float64Array(Math.min(CHUNK, elements.length));
    for (let from = 0; from < elements.length; from += CHUNK) {
      const chunk = floats.subarray(0, elements.length - from);
      copyAsFloats(elements, from, chunk);
      blocks.add(chunk, from);
      await takeTurn();
    }
    return blocks;
  }

  /** The block with the lowest element of all, and that with the highest. */
  get extremes(): [lowest: number, highest: number] {
    const { low, high } = this;
    let [lowest, highest] = [0, 0];
    for (let block = 1; block < this.count; block++) {
      if (low[block] < low[lowest]) lowest = block;
      if (high[block] > high[highest]) highest = block;
    }
    return [lowest, highest];
  }

  /** Whether its lowest element lies more than twice as far from its mean as its highest does. */
  hasDip(block: number): boolean {
    const mean = this.sum[block] / this.numbers[block];
    return mean - this.low[block] > 2 * (this.high[block] - mean);
  }

  private add(chunk: Float64Array, from: number): void {
    const { width, side, low, high, lowAt, highAt, sum, numbers } = this;
    for (let at = 0; at < chunk.length; ) {
      const x = (from + at) % width;
      const rowEnd = Math.min(chunk.length, at + width - x);
      let block = this.across * Math.floor((from + at) / width / side) + Math.floor(x / side);
      for (let end = at + side - (x % side); at < rowEnd; end += side, block++) {
        let lowest = low[block];
        let highest = high[block];
        let total = 0;
        let count = 0;
        for (const last = Math.min(end, rowEnd); at < last; at++) {
          const value = chunk[at];
          if (Number.isNaN(value)) continue;
          if (value < lowest) {
            lowest = value;
            lowAt[block] = from + at;
          }
          if (value >= highest) {
            highest = value;
            highAt[block] = from + at;
          }
          total += value;
          count++;
        }
        low[block] = lowest;
        high[block] = highest;
        sum[block] += total;
        numbers[block] += count;
      }
    }
  }
}
