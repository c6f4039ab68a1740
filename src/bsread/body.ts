// A packed message as a run of bytes, in which the history and the cluster's log store it: a count of pieces, a length
// for each (all uint32, little-endian), and the pieces. Each has its own copy of the data header, so that damage
// costs one message only. Deflated, that is cheap.
import { crc32, deflateRawSync, inflateRawSync } from "node:zlib";
import { MAX_MESSAGE_BYTES } from "./limits.js";
import { checkPacked, frameCount, type Packed } from "./packed.js";

const deflatedCopies = new WeakMap<Buffer, Buffer>();
/** By checksum, oldest first. A stream with slow channels alternates between several headers. */
const inflated = new Map<number, { from: Buffer; to: Buffer }>();
const INFLATED = { bytes: 8 * 2 ** 20, headers: 256 };
let latest: { from: Buffer; to: Buffer } | null = null;

export function deflate(frame: Buffer): Buffer {
  const bytes = deflatedCopies.get(frame) ?? Buffer.from(deflateRawSync(frame, { level: 1 }));
  deflatedCopies.set(frame, bytes);
  return bytes;
}

function inflateAnew(bytes: Buffer, key: number): { from: Buffer; to: Buffer } {
  const pair = { from: Buffer.from(bytes), to: inflateRawSync(bytes, { maxOutputLength: MAX_MESSAGE_BYTES }) };
  let kept = 0;
  for (const { to } of inflated.values()) kept += to.length;
  for (const [oldKey, { to }] of inflated) {
    if (kept <= INFLATED.bytes && inflated.size < INFLATED.headers) break;
    inflated.delete(oldKey);
    kept -= to.length;
  }
  inflated.set(key, pair);
  return pair;
}

/** The same bytes mostly give the same buffer. */
export function inflate(bytes: Buffer): Buffer {
  if (!latest?.from.equals(bytes)) {
    const key = crc32(bytes);
    const known = inflated.get(key);
    latest = known?.from.equals(bytes) ? known : inflateAnew(bytes, key);
  }
  return latest.to;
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
