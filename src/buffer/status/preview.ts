// A value as JSON of a bounded size: exact where it is small, and reduced so that its peaks survive where it is not.
import { type Channel, type ChannelType, ELEMENT_BYTES, FormatError, valueBytes } from "../../bsread/channel.js";
import { viewOf } from "../../bsread/packed.js";
import { stringValue } from "../../bsread/text.js";
import { decodeValue, shapeOf } from "../../bsread/value.js";

const MAX_DECODED_BYTES = 64 * 2 ** 20;
const MAX_TEXT = 2000;
const MAX_POINTS = 4096;
const MAX_SIDE = 320;
/** How many elements along each side of a block are looked at, at most. */
const SAMPLES = { waveform: 256, image: 4 };

/** What JSON has no number for is text: "NaN", "Infinity", and whole numbers beyond 2^53. */
export type Element = number | string;
export interface Preview {
  shape: number[];
  /** How many elements, along each dimension, stand behind one of `value`. */
  reduced_by: number;
  value: Element | Element[] | Element[][];
}

type Reader = (index: number) => number | bigint;

function readerOf(bytes: Buffer, type: Exclude<ChannelType, "string">): Reader {
  const view = viewOf(bytes);
  const readers: Record<typeof type, Reader> = {
    bool: (at) => view.getUint8(at),
    int8: (at) => view.getInt8(at),
    uint8: (at) => view.getUint8(at),
    int16: (at) => view.getInt16(2 * at, true),
    uint16: (at) => view.getUint16(2 * at, true),
    int32: (at) => view.getInt32(4 * at, true),
    uint32: (at) => view.getUint32(4 * at, true),
    int64: (at) => view.getBigInt64(8 * at, true),
    uint64: (at) => view.getBigUint64(8 * at, true),
    float32: (at) => view.getFloat32(4 * at, true),
    float64: (at) => view.getFloat64(8 * at, true),
  };
  return readers[type];
}

function toElement(value: number | bigint): Element {
  const exact = typeof value === "bigint" ? Number.isSafeInteger(Number(value)) : Number.isFinite(value);
  return exact ? Number(value) : String(value);
}

/** Each block gives two points, its lowest and its highest. */
function waveform(read: Reader, length: number): Omit<Preview, "shape"> {
  if (length <= MAX_POINTS) return { reduced_by: 1, value: Array.from({ length }, (_, at) => toElement(read(at))) };
  const block = 2 * Math.ceil(length / MAX_POINTS);
  const value: Element[] = [];
  for (let start = 0; start < length; start += block) {
    let [low, high] = [read(start), read(start)];
    for (let at = start; at < Math.min(length, start + block); at += Math.ceil(block / SAMPLES.waveform)) {
      const element = read(at);
      if (element < low || Number.isNaN(low)) low = element;
      if (element > high || Number.isNaN(high)) high = element;
    }
    value.push(toElement(low), toElement(high));
  }
  return { reduced_by: block / 2, value };
}

/** Each block gives its brightest pixel. */
function image(read: Reader, height: number, width: number): Omit<Preview, "shape"> {
  const block = Math.ceil(Math.max(height, width) / MAX_SIDE);
  const stride = Math.ceil(block / SAMPLES.image);
  const value: Element[][] = [];
  for (let top = 0; top < height; top += block) {
    const row: Element[] = [];
    for (let left = 0; left < width; left += block) {
      let high = read(top * width + left);
      for (let y = top; y < top + block && y < height; y += stride) {
        for (let x = left; x < left + block && x < width; x += stride) {
          const pixel = read(y * width + x);
          if (pixel > high || Number.isNaN(high)) high = pixel;
        }
      }
      row.push(toElement(high));
    }
    value.push(row);
  }
  return { reduced_by: block, value };
}

/** Throws a `FormatError` for a value that cannot be shown. With `first`, an array gives only that many elements. */
export function previewOf(frame: Buffer, channel: Channel, first?: number): Preview {
  if (Math.max(frame.length, valueBytes(channel)) > MAX_DECODED_BYTES)
    throw new FormatError(`it is larger than ${MAX_DECODED_BYTES} bytes`);
  const bytes = decodeValue(frame, channel);
  if (channel.type === "string")
    return { shape: [1], reduced_by: 1, value: String(stringValue(bytes).subarray(0, MAX_TEXT)) };
  const shape = shapeOf(channel, bytes.length);
  const read = readerOf(bytes, channel.type);
  const length = bytes.length / ELEMENT_BYTES[channel.type];
  if (length === 1) return { shape, reduced_by: 1, value: toElement(read(0)) };
  // Dimensions before the last two are stacked, as a detector's modules are.
  const width = shape.findLast((side) => side > 1) as number;
  const flat = first !== undefined || width === length;
  return { shape, ...(flat ? waveform(read, Math.min(length, first ?? length)) : image(read, length / width, width)) };
}
