// Reads rows of several columns in one format, each column through a window that moves on as it is needed.
import { type RowFormat, rowBytes } from "../hdf5/types.js";
import type { Column } from "./batches.js";
import { reformatted } from "./formats.js";

const WINDOW = { bytes: 2 ** 19, strings: 4096 };
const OPEN_WINDOWS = 64;

export const rowsAtOnce = (format: RowFormat): number =>
  format.type === "string" ? WINDOW.strings : Math.ceil(WINDOW.bytes / rowBytes(format));

interface Window {
  first: number;
  end: number;
  /** Numbers are in `bytes`, and texts in `texts`. */
  bytes: Uint8Array;
  texts: Buffer[] | null;
}

export class Cursors {
  private readonly windows: (Window | undefined)[] = [];
  private readonly opened: number[] = [];
  private readonly size: number;
  private gathered = new Uint8Array(0);

  constructor(
    private readonly columns: readonly Column[],
    private readonly format: RowFormat,
  ) {
    this.size = rowBytes(format);
  }

  row(column: number, row: number): Uint8Array {
    const { first, bytes, texts } = this.windowAt(column, row);
    return texts ? texts[row - first] : bytes.subarray((row - first) * this.size, (row - first + 1) * this.size);
  }

  /** The numbers of these rows of an order. They are valid until the next call. */
  gather({ batches, rows }: Record<"batches" | "rows", Uint32Array>, from: number, to: number): Uint8Array {
    const { size } = this;
    if (this.gathered.length < (to - from) * size) this.gathered = new Uint8Array((to - from) * size);
    const { gathered } = this;
    for (let at = from, end = at; at < to; at = end) {
      const { first, end: windowEnd, bytes } = this.windowAt(batches[at], rows[at]);
      const most = Math.min(to, at + windowEnd - rows[at]);
      for (end = at + 1; end < most && batches[end] === batches[at] && rows[end] === rows[end - 1] + 1; ) end++;
      const [source, target, length] = [(rows[at] - first) * size, (at - from) * size, (end - at) * size];
      if (end - at === to - from) return bytes.subarray(source, source + length);
      if (length > 64) gathered.set(bytes.subarray(source, source + length), target);
      else for (let byte = 0; byte < length; byte++) gathered[target + byte] = bytes[source + byte];
    }
    return gathered.subarray(0, (to - from) * size);
  }

  private windowAt(index: number, row: number): Window {
    const known = this.windows[index];
    if (known && row >= known.first && row < known.end) return known;
    const { format, read, rows } = this.columns[index];
    // Windows begin at multiples of their length, so that rows out of order do not move them back and forth.
    const first = row - (row % rowsAtOnce(this.format));
    const end = Math.min(rows, first + rowsAtOnce(this.format));
    const stored = read(first, end - first);
    const window = Array.isArray(stored)
      ? { first, end, bytes: new Uint8Array(0), texts: stored }
      : { first, end, bytes: reformatted(stored, format, this.format), texts: null };
    if (!known && this.opened.push(index) > OPEN_WINDOWS) this.windows[this.opened.shift() as number] = undefined;
    this.windows[index] = window;
    return window;
  }
}
