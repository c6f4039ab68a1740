// Reads rows of several columns in one format, each column through a window that moves on as it is needed.
import { viewOf } from "../bsread/packed.js";
import { type RowFormat, rowBytes } from "../hdf5/types.js";
import type { Column } from "./batches.js";
import { reformatted } from "./formats.js";
import type { Runs } from "./runs.js";

const WINDOW = { bytes: 2 ** 19, strings: 4096 };
const OPEN_WINDOWS = 64;

export const rowsAtOnce = (format: RowFormat): number =>
  format.type === "string" ? WINDOW.strings : Math.ceil(WINDOW.bytes / rowBytes(format));

/** Fresh memory costs more than filling it does, so the windows of one dataset serve the next. */
const spare: Uint8Array[] = [];
/** A window is less than a row above `WINDOW.bytes`. Only those of rows larger than that do not fit. */
const BLOCK_BYTES = 2 * WINDOW.bytes;

interface Window {
  first: number;
  end: number;
  /** Numbers are in `bytes`, and texts in `texts`. */
  bytes: Uint8Array;
  view: DataView;
  texts: Buffer[] | null;
  block: Uint8Array;
}

type Windows = (Window | undefined)[];
type RunList = Pick<Runs, "batches" | "rows" | "lengths">;
/** A place among runs: so many rows of this one are done. */
type Next = { run: number; done: number };

/**
 * Copies the next rows of the runs, for as long as they lie in their columns' windows, and moves `next` on. Returns how
 * many rows `target` has then. It is a function of its own, and keeps to 32 bits, so that V8 optimises it only once.
 */
function gather(runs: RunList, next: Next, windows: Windows, size: number, target: Uint8Array, filled: number): number {
  const { batches, rows, lengths } = runs;
  const count = (target.length / size) | 0;
  const to = viewOf(target);
  let { run, done } = next;
  let at = filled;
  while (at < count) {
    const window = windows[batches[run]];
    const row = rows[run] + done;
    if (!window || row < window.first || row >= window.end) break;
    const taken = Math.min(count - at, lengths[run] - done, window.end - row);
    const source = (row - window.first) * size;
    const length = taken * size;
    if (length > 64) target.set(window.bytes.subarray(source, source + length), at * size);
    else if (length % 4 > 0)
      for (let byte = 0; byte < length; byte++) target[at * size + byte] = window.bytes[source + byte];
    else
      for (let byte = 0; byte < length; byte += 4) to.setInt32(at * size + byte, window.view.getInt32(source + byte));
    at += taken;
    done += taken;
    if (done < lengths[run]) break;
    run++;
    done = 0;
  }
  next.run = run;
  next.done = done;
  return at;
}

export class Cursors {
  private readonly windows: Windows = [];
  private readonly opened: number[] = [];
  private readonly size: number;
  private readonly blocks: Uint8Array[] = [];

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

  /** Returns a function that gives the numbers of the runs' next so many rows. They are valid until its next call. */
  gatherer(runs: RunList): (count: number) => Uint8Array {
    const { size } = this;
    const next = { run: 0, done: 0 };
    const nextWindow = (): Window => this.windowAt(runs.batches[next.run], runs.rows[next.run] + next.done);
    let memory: Uint8Array = new Uint8Array(0);
    return (count) => {
      const { first, end, bytes } = nextWindow();
      const row = runs.rows[next.run] + next.done;
      const left = runs.lengths[next.run] - next.done;
      // Rows that lie together need no copy.
      if (count <= left && row + count <= end) {
        next.done = count < left ? next.done + count : 0;
        if (count === left) next.run++;
        return bytes.subarray((row - first) * size, (row - first + count) * size);
      }
      if (memory.length < count * size)
        memory = count * size > BLOCK_BYTES ? new Uint8Array(count * size) : this.borrow();
      const target = memory.subarray(0, count * size);
      for (let filled = 0; filled < count; ) {
        nextWindow();
        filled = gather(runs, next, this.windows, size, target, filled);
      }
      return target;
    };
  }

  /** Ends its use, and that of all that it has returned. */
  release(): void {
    spare.push(...this.blocks.splice(0));
  }

  private borrow(): Uint8Array {
    const block = spare.pop() ?? new Uint8Array(BLOCK_BYTES);
    this.blocks.push(block);
    return block;
  }

  /** A column's first window takes over the memory of the oldest one, once there are too many. */
  private blockFor(index: number): Uint8Array {
    if (this.opened.push(index) <= OPEN_WINDOWS) return this.borrow();
    const oldest = this.opened.shift() as number;
    const { block } = this.windows[oldest] as Window;
    this.windows[oldest] = undefined;
    return block;
  }

  private windowAt(index: number, row: number): Window {
    const known = this.windows[index];
    if (known && row >= known.first && row < known.end) return known;
    const { format, read, rows } = this.columns[index];
    // Windows begin at multiples of their length, so that rows out of order do not move them back and forth.
    const first = row - (row % rowsAtOnce(this.format));
    const end = Math.min(rows, first + rowsAtOnce(this.format));
    const block = known?.block ?? this.blockFor(index);
    const length = (end - first) * rowBytes(format);
    const stored = read(first, end - first, length <= BLOCK_BYTES ? block.subarray(0, length) : undefined);
    const texts = Array.isArray(stored) ? stored : null;
    const bytes = Array.isArray(stored) ? new Uint8Array(0) : reformatted(stored, format, this.format);
    const window = { first: first | 0, end: end | 0, block, bytes, view: viewOf(bytes), texts };
    this.windows[index] = window;
    return window;
  }
}
