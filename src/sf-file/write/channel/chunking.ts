// How many rows go into a chunk. Each chunk costs a call into HDF5, and the unused rest of the last one costs disk.
import type { Chunking } from "./dataset.js";

/** A chunk is to last about this long at the rate of the first rows, within these bounds. */
const CHUNK_MS = 8000;
const SHORTEST_SAMPLE_MS = 500;
const ROWS = { least: 128, most: 4096 };
const MAX_BYTES = 500 * 1024;
/** In a smaller chunk, the index would take up more room than could be wasted. */
const LEAST_BYTES = 512;

export interface Prospect {
  /** How many rows there will be at most, if that is known. */
  expectedRows: number;
  /** With thousands of channels, placing chunks would take all the time there is, so they are made longer. */
  channels: number;
}

/** Chooses for the datasets of one channel. They get chunks of the same length where they can, and so grow together. */
export class Chunker {
  private readonly since = performance.now();
  private byRate: number | null = null;

  constructor(private readonly prospect: Prospect) {}

  /** `likely` is a guess at how many rows the dataset will get. */
  chunking(rowBytes: number, likely = Number.POSITIVE_INFINITY): Chunking {
    return (firstRows, finalRows) => {
      const wanted = Math.min(finalRows ?? this.rowsByRate(firstRows), Math.max(likely / 4, LEAST_BYTES / rowBytes));
      const rows = Math.max(1, Math.floor(Math.min(wanted, MAX_BYTES / rowBytes)));
      // Where the total is known, the chunks share it evenly.
      const total = Math.max(1, finalRows ?? this.prospect.expectedRows);
      return Number.isFinite(total) ? Math.ceil(total / Math.ceil(total / rows)) : rows;
    };
  }

  private rowsByRate(firstRows: number): number {
    const coming = (firstRows * CHUNK_MS) / Math.max(SHORTEST_SAMPLE_MS, performance.now() - this.since);
    const wanted = Math.max(ROWS.least, coming, firstRows > 8 ? this.prospect.channels : 0);
    this.byRate ??= Math.min(ROWS.most, 2 ** Math.ceil(Math.log2(wanted)));
    return this.byRate;
  }
}
