// Decides which of a channel's batches fit into one dataset, and brings their rows into its type and shape.
import { decompress } from "../bsread/codec.js";
import { MAX_VALUE_BYTES } from "../bsread/limits.js";
import { metadataOf, type NumericType, type RowFormat, rowBytes } from "../hdf5/types.js";
import { converted } from "../sf-file/read/numbers.js";
import type { Batch } from "./batches.js";

export interface Join {
  format: RowFormat;
  batches: Batch[];
}

export const READ_BYTES = 4 * 2 ** 20;
const NARROW_FIRST: NumericType[] = [
  "uint8",
  "int8",
  "uint16",
  "int16",
  "uint32",
  "int32",
  "float32",
  "int64",
  "uint64",
  "float64",
];

/** A batch's rows as plain bytes. */
export function readPlain({ read, format, compressed }: Batch, first: number, count: number): Uint8Array {
  const rows = read(first, count);
  if (!compressed) return rows as Uint8Array;
  const exact = rowBytes(format);
  const decode = (frame: Buffer): Buffer =>
    Buffer.from(decompress(frame, "bitshuffle_lz4", metadataOf(format.type).size, { exact }));
  return Buffer.concat((rows as Buffer[]).map((frame) => (frame.length > 0 ? decode(frame) : Buffer.alloc(exact))));
}

/** Whether every value of the one type is also one of the other. */
function alwaysFits(from: NumericType, to: NumericType): boolean {
  const [source, target] = [metadataOf(from), metadataOf(to)];
  if (from.startsWith("float")) return to.startsWith("float") && target.size >= source.size;
  if (to.startsWith("float") || (target.signed && !source.signed)) return target.size > source.size;
  return target.signed === source.signed && target.size >= source.size;
}

/** No type holds both all 64-bit integers and anything of another kind, so there the values decide: 7 is also 7.0. */
function fits(batch: Batch, to: NumericType): boolean {
  const from = batch.format.type as NumericType;
  if (alwaysFits(from, to)) return true;
  if (!from.endsWith("int64") || !to.endsWith("64")) return false;
  const [end, most] = [batch.rows[batch.rows.length - 1] + 1, Math.ceil(READ_BYTES / rowBytes(batch.format))];
  for (let row = batch.rows[0]; row < end; row += most) {
    if (!converted(readPlain(batch, row, Math.min(most, end - row)), from, to)) return false;
  }
  return true;
}

/** The format that holds a join's batches and one more. Null if there is none. */
function widened({ format, batches }: Join, batch: Batch): RowFormat | null {
  const other = batch.format;
  if (format.shape.length !== other.shape.length || (format.type === "string") !== (other.type === "string"))
    return null;
  const shape = format.shape.map((length, axis) => Math.max(length, other.shape[axis]));
  const holdsAll = (type: NumericType): boolean =>
    fits(batch, type) && (type === format.type || batches.every((each) => fits(each, type)));
  const type = format.type === other.type ? format.type : NARROW_FIRST.find(holdsAll);
  return type && rowBytes({ type, shape }) <= MAX_VALUE_BYTES ? { type, shape } : null;
}

/** The join with the most values comes first. */
export function joinBatches(batches: readonly Batch[]): Join[] {
  const joins: Join[] = [];
  for (const batch of batches) {
    const taken = joins.some((join) => {
      const format = widened(join, batch);
      return format && Object.assign(join, { format }).batches.push(batch);
    });
    if (!taken) joins.push({ format: batch.format, batches: [batch] });
  }
  const values = (join: Join): number => join.batches.reduce((sum, { rows }) => sum + rows.length, 0);
  return joins.sort((a, b) => values(b) - values(a));
}

/** Rows of one format in a wider one. Each is put into the corner of the larger shape, with zeros around it. */
export function reformatted(rows: Uint8Array, from: RowFormat, to: RowFormat): Uint8Array {
  const bytes = converted(rows, from.type as NumericType, to.type as NumericType) as Uint8Array;
  if (from.shape.join() === to.shape.join()) return bytes;
  const sizeOf = ({ shape }: RowFormat, axis: number): number => rowBytes({ type: to.type, shape: shape.slice(axis) });
  const count = bytes.length / sizeOf(from, 0);
  const padded = new Uint8Array(count * sizeOf(to, 0));
  const copy = (axis: number, items: number, source: number, target: number): void => {
    const [step, wideStep] = [sizeOf(from, axis), sizeOf(to, axis)];
    for (let item = 0; item < items; item++) {
      const [at, wideAt] = [source + item * step, target + item * wideStep];
      if (axis === from.shape.length - 1) padded.set(bytes.subarray(at, at + step), wideAt);
      else copy(axis + 1, from.shape[axis], at, wideAt);
    }
  };
  copy(0, count, 0, 0);
  return padded;
}
