// The packed message: the form in which a multipart message is held, replayed and stored.
//
// Piece 0 holds a frame count, a length for each frame (all uint32, little-endian) and the bytes of the small
// frames. The second frame, which most messages share, and each large frame stay pieces of their own; the
// top bit of their length says so.
import { crc32 } from "node:zlib";
import { FormatError } from "./channel.js";
import { MAX_CHANNELS, MAX_MESSAGE_BYTES } from "./limits.js";

export type Packed = Buffer[];

export const OWN_PIECE = 2 ** 31;
export const LARGE_FRAME = 64 * 1024;
export const MAX_FRAMES = 2 * MAX_CHANNELS + 4;

export const hasOwnPiece = (index: number, length: number): boolean =>
  index === 1 || (index > 1 && length >= LARGE_FRAME);

export function pack(frames: readonly Buffer[]): Packed {
  if (frames.length > MAX_FRAMES) throw new FormatError(`more than ${MAX_CHANNELS} channels`);
  let at = 4 + 4 * frames.length;
  let inline = 0;
  let total = 0;
  for (let index = 0; index < frames.length; index++) {
    const length = frames[index].length;
    total += length;
    if (!hasOwnPiece(index, length)) inline += length;
  }
  if (total > MAX_MESSAGE_BYTES) throw new FormatError(`the message is larger than ${MAX_MESSAGE_BYTES} bytes`);
  const head = Buffer.allocUnsafe(at + inline);
  const table = viewOf(head);
  const packed: Packed = [head];
  table.setUint32(0, frames.length, true);
  for (let index = 0; index < frames.length; index++) {
    const frame = frames[index];
    const own = hasOwnPiece(index, frame.length);
    table.setUint32(4 + 4 * index, own ? frame.length + OWN_PIECE : frame.length, true);
    if (own) {
      packed.push(frame);
    } else {
      head.set(frame, at);
      at += frame.length;
    }
  }
  return packed;
}

export const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
export const frameCount = (packed: Packed): number => packed[0].readUInt32LE(0);
export const frameLength = (packed: Packed, index: number): number =>
  packed[0].readUInt32LE(4 + 4 * index) & ~OWN_PIECE;
export const packedBytes = (packed: Packed): number => packed.reduce((sum, piece) => sum + piece.length, 0);

export function firstFrame(packed: Packed): Buffer {
  const start = 4 + 4 * frameCount(packed);
  return packed[0].subarray(start, start + frameLength(packed, 0));
}

/** The frames as they were sent, as views of the packed message. */
export function unpack(packed: Packed): Buffer[] {
  const frames: Buffer[] = [];
  const count = frameCount(packed);
  let at = 4 + 4 * count;
  let piece = 1;
  for (let index = 0; index < count; index++) {
    const length = packed[0].readUInt32LE(4 + 4 * index);
    frames.push(length >= OWN_PIECE ? packed[piece++] : packed[0].subarray(at, at + length));
    if (length < OWN_PIECE) at += length;
  }
  return frames;
}

/** Throws unless the pieces agree with their frame table. For pieces that come from outside the process. */
export function checkPacked(packed: Packed): void {
  const count = packed.length > 0 && packed[0].length >= 4 ? frameCount(packed) : 0;
  let inline = 4 + 4 * count;
  let sound = count > 0 && count <= MAX_FRAMES && inline <= packed[0].length;
  let piece = 1;
  if (sound) {
    const table = viewOf(packed[0]);
    for (let index = 0; index < count; index++) {
      const entry = table.getInt32(4 + 4 * index, true);
      // Nearly all frames are small, and a message may have thousands.
      if (entry >>> 16 === 0 && index !== 1) inline += entry;
      else if (entry >= 0) {
        inline += entry;
        sound &&= !hasOwnPiece(index, entry);
      } else sound &&= hasOwnPiece(index, entry & ~OWN_PIECE) && packed[piece++]?.length === (entry & ~OWN_PIECE);
    }
  }
  if (!sound || piece !== packed.length || inline !== packed[0].length) {
    throw new FormatError("the packed message disagrees with its frame table");
  }
}

/** A message's size without its data header, which it shares with others. An array has none. */
export const ownBytes = (packed: Packed): number =>
  packedBytes(packed) - (packed[1]?.length > 0 && frameCount(packed) > 2 ? packed[1].length : 0);

const headerChecksums = new WeakMap<Buffer, number>();

/** By this, twins' messages are compared. It is the CRC-32 of piece 1, and then of the other pieces in their order. */
export function checksumOf([head, header, ...large]: Packed): number {
  const start = headerChecksums.get(header) ?? (header.length > 0 ? crc32(header) : 0);
  headerChecksums.set(header, start);
  return [head, ...large].reduce((sum, piece) => crc32(piece, sum), start);
}

/** Where the frames of a packed message lie. One instance serves message after message, allocating little. */
export class FrameIndex {
  /** The first piece, which holds all small frames. */
  bytes: Buffer = Buffer.alloc(0);
  view: DataView = viewOf(this.bytes);
  /** For a small frame, its offset in `bytes`. For another, the number of its piece. */
  starts = new Uint32Array(0);
  lengths = new Uint32Array(0);
  private packed: Packed = [];

  /** The first piece may hold several messages, of which this one begins at `start`. */
  load(packed: Packed, start = 0): void {
    this.packed = packed;
    if (this.bytes !== packed[0]) this.view = viewOf(packed[0]);
    this.bytes = packed[0];
    const count = this.view.getUint32(start, true);
    // Arrays of the largest size would each begin a page, and so compete for the same lines of the processor's cache.
    if (this.lengths.length <= count) [this.starts, this.lengths] = [0, 1].map(() => new Uint32Array(2 * count + 1));
    const { view, starts, lengths } = this;
    let inline = start + 4 + 4 * count;
    let piece = 1;
    for (let index = 0; index < count; index++) {
      const entry = view.getInt32(start + 4 + 4 * index, true);
      lengths[index] = entry & ~OWN_PIECE;
      starts[index] = entry >= 0 ? inline : piece++;
      if (entry >= 0) inline += entry;
    }
    // Senders may leave the last timestamp out.
    lengths[count] = 0;
  }

  frame(index: number): Buffer {
    const [start, length] = [this.starts[index], this.lengths[index]];
    return hasOwnPiece(index, length) ? this.packed[start] : this.bytes.subarray(start, start + length);
  }
}
