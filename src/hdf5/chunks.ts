// Has HDF5 place a chunk, and learns where, so that we can fill it with plain writes.
//
// h5wasm cannot be asked for a chunk's address. But a write to the chunk's first element makes HDF5 set space aside
// and write there. That one write is known by its marker, and is dropped. Anything else is refused.
import { check, h5, memoryAt, scratchOf } from "./library.js";
import type { Shadow } from "./shadow.js";
import { metadataOf, type RowFormat } from "./types.js";

/** None of HDF5's own structures begins with this byte. */
export const MARKER = 0xa5;

/** The counts that select a row's first bytes, as few more as the shape allows. */
export function firstBytesOf({ type, shape }: RowFormat, bytes: number): number[] {
  let wanted = Math.ceil(bytes / metadataOf(type).size);
  const counts = shape.toReversed().map((length) => {
    const count = Math.min(length, wanted);
    wanted = Math.ceil(wanted / length);
    return count;
  });
  return [1, ...counts.reverse()];
}

export interface Placing {
  path: string;
  format: RowFormat;
  /** The chunk's first row, which the dataset must already be long enough to have. */
  row: number;
  /** The chunk's length in the file. */
  bytes: number;
  /** What to write to its first elements, if not the marker. The chunk must still come out beginning with that. */
  seed?: Uint8Array;
}

/** Returns the chunk's position in the file. It reads as zeros until it is filled. */
export function placeChunk(file: bigint, shadow: Shadow, { path, format, row, bytes, seed }: Placing): number {
  const counts = firstBytesOf(format, seed?.length ?? 1);
  const seedBytes = counts.reduce((product, count) => product * count, metadataOf(format.type).size);
  const address = scratchOf(seedBytes);
  memoryAt(address, seedBytes)
    .fill(MARKER)
    .set(seed ?? []);
  const found: number[] = [];
  shadow.intercept = (direction, written, position) => {
    // Of a chunk that is larger than its cache, HDF5 writes only what it was given.
    const marked =
      direction === "write" && written[0] === MARKER && (written.length === bytes || written.length === seedBytes);
    if (marked && found.push(position) === 1) shadow.reserve(position, bytes);
    return marked;
  };
  try {
    const start = counts.map((_, axis) => (axis === 0 ? BigInt(row) : 0n));
    const strides = counts.map(() => 1n);
    check(h5.set_dataset_data(file, path, counts.map(BigInt), start, strides, BigInt(address)), `write ${path}`);
  } finally {
    shadow.intercept = null;
  }
  if (found.length !== 1) throw new Error(`HDF5 wrote the chunk at row ${row} of ${path} ${found.length} times`);
  return found[0];
}
