// What a sealed segment is built of: lists of parts, squeezed bytes, and chunks with a checksum.
// See docs/developers/history-format.md.
import { crc32 } from "node:zlib";
import { COMPRESSIONS, type Compression } from "../../../bsread/channel.js";
import { compress, decompress } from "../../../bsread/codec.js";

const SQUEEZED_HEADER = 6;
const CRC_BYTES = 4;

export const bytesOf = (array: ArrayBufferView): Buffer =>
  Buffer.from(array.buffer, array.byteOffset, array.byteLength);

/** Puts a length before each part. */
export function listOf(parts: readonly Buffer[]): Buffer {
  const list = Buffer.allocUnsafe(parts.reduce((sum, { length }) => sum + 4 + length, 0));
  let at = 0;
  for (const part of parts) {
    list.set(part, list.writeUInt32LE(part.length, at));
    at += 4 + part.length;
  }
  return list;
}

export function partsOf(list: Buffer): Buffer[] {
  const parts: Buffer[] = [];
  for (let at = 0; at < list.length; ) {
    const end = at + 4 + list.readUInt32LE(at);
    parts.push(list.subarray(at + 4, end));
    at = end;
  }
  return parts;
}

/** Leaves the bytes as they are unless it saves a sixteenth. `width` is that of an element, for bitshuffle. */
export function squeeze(bytes: Buffer, compression: Compression, width: number): Buffer {
  const tried = bytes.length > 0 ? compress(bytes, compression, width) : bytes;
  const worth = tried.length < bytes.length - bytes.length / 16;
  const header = Buffer.of(worth ? COMPRESSIONS.indexOf(compression) : 0, width, 0, 0, 0, 0);
  header.writeUInt32LE(bytes.length, 2);
  return Buffer.concat([header, worth ? tried : bytes]);
}

/** The result is valid until the codec is next used. */
export const unsqueeze = (part: Buffer): Buffer =>
  decompress(part.subarray(SQUEEZED_HEADER), COMPRESSIONS[part[0]], part[1], { exact: part.readUInt32LE(2) });

export const squeezeNumbers = (numbers: Float64Array | Uint32Array): Buffer =>
  squeeze(bytesOf(numbers), "bitshuffle_lz4", numbers.BYTES_PER_ELEMENT);

/** For a typed array of its own. */
export const numbersOf = (part: Buffer): ArrayBuffer => new Uint8Array(unsqueeze(part)).buffer;

/** The checksum starts from the chunk's offset in the file, so that no chunk can pose as another. */
export const chunkOf = (content: Buffer, offset: number): Buffer[] => [
  bytesOf(Uint32Array.of(crc32(content, offset))),
  content,
];

export const chunkBytes = (content: Buffer): number => CRC_BYTES + content.length;

/** Null if the chunk is damaged. */
export function contentOf(chunk: Buffer, offset: number): Buffer | null {
  const content = chunk.subarray(CRC_BYTES);
  return content.length > 0 && crc32(content, offset) === chunk.readUInt32LE(0) ? content : null;
}
