// Stored elements as numbers, and as elements of another type.
import { ARRAYS } from "../../bsread/pulse.js";
import type { NumericType } from "../../hdf5/types.js";

/** `bytes` must begin its buffer. */
const elementsOf = (bytes: Uint8Array, type: NumericType): ArrayLike<number | bigint> =>
  new ARRAYS[type](bytes.buffer as ArrayBuffer, 0, bytes.length / ARRAYS[type].BYTES_PER_ELEMENT);

export function numbersOf(bytes: Uint8Array, type: NumericType): Float64Array {
  if (type !== "int64") return Float64Array.from(elementsOf(bytes, type), Number);
  const words = new Int32Array(bytes.buffer);
  const numbers = new Float64Array(bytes.length / 8);
  for (let at = 0; at < numbers.length; at++) numbers[at] = words[2 * at + 1] * 2 ** 32 + (words[2 * at] >>> 0);
  return numbers;
}

/** Null unless each element keeps its exact value. */
export function converted(bytes: Uint8Array, from: NumericType, to: NumericType): Uint8Array | null {
  if (from === to) return bytes;
  const source = elementsOf(new Uint8Array(bytes), from);
  const target = new ARRAYS[to](source.length) as unknown as (number | bigint)[] & Uint8Array;
  const whole = to.endsWith("int64");
  for (let at = 0; at < source.length; at++) {
    const value = source[at];
    if (whole && typeof value === "number" && !Number.isInteger(value)) return null;
    (target as (number | bigint)[])[at] = whole ? BigInt(value) : Number(value);
    // Of a number and a bigint, these compare the exact values.
    if (target[at] < value || target[at] > value) return null;
  }
  return new Uint8Array(target.buffer);
}
