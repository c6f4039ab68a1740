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

/** Decodes a value. It may overwrite `frame`, and the result is valid until the codec is next used. */
export function decodeValue(frame: Buffer, channel: Channel): Buffer {
  if (channel.fault) throw new FormatError(channel.fault);
  const width = ELEMENT_BYTES[channel.type];
  const expected = channel.type === "string" ? { most: MAX_VALUE_BYTES } : { exact: valueBytes(channel) };
  const bytes = decompress(frame, channel.compression, width, expected);
  return channel.bigEndian ? swapBytes(bytes, width) : bytes;
}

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
