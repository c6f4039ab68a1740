// A dataset's values however they are stored, as numbers, and as elements of another type.
import { decompress } from "../../bsread/codec.js";
import { ARRAYS } from "../../bsread/pulse.js";
import type { DatasetInfo } from "../../hdf5/describe.js";
import type { Hdf5Reader } from "../../hdf5/reader.js";
import { metadataOf, type NumericType, rowBytes, swapped, type Whole } from "../../hdf5/types.js";
import { sameBytes } from "./id-lists.js";

export const WINDOW_ROWS = 65_536;
const window = new Float64Array(WINDOW_ROWS);

function readFramed(file: Hdf5Reader, path: string, info: DatasetInfo, first: number, count: number): Uint8Array {
  const { format, chunkRows, bigEndian } = info;
  const [size, width] = [rowBytes(format), metadataOf(format.type).size];
  const rows = new Uint8Array(count * size);
  for (let chunk = first - (first % chunkRows); chunk < first + count; chunk += chunkRows) {
    const [from, to] = [Math.max(first, chunk), Math.min(first + count, chunk + chunkRows)];
    const frame = file.readCompressedRow(path, info, chunk);
    const whole = frame.length > 0 ? decompress(frame, "bitshuffle_lz4", width, { exact: chunkRows * size }) : null;
    const own = whole?.subarray((from - chunk) * size, (to - chunk) * size);
    rows.set(
      own ? (bigEndian ? swapped(own, width) : own) : file.peekRows(path, format, from, to - from),
      (from - first) * size,
    );
  }
  return rows;
}

/** The texts that we write end at their first one. */
const hasZeroByte = (text: Buffer): boolean => text.includes(0);

/**
 * Numbers as little-endian bytes, or one text for each row. A `count` of null reads a scalar dataset. Numbers
 * may be put `into` memory of just their size.
 */
export function readValues(
  file: Hdf5Reader,
  path: string,
  info: DatasetInfo,
  first: number,
  count: number | null,
  into?: Uint8Array,
): Uint8Array | Buffer[] {
  if (info.opaque) throw new Error(`${path} cannot be read, as ${info.opaque}`);
  if (info.framed) return readFramed(file, path, info, first, count ?? 1);
  if (info.format.type !== "string") {
    const bytes = file.peekRows(path, info.format, first, count);
    into?.set(bytes);
    return into ?? new Uint8Array(bytes);
  }
  const texts = file.readStrings(path, first, count);
  if (texts.some(hasZeroByte)) throw new Error(`${path} has a text with a zero byte in it`);
  return texts;
}

/** All of a dataset. Null if it cannot be read exactly, or has more than so many bytes. */
export function readWhole(file: Hdf5Reader, path: string, mostBytes: number): (Whole & DatasetInfo) | null {
  const info = file.isDataset(path) ? file.describe(path) : null;
  if (!info || info.opaque || (info.rows ?? 1) * rowBytes(info.format) > mostBytes) return null;
  if (info.format.type !== "string") return { ...info, values: readValues(file, path, info, 0, info.rows) };
  const values = file.readStrings(path, 0, info.rows);
  return values.some(hasZeroByte) ? null : { ...info, values };
}

/** `bytes` must be aligned. */
export const elementsOf = (bytes: Uint8Array, type: NumericType): ArrayLike<number | bigint> =>
  new ARRAYS[type](bytes.buffer as ArrayBuffer, bytes.byteOffset, bytes.length / ARRAYS[type].BYTES_PER_ELEMENT);

export function toNumbers(bytes: Uint8Array, type: NumericType, numbers: Float64Array): void {
  if (!type.endsWith("int64")) {
    numbers.set(elementsOf(bytes, type) as ArrayLike<number>);
    return;
  }
  const words = elementsOf(bytes, type === "int64" ? "int32" : "uint32") as ArrayLike<number>;
  for (let at = 0; at < numbers.length; at++) numbers[at] = words[2 * at + 1] * 4294967296 + (words[2 * at] >>> 0);
}

export const hasOneNumber = ({ opaque, rows, format }: DatasetInfo): boolean =>
  !opaque && rows !== null && format.type !== "string" && format.shape.every((length) => length === 1);

/** Reads a dataset with one number in each row, piece by piece. `done` counts the rows before each piece. */
export function eachWindow(
  file: Hdf5Reader,
  path: string,
  info: DatasetInfo,
  first: number,
  count: number,
  visit: (numbers: Float64Array, done: number) => void,
): void {
  if (!hasOneNumber(info)) throw new Error(`${path} holds no plain numbers`);
  for (let done = 0; done < count; done += WINDOW_ROWS) {
    const numbers = window.subarray(0, Math.min(WINDOW_ROWS, count - done));
    const bytes = info.framed
      ? readFramed(file, path, info, first + done, numbers.length)
      : file.peekRows(path, info.format, first + done, numbers.length);
    toNumbers(bytes, info.format.type as NumericType, numbers);
    visit(numbers, done);
  }
}

/** Its first rows, all at once. If they are those of a `known` list, it is that list, and takes no memory. */
export function readNumbers(
  file: Hdf5Reader,
  path: string,
  info: DatasetInfo,
  count: number,
  known: readonly Float64Array[],
): Float64Array {
  let alike = known.filter(({ length }) => length === count);
  let own: Float64Array | null = null;
  eachWindow(file, path, info, 0, count, (numbers, done) => {
    const [before] = alike;
    alike = alike.filter((list) => sameBytes(list.subarray(done, done + numbers.length), numbers));
    if (alike.length > 0) return;
    own ??= before?.slice() ?? new Float64Array(count);
    own.set(numbers, done);
  });
  return own ?? alike[0] ?? new Float64Array(0);
}

/** Whole numbers from 0 up, as int64. */
export function int64Of(numbers: Float64Array): Uint8Array {
  const words = new Uint32Array(2 * numbers.length);
  for (let at = 0; at < numbers.length; at++) {
    const high = Math.floor(numbers[at] / 4294967296);
    words[2 * at] = numbers[at] - high * 4294967296;
    words[2 * at + 1] = high;
  }
  return new Uint8Array(words.buffer);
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
