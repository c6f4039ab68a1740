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

/**
 * Runs a call that makes HDF5 write one chunk of `bytes` bytes that begins with the marker, and returns the chunk's
 * position in the file. It reads as zeros until it is filled. Of a chunk that is larger than its cache, HDF5 writes
 * only what it was given, which is `givenBytes`.
 */
export function catchChunk(
  shadow: Shadow,
  path: string,
  bytes: number,
  givenBytes: number,
  call: () => number,
): number {
  const found: number[] = [];
  shadow.intercept = (direction, written, position) => {
    const marked =
      direction === "write" && written[0] === MARKER && (written.length === bytes || written.length === givenBytes);
    if (marked && found.push(position) === 1) shadow.reserve(position, bytes);
    return marked;
  };
  try {
    check(call(), `write ${path}`);
  } finally {
    shadow.intercept = null;
  }
  if (found.length !== 1) throw new Error(`HDF5 wrote a chunk of ${path} ${found.length} times instead of once`);
  return found[0];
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

export function placeChunk(file: bigint, shadow: Shadow, { path, format, row, bytes, seed }: Placing): number {
  const counts = firstBytesOf(format, seed?.length ?? 1);
  const seedBytes = counts.reduce((product, count) => product * count, metadataOf(format.type).size);
  const address = scratchOf(seedBytes);
  memoryAt(address, seedBytes)
    .fill(MARKER)
    .set(seed ?? []);
  const start = counts.map((_, axis) => (axis === 0 ? BigInt(row) : 0n));
  const strides = counts.map(() => 1n);
  return catchChunk(shadow, path, bytes, seedBytes, () =>
    h5.set_dataset_data(file, path, counts.map(BigInt), start, strides, BigInt(address)),
  );
}
