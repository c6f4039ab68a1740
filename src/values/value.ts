// A channel's value at one pulse, as people are given it. 64-bit integers are bigints, and so stay exact.
import { type Channel, ELEMENT_BYTES, FormatError, isAbsent } from "../bsread/channel.js";
import { ARRAYS, type NumericArray } from "../bsread/pulse.js";
import { stringValue } from "../bsread/text.js";
import { decodeValue, shapeOf } from "../bsread/value.js";

/** `shape` has the slowest dimension first. */
export type Grid = { elements: NumericArray; shape: readonly number[] };
/** A boolean is 0 or 1, as in a file. An array of one element is that element. */
export type Value = number | bigint | string | Grid;

/** A pulse, and its values by the numbers of their columns. Where a channel had none, there is a gap. */
export interface Row {
  pulseId: number;
  /** The main header's time. Both are NaN where it has none. */
  sec: number;
  ns: number;
  /** When it reached the buffer, in milliseconds since the epoch. */
  arrival: number;
  values: (Value | undefined)[];
}

/** Of an array, it takes the first `most` elements. The value shares no memory with the frame. Throws a `FormatError`. */
export function decodeIn(frame: Buffer, channel: Channel, most = Number.POSITIVE_INFINITY): Value {
  const bytes = decodeValue(frame, channel);
  if (channel.type === "string") return stringValue(bytes).toString();
  const elements = new ARRAYS[channel.type](
    new Uint8Array(bytes.subarray(0, most * ELEMENT_BYTES[channel.type])).buffer,
  );
  if (channel.type === "bool") for (let at = 0; at < elements.length; at++) elements[at] = elements[at] ? 1 : 0;
  return elements.length === 1 ? elements[0] : { elements, shape: shapeOf(channel, bytes.length) };
}

/** Undefined for no value, and null for one that cannot be decoded. */
export function valueIn(frame: Buffer, channel: Channel): Value | undefined | null {
  try {
    return isAbsent(channel, frame) ? undefined : decodeIn(frame, channel);
  } catch (error) {
    if (error instanceof FormatError) return null;
    throw error;
  }
}

/** False for what a reader of JSON would refuse or round. That goes as a text: "NaN", "Infinity", "9007199254740993". */
export const isPlain = (value: number | bigint): boolean =>
  typeof value === "number" ? Number.isFinite(value) : Number.isSafeInteger(Number(value));

/** The length of a frame that is one uncompressed number of this channel. -1 if it sends no such frames. */
export const scalarBytes = ({ anyLength, compression, half, type }: Channel): number =>
  anyLength && compression === "none" && !half ? ELEMENT_BYTES[type] : -1;

/** Reads such a frame where it lies, which is much quicker than `valueIn`. */
export function scalarAt(view: DataView, at: number, { type, bigEndian }: Channel): number | bigint {
  switch (type) {
    case "float64":
      return view.getFloat64(at, !bigEndian);
    case "float32":
      return view.getFloat32(at, !bigEndian);
    case "int64":
      return view.getBigInt64(at, !bigEndian);
    case "uint64":
      return view.getBigUint64(at, !bigEndian);
    case "int32":
      return view.getInt32(at, !bigEndian);
    case "uint32":
      return view.getUint32(at, !bigEndian);
    case "int16":
      return view.getInt16(at, !bigEndian);
    case "uint16":
      return view.getUint16(at, !bigEndian);
    case "int8":
      return view.getInt8(at);
    case "bool":
      return view.getUint8(at) ? 1 : 0;
    default:
      return view.getUint8(at);
  }
}

/** How many elements or characters it has. */
export const sizeOf = (value: Value | undefined): number =>
  typeof value === "object" ? value.elements.length : typeof value === "string" ? value.length : 1;
