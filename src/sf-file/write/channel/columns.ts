// Columns gather a dataset's rows, because a write costs by the call and not by the row.
// Rows arrive in rising order. Those that are skipped read as zero.
import { copyInto } from "../../../bsread/memory.js";
import { viewOf } from "../../../bsread/packed.js";
import { MAX_CHUNKS } from "../../../hdf5/chunks.js";
import type { Dataset } from "./dataset.js";

const NO_BYTES = Buffer.alloc(0);
const NO_VIEW = viewOf(NO_BYTES);
/** A column has room for this many rows until it needs more, which a short-lived one never does. */
const FIRST_ROWS = 8;

export abstract class Column {
  constructor(readonly dataset: Dataset) {}

  abstract put(row: number, value: Buffer): void;

  /** Writes what is gathered. With `finalRows`, rows from there on are dropped. */
  abstract flush(finalRows?: number): void;

  /** Writes what is gathered of the first `rows` rows, and gives the dataset just that length. */
  finish(rows: number): void {
    this.flush(rows);
    this.dataset.resize(rows, true);
  }
}

export class NumberColumn extends Column {
  bytes = NO_BYTES;
  view = NO_VIEW;
  readonly rowBytes: number;
  private first = 0;
  private count = 0;
  private capacity = 0;

  constructor(
    dataset: Dataset,
    private readonly maxRows: number,
  ) {
    super(dataset);
    this.rowBytes = dataset.rowBytes;
  }

  /** How many rows from `row` on can be gathered together. */
  roomAt(row: number): number {
    const gathered = this.count === 0 ? 0 : row - this.first;
    return gathered < this.maxRows ? this.maxRows - gathered : this.maxRows;
  }

  /** The offset of `count` rows from `row` on in `bytes` and `view`, both of which this call may replace. */
  slot(row: number, count = 1): number {
    if (row + count - this.first > this.maxRows) this.flush();
    if (this.count === 0) this.first = row;
    this.count = row + count - this.first;
    if (this.count > this.capacity) this.grow();
    return (row - this.first) * this.rowBytes;
  }

  put(row: number, value: Buffer): void {
    const at = this.slot(row);
    copyInto(this.bytes, at, value);
  }

  putInt64(row: number, value: number | bigint): void {
    const at = this.slot(row);
    this.view.setBigInt64(at, BigInt(value), true);
  }

  flush(finalRows?: number): void {
    const count = Math.min(this.count, (finalRows ?? Number.POSITIVE_INFINITY) - this.first);
    if (count > 0) this.dataset.write(this.first, count, this.bytes.subarray(0, count * this.rowBytes), finalRows);
    this.bytes.fill(0, 0, this.count * this.rowBytes);
    this.count = 0;
  }

  private grow(): void {
    const wanted = this.count <= FIRST_ROWS ? FIRST_ROWS : Math.max(1024, 4 * this.count);
    this.capacity = Math.max(this.count, Math.min(this.maxRows, wanted));
    const bytes = Buffer.alloc(this.capacity * this.rowBytes);
    bytes.set(this.bytes);
    this.bytes = bytes;
    this.view = viewOf(bytes);
  }
}

export class StringColumn extends Column {
  private first = 0;
  private strings: Buffer[] = [];
  private held = 0;

  constructor(
    dataset: Dataset,
    private readonly maxBytes: number,
  ) {
    super(dataset);
  }

  put(row: number, value: Buffer): void {
    // Each row is counted with what its buffer costs in memory.
    if (this.held + 100 * (row - this.first) > this.maxBytes) this.flush();
    if (this.strings.length === 0) this.first = row;
    while (this.strings.length < row - this.first) this.strings.push(NO_BYTES);
    this.strings.push(Buffer.from(value));
    this.held += value.length;
  }

  flush(finalRows?: number): void {
    const strings = finalRows === undefined ? this.strings : this.strings.slice(0, Math.max(0, finalRows - this.first));
    if (strings.length > 0) {
      this.dataset.reach(this.first + strings.length, finalRows, strings.length);
      this.dataset.place.file.writeStrings(this.dataset.path, this.first, strings);
      this.dataset.filled = this.first + strings.length;
    }
    this.strings = [];
    this.held = 0;
  }
}

/** For rows that are a chunk each. They are not copied. */
export class DirectColumn extends Column {
  private first = 0;
  private frames: Buffer[] = [];

  /** With `compressed`, values are bitshuffle_lz4 frames. */
  constructor(
    dataset: Dataset,
    readonly compressed: boolean,
  ) {
    super(dataset);
  }

  put(row: number, value: Buffer): void {
    this.lend(row, value);
    this.flush();
  }

  /** The value must stay as it is until the next `flush`. One call into HDF5 can so place several compressed chunks. */
  lend(row: number, value: Buffer): void {
    if (!this.compressed) {
      this.dataset.write(row, 1, value);
      return;
    }
    if (row !== this.first + this.frames.length || this.frames.length === MAX_CHUNKS) this.flush();
    if (this.frames.push(value) === 1) this.first = row;
  }

  flush(): void {
    const { dataset, first, frames } = this;
    if (frames.length === 0) return;
    this.frames = [];
    dataset.reach(first + frames.length);
    dataset.place.file.writeCompressedRows(dataset.path, dataset.format, first, frames);
    dataset.filled = first + frames.length;
  }
}
