// A value frame and its timestamp frame, as little-endian bytes.
import { type Channel, ELEMENT_BYTES, FormatError, valueBytes } from "./channel.js";
import { decompress } from "./codec.js";
import { MAX_VALUE_BYTES } from "./limits.js";

export const TIMESTAMP_BYTES = 16;

/** Reverses the bytes of each element, in place. */
export function swapBytes(bytes: Buffer, width: number): Buffer {
  if (width === 2) return bytes.swap16();
  if (width === 4) return bytes.swap32();
  return width === 8 ? bytes.swap64() : bytes;
}

function widenHalves(bytes: Buffer): Buffer {
  const floats = Float32Array.from({ length: bytes.length / 2 }, (_, index) => {
    const bits = bytes.readUInt16LE(2 * index);
    const [sign, exponent, fraction] = [bits >> 15 ? -1 : 1, (bits >> 10) & 31, bits & 1023];
    if (exponent === 31) return fraction === 0 ? sign * Number.POSITIVE_INFINITY : Number.NaN;
    return sign * (exponent === 0 ? fraction * 2 ** -24 : (1024 + fraction) * 2 ** (exponent - 25));
  });
  return Buffer.from(floats.buffer);
}

/** Decodes a value, and leaves its frame as it is. The result is valid until the codec is next used. */
export function decodeValue(frame: Buffer, channel: Channel): Buffer {
  if (channel.fault) throw new FormatError(channel.fault);
  const width = channel.half ? 2 : ELEMENT_BYTES[channel.type];
  const exact = valueBytes(channel) / (channel.half ? 2 : 1);
  const expected = channel.type === "string" || channel.anyLength ? { most: MAX_VALUE_BYTES } : { exact };
  let bytes = decompress(frame, channel.compression, width, expected);
  if (channel.anyLength && (bytes.length === 0 || bytes.length % width !== 0)) {
    throw new FormatError(`${bytes.length} bytes where ${width} were expected`);
  }
  if (channel.bigEndian && width > 1) bytes = swapBytes(bytes === frame ? Buffer.from(frame) : bytes, width);
  return channel.half ? widenHalves(bytes) : bytes;
}

/** The shape of a value that has this many bytes once it is decoded. */
export const shapeOf = (channel: Channel, bytes: number): number[] =>
  channel.anyLength ? [bytes / ELEMENT_BYTES[channel.type]] : channel.shape;

const WORD = 2 ** 32;

/**
 * Converts the timestamp frame at `at` to one little-endian int64 of nanoseconds, exactly and without BigInt.
 * A time that does not fit is left unwritten.
 */
export function copyTimestamp(from: DataView, at: number, bigEndian: boolean, to: DataView, target: number): void {
  const little = !bigEndian;
  const lowWord = bigEndian ? 4 : 0;
  if (from.getUint32(at + 4 - lowWord) !== 0 || from.getUint32(at + 12 - lowWord) !== 0) return;
  const seconds = from.getUint32(at + lowWord, little);
  const low = (Math.imul(seconds, 1e9) >>> 0) + from.getUint32(at + 8 + lowWord, little);
  // The product is off by far less than a word, so rounding recovers its exact upper half.
  const high = Math.round((seconds * 1e9 - (Math.imul(seconds, 1e9) >>> 0)) / WORD);
  to.setUint32(target, low, true);
  to.setUint32(target + 4, low >= WORD ? high + 1 : high, true);
}
