// Brings rows into a wider type or shape, without changing any value.
import { metadataOf, type NumericType, type RowFormat, rowBytes } from "../hdf5/types.js";
import { converted } from "../sf-file/read/values.js";

export const NARROW_FIRST: NumericType[] = [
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

/** Whether every value of the one type is also one of the other. */
export function alwaysFits(from: NumericType, to: NumericType): boolean {
  const [source, target] = [metadataOf(from), metadataOf(to)];
  if (from.startsWith("float")) return to.startsWith("float") && target.size >= source.size;
  if (to.startsWith("float") || (target.signed && !source.signed)) return target.size > source.size;
  return target.signed === source.signed && target.size >= source.size;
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
