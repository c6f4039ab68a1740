// How many rows go into a chunk. Each chunk costs a call into HDF5, and the unused rest of the last one costs disk.
import type { Chunking } from "./dataset.js";

/** A chunk is to last about this long at the rate of the first rows, within these bounds. */
const CHUNK_MS = 8000;
const SHORTEST_SAMPLE_MS = 500;
const ROWS = { least: 128, most: 4096 };
const MAX_BYTES = 500 * 1024;
/** In a smaller chunk, the index would take up more room than could be wasted. */
const LEAST_BYTES = 512;

/** `expected` is how many rows there will be at most. `likely` is how many, by a guess. */
export function chunking(rowBytes: number, expected: number, likely = Number.POSITIVE_INFINITY): Chunking {
  const since = performance.now();
  return (firstRows, finalRows) => {
    const coming = (firstRows * CHUNK_MS) / Math.max(SHORTEST_SAMPLE_MS, performance.now() - since);
    const byRate = Math.max(ROWS.least, Math.min(ROWS.most, 2 ** Math.ceil(Math.log2(coming))));
    const wanted =
      finalRows ?? Math.min(byRate * Math.ceil(4 / rowBytes), Math.max(likely / 4, LEAST_BYTES / rowBytes));
    const rows = Math.max(1, Math.floor(Math.min(wanted, likely * 2 + LEAST_BYTES / rowBytes, MAX_BYTES / rowBytes)));
    // Where the total is known, the chunks share it evenly.
    const total = Math.max(1, finalRows ?? expected);
    return Number.isFinite(total) ? Math.ceil(total / Math.ceil(total / rows)) : rows;
  };
}
