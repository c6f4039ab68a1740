// One dataset of rows: created on its first write, grown in steps, and compacted to its true length at the end.
// HDF5 places each chunk once, and the rows go into it with plain writes.
import { MAX_CHUNKS } from "../../../hdf5/chunks.js";
import type { Hdf5File } from "../../../hdf5/file.js";
import { type RowFormat, rowBytes } from "../../../hdf5/types.js";

export const INT64: RowFormat = { type: "int64", shape: [] };
export const FLAG: RowFormat = { type: "uint8", shape: [] };
export const TEXT: RowFormat = { type: "string", shape: [] };

const SMALLEST_STEP = 1024;
const LARGEST_STEP = 65_536;
/** After this many chunks without a gap, one more is placed ahead in the same call. So at most a sixteenth is wasted. */
const STREAK_PER_CHUNK_AHEAD = 16;

/** Each change of length costs a call into HDF5, so the steps grow with the dataset. */
export function grown(rows: number): number {
  const step = Math.min(LARGEST_STEP, SMALLEST_STEP * 4 ** Math.max(0, Math.ceil(Math.log2(rows / SMALLEST_STEP) / 2)));
  return Math.ceil(rows / step) * step;
}

/** Where datasets live. The path may change while they do. */
export interface Place {
  readonly file: Hdf5File;
  path: string;
}

/** Gives the rows in a chunk, once it is known how many the first write has, and perhaps how many there will be in all. */
export type Chunking = (firstRows: number, finalRows: number | undefined) => number | "compressed";

export class Dataset {
  readonly rowBytes: number;
  /** The row after the last that was ever written. */
  filled = 0;
  /** The chunk that is being filled. */
  private chunk = { first: 0, end: 0, position: 0 };
  /** The positions of the chunks after it that have been placed already. */
  private ahead: number[] = [];
  /** How many chunks in a row have been written to, none skipped. */
  private streak = 0;

  /** `extent` is -1 for a dataset yet to be created. */
  constructor(
    readonly place: Place,
    public name: string,
    readonly format: RowFormat,
    private readonly chunking: Chunking = () => 1,
    public extent = -1,
    private chunkRows = 1,
  ) {
    this.rowBytes = rowBytes(format);
  }

  get path(): string {
    return `${this.place.path}/${this.name}`;
  }

  /** Writes rows beyond all that it has. With `finalRows`, the dataset gets that length and is never written again. */
  write(first: number, count: number, bytes: Uint8Array, finalRows?: number): void {
    const { file } = this.place;
    const end = first + count;
    if (this.extent < 0 && first === 0) this.createWithChunk(count, finalRows);
    this.reach(end, finalRows, count);
    for (let row = first; row < end; ) {
      if (row >= this.chunk.end) this.enterChunk(row - (row % this.chunkRows));
      const next = Math.min(end, this.chunk.end);
      const rows = bytes.subarray((row - first) * this.rowBytes, (next - first) * this.rowBytes);
      file.fillChunk(this.chunk.position, (row - this.chunk.first) * this.rowBytes, rows);
      row = next;
    }
    this.filled = end;
  }

  /** Makes room for `rows` rows, of which `count` are about to be written. */
  reach(rows: number, finalRows?: number, count = 0): void {
    if (finalRows !== undefined) this.resize(finalRows, true, count);
    else if (this.extent < rows) this.resize(grown(rows), false, count);
  }

  private enterChunk(first: number): void {
    const { chunkRows } = this;
    const skipped = (first - this.chunk.end) / chunkRows;
    this.streak = skipped === 0 ? this.streak + 1 : 0;
    this.ahead.splice(0, skipped);
    if (this.ahead.length === 0) {
      const wanted = Math.min(MAX_CHUNKS, 1 + Math.floor(this.streak / STREAK_PER_CHUNK_AHEAD));
      const count = Math.min(wanted, Math.ceil((this.extent - first) / chunkRows));
      this.ahead = this.place.file.placeChunks(this.path, this.format, first, chunkRows, count);
    }
    this.chunk = { first, end: first + chunkRows, position: this.ahead.shift() as number };
  }

  private createWithChunk(count: number, finalRows: number | undefined): void {
    this.chunkRows = this.chunking(count, finalRows) as number;
    const position = this.place.file.createFirstChunk(this.path, this.format, this.chunkRows);
    this.chunk = { first: 0, end: this.chunkRows, position };
    this.extent = this.chunkRows;
  }

  resize(rows: number, final: boolean, count = 0): void {
    const { file } = this.place;
    if (this.extent < 0) {
      const chunkRows = this.chunking(count, final ? rows : undefined);
      file.createRows(this.path, this.format, chunkRows, rows);
      this.chunkRows = chunkRows === "compressed" ? 1 : chunkRows;
    } else if (this.extent !== rows) {
      const cleanChunk = rows >= this.filled && this.chunk.end > 0 ? this.chunk.position : undefined;
      file.resize(this.path, this.format, rows, cleanChunk);
    }
    this.extent = rows;
    // HDF5 has freed the chunks that begin beyond the new end.
    this.ahead = this.ahead.filter((_, index) => this.chunk.end + index * this.chunkRows < rows);
    if (rows < this.filled) this.chunk = { first: 0, end: 0, position: 0 };
  }
}
