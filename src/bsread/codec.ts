// The lz4 and bitshuffle_lz4 framings of bsread, around the WebAssembly codec in wasm/.
// Every result is a view of the codec's memory, valid until the next call.
import { readFileSync } from "node:fs";
import { type Compression, FormatError } from "./channel.js";

interface Codec {
  memory: WebAssembly.Memory;
  heapBase(): number;
  lz4Encode(from: number, size: number, to: number): number;
  lz4Decode(from: number, length: number, to: number, size: number): number;
  blocksEncode(from: number, size: number, to: number, width: number, block: number, scratch: number): number;
  blocksDecode(from: number, to: number, size: number, width: number, block: number, scratch: number): number;
}

const binary = readFileSync(new URL("./codec.wasm", import.meta.url));
const codec = new WebAssembly.Instance(new WebAssembly.Module(binary)).exports as unknown as Codec;
let heap = Buffer.from(codec.memory.buffer);

const PADDING = 256;
const BLOCK_BYTES = 8192;
const BITSHUFFLE_HEADER = 12;
/** LZ4 cannot expand further, so a larger claim is refused before memory is set aside for it. */
const MAX_RATIO = 255;

/** Copies the input into the codec's memory, and sets room aside for the output and the scratch blocks. */
function stage(input: Uint8Array, outputBytes: number, block = 0): { from: number; to: number; scratch: number } {
  const after = (start: number, bytes: number): number => Math.ceil((start + bytes + PADDING) / 64) * 64;
  const from = codec.heapBase();
  const to = after(from, input.length);
  const scratch = after(to, outputBytes);
  const missing = after(scratch, 3 * (block + PADDING)) - heap.length;
  // Growing detaches the old memory, and the input may be an earlier result that lives there.
  const bytes = missing > 0 && input.buffer === heap.buffer ? Buffer.from(input) : input;
  if (missing > 0) {
    codec.memory.grow(Math.ceil(missing / 65536));
    heap = Buffer.from(codec.memory.buffer);
  }
  heap.set(bytes, from);
  return { from, to, scratch };
}

/** How large a decoded value may be: `exact` for numbers, anything up to `most` for text. */
export type Expected = { exact: number } | { most: number };

function allows(expected: Expected, size: number, frame: Buffer): boolean {
  if (size > frame.length * MAX_RATIO) return false;
  return "exact" in expected ? size === expected.exact : size <= expected.most;
}

const pastLimit = (size: number, most: number): string =>
  `${size} bytes when decoded, where at most ${most} are allowed`;

/** Names the limit if the frame may well have one of these sizes, and only the limit stands against it. */
function sizeError(sizes: number[], expected: Expected, frame: Buffer, otherwise: string): FormatError {
  const most = "most" in expected ? expected.most : Number.POSITIVE_INFINITY;
  const size = sizes.find((each) => each > most && each <= frame.length * MAX_RATIO);
  return new FormatError(size ? pastLimit(size, most) : otherwise);
}

function decodeLz4(frame: Buffer, expected: Expected): Buffer {
  if (frame.length < 5) throw new FormatError("the lz4 frame is cut short");
  // Senders disagree on the byte order of the size. Only the right one decodes exactly.
  const declared = [frame.readUInt32BE(0), frame.readUInt32LE(0)];
  const sizes = declared.filter((size) => allows(expected, size, frame));
  for (const size of sizes.sort((a, b) => a - b)) {
    const { from, to } = stage(frame, size);
    if (codec.lz4Decode(from + 4, frame.length - 4, to, size)) return heap.subarray(to, to + size);
  }
  const fault = sizes.length > 0 ? "the lz4 block is damaged" : "the lz4 frame declares the wrong size";
  throw sizeError(declared, expected, frame, fault);
}

/** Walks the block lengths of a bitshuffle_lz4 frame without decoding. Throws unless they add up exactly. */
export function checkBitshuffle(frame: Buffer, width: number, expected: Expected): { size: number; block: number } {
  if (frame.length < BITSHUFFLE_HEADER) throw new FormatError("the bitshuffle_lz4 frame is cut short");
  const size = frame.readUInt32BE(0) * 2 ** 32 + frame.readUInt32BE(4);
  if (!allows(expected, size, frame))
    throw sizeError([size], expected, frame, "the bitshuffle_lz4 frame declares the wrong size");
  const block = frame.readUInt32BE(8) || BLOCK_BYTES;
  if (block % (8 * width) !== 0) throw new FormatError("the bitshuffle_lz4 block size is no multiple of 8 elements");
  const raw = size % (8 * width);
  let at = BITSHUFFLE_HEADER;
  let left = size - raw;
  for (; left > 0 && at + 4 <= frame.length; left -= block) at += 4 + frame.readUInt32BE(at);
  if (left > 0 || at + raw !== frame.length) throw new FormatError("the bitshuffle_lz4 blocks do not fill the frame");
  return { size, block: Math.min(block, size - raw) };
}

function decodeBitshuffle(frame: Buffer, width: number, expected: Expected): Buffer {
  const { size, block } = checkBitshuffle(frame, width, expected);
  const { from, to, scratch } = stage(frame, size, block);
  if (!codec.blocksDecode(from + BITSHUFFLE_HEADER, to, size, width, block, scratch)) {
    throw new FormatError("a bitshuffle_lz4 block is damaged");
  }
  return heap.subarray(to, to + size);
}

/** Decodes a frame of elements `width` bytes wide. An uncompressed frame is returned as it is. */
export function decompress(frame: Buffer, compression: Compression, width: number, expected: Expected): Buffer {
  if (compression === "lz4") return decodeLz4(frame, expected);
  if (compression === "bitshuffle_lz4") return decodeBitshuffle(frame, width, expected);
  if (allows(expected, frame.length, frame)) return frame;
  if ("most" in expected) throw new FormatError(pastLimit(frame.length, expected.most));
  throw new FormatError(`${frame.length} bytes where ${expected.exact} were expected`);
}

/** Encodes a frame. The lz4 size is little-endian, the only order that PSI's Python reader takes. */
export function compress(bytes: Buffer, compression: Compression, width: number): Buffer {
  if (compression === "none") return bytes;
  const size = bytes.length;
  const { from, to, scratch } = stage(bytes, size + Math.ceil(size / 100) + 64, BLOCK_BYTES);
  if (compression === "lz4") {
    heap.writeUInt32LE(size, to);
    return heap.subarray(to, to + 4 + codec.lz4Encode(from, size, to + 4));
  }
  heap.writeBigUInt64BE(BigInt(size), to);
  heap.writeUInt32BE(BLOCK_BYTES, to + 8);
  const length = codec.blocksEncode(from, size, to + BITSHUFFLE_HEADER, width, BLOCK_BYTES, scratch);
  return heap.subarray(to, to + BITSHUFFLE_HEADER + length);
}
