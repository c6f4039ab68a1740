// One dataset of rows: created on its first write, grown in steps, and compacted to its true length at the end.
import type { Hdf5File } from "../hdf5/file.js";
import { type RowFormat, rowBytes } from "../hdf5/types.js";

export const INT64: RowFormat = { type: "int64", shape: [] };
export const FLAG: RowFormat = { type: "uint8", shape: [] };

const GROWTH_ROWS = 1000;
export const grown = (rows: number): number => Math.ceil(rows / GROWTH_ROWS) * GROWTH_ROWS;

/** Where datasets live. The path may change while they do. */
export interface Place {
  readonly file: Hdf5File;
  path: string;
}

export class Dataset {
  readonly rowBytes: number;

  /** `chunking` is the largest chunk in bytes, or "compressed". `extent` is -1 for a dataset yet to be created. */
  constructor(
    readonly place: Place,
    public name: string,
    readonly format: RowFormat,
    private readonly chunking: number | "compressed",
    public extent = -1,
  ) {
    this.rowBytes = rowBytes(format);
  }

  get path(): string {
    return `${this.place.path}/${this.name}`;
  }

  /** Writes rows. With `finalRows`, the dataset gets that length and is never written again. */
  write(first: number, count: number, bytes: Uint8Array, finalRows?: number): void {
    if (this.extent < 0 && first === 0) {
      this.create(count, finalRows, bytes);
      return;
    }
    this.reach(first + count, finalRows);
    this.place.file.writeRows(this.path, this.format, first, count, bytes);
  }

  /** Makes room for `rows` rows. */
  reach(rows: number, finalRows?: number): void {
    if (finalRows !== undefined) this.resize(finalRows, true);
    else if (this.extent < rows) this.resize(grown(rows), false);
  }

  resize(rows: number, final: boolean): void {
    if (this.extent < 0) this.create(0, final ? rows : undefined);
    if (this.extent !== rows) this.place.file.resize(this.path, this.format, rows);
    this.extent = rows;
  }

  /** A short acquisition gets chunks that just fit. For others, the first batch hints at the rate. */
  private create(count: number, finalRows: number | undefined, bytes?: Uint8Array): void {
    const wanted = finalRows ?? Math.max(128, 2 ** Math.ceil(Math.log2(8 * count))) * Math.ceil(8 / this.rowBytes);
    const chunkRows =
      this.chunking === "compressed"
        ? this.chunking
        : Math.max(1, Math.min(wanted, Math.floor(this.chunking / this.rowBytes)));
    this.place.file.createRows(this.path, this.format, chunkRows, bytes);
    this.extent = count;
  }
}
