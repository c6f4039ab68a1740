// Has HDF5 place chunks, and learns where, so that we can fill them with plain writes.
//
// h5wasm cannot be asked for a chunk's address. But a write to the chunk's first element makes HDF5 set space aside
// and write there. That one write is known by its marker, and is dropped. Anything else is refused.
import { check, h5, memoryAt, scratchOf } from "./library.js";
import type { Shadow } from "./shadow.js";
import { metadataOf, type RowFormat } from "./types.js";

/** Chunk n of a call begins with the byte MARKER + n. None of HDF5's own structures begins with any of those. */
export const MARKER = 0xa5;
export const MAX_CHUNKS = 16;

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
 * Runs a call that makes HDF5 write `count` chunks of `bytes` bytes, each beginning with its marker, and returns their
 * positions in the file. They read as zeros until they are filled. Of a chunk that is larger than its cache, HDF5
 * writes only what it was given, which is `givenBytes`.
 */
export function catchChunks(
  shadow: Shadow,
  { path, count, bytes }: Pick<Placing, "path" | "count" | "bytes">,
  givenBytes: number,
  call: () => number,
): number[] {
  const positions: number[] = [];
  let writes = 0;
  shadow.intercept = (direction, written, position) => {
    const index = written[0] - MARKER;
    if (direction !== "write" || !(index >= 0 && index < count)) return false;
    const length = typeof bytes === "number" ? bytes : bytes[index];
    if (written.length !== length && written.length !== givenBytes) return false;
    writes++;
    positions[index] = position;
    shadow.reserve(position, length);
    return true;
  };
  try {
    check(call(), `write ${path}`);
  } finally {
    shadow.intercept = null;
  }
  if (writes !== count || new Set(positions.flat()).size !== count) {
    throw new Error(`HDF5 did not write each new chunk of ${path} exactly once`);
  }
  return positions;
}

export interface Placing {
  path: string;
  format: RowFormat;
  /** The first chunk's first row. The dataset must already be long enough for all of them to begin. */
  row: number;
  chunkRows: number;
  /** How many chunks, one after the other. At most `MAX_CHUNKS`. */
  count: number;
  /** The chunks' length in the file, or that of each. */
  bytes: number | readonly number[];
  /** What to write to each chunk's first elements, if not its marker. It must still come out beginning with that. */
  seeds?: readonly Uint8Array[];
}

export function placeChunks(file: bigint, shadow: Shadow, placing: Placing): number[] {
  const { path, format, row, chunkRows, count, seeds } = placing;
  const inner = firstBytesOf(format, seeds?.[0].length ?? 1).slice(1);
  const seedBytes = inner.reduce((product, length) => product * length, metadataOf(format.type).size);
  const address = scratchOf(count * seedBytes);
  const given = memoryAt(address, count * seedBytes);
  for (let index = 0; index < count; index++) given.set(seeds?.[index] ?? [MARKER + index], index * seedBytes);
  const counts = [count, ...inner].map(BigInt);
  const start = [BigInt(row), ...inner.map(() => 0n)];
  const strides = [BigInt(chunkRows), ...inner.map(() => 1n)];
  return catchChunks(shadow, placing, seedBytes, () =>
    h5.set_dataset_data(file, path, counts, start, strides, BigInt(address)),
  );
}
