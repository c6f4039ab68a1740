// A packed message as a run of bytes, in which the history and the cluster's log store it: a count of pieces, a length
// for each (all uint32, little-endian), and the pieces. Each has its own copy of the data header, so that damage
// costs one message only. Deflated, that is cheap.
import { deflateRawSync, inflateRawSync } from "node:zlib";
import { MAX_MESSAGE_BYTES } from "./limits.js";
import { checkPacked, frameCount, type Packed } from "./packed.js";

const deflatedCopies = new WeakMap<Buffer, Buffer>();
let inflated: { from: Buffer; to: Buffer } | null = null;

function deflate(frame: Buffer): Buffer {
  const bytes = deflatedCopies.get(frame) ?? Buffer.from(deflateRawSync(frame, { level: 1 }));
  deflatedCopies.set(frame, bytes);
  return bytes;
}

function inflate(bytes: Buffer): Buffer {
  if (!inflated?.from.equals(bytes))
    inflated = { from: Buffer.from(bytes), to: inflateRawSync(bytes, { maxOutputLength: MAX_MESSAGE_BYTES }) };
  return inflated.to;
}

export function encodeBody(packed: Packed): { body: Buffer[]; deflated: boolean } {
  // The second of only two frames is an array, not a data header.
  const deflated = frameCount(packed) > 2 && packed[1].length > 1024;
  const stored = deflated ? packed.with(1, deflate(packed[1])) : packed;
  const table = Buffer.from(Uint32Array.of(stored.length, ...stored.map(({ length }) => length)).buffer);
  return { body: [table, ...stored].filter(({ length }) => length > 0), deflated };
}

/** Null if it is damaged. */
export function decodePacked(body: Buffer, deflated: boolean): Packed | null {
  try {
    const count = body.readUInt32LE(0);
    const packed: Packed = [];
    for (let piece = 0, at = 4 + 4 * count; piece < count; at += packed[piece++].length) {
      packed.push(body.subarray(at, at + body.readUInt32LE(4 + 4 * piece)));
    }
    if (deflated) packed[1] = inflate(packed[1]);
    checkPacked(packed);
    return packed;
  } catch {
    return null;
  }
}
