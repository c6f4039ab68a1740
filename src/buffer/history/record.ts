// One message on disk: a header, which is also its entry in the index, and a body.
// See docs/developers/history-format.md.
import { crc32 } from "node:zlib";
import { decodePacked, encodeBody, inflate } from "../../bsread/body.js";
import { packedBytes } from "../../bsread/packed.js";
import type { Entry, Mark } from "../entry.js";

export const MAGIC = Buffer.from("SFH1");
export const HEADER_BYTES = 80;

const NUMBERS = ["seq", "boot", "malformed", "arrival", "pulseId"] as const;
const DEFLATED = 1;
/** A record with large frames ends with the checksum of its front: what comes before them. */
export const FRONT_CRC_BYTES = 4;
/** Stands for a large frame that was not read. */
export const UNREAD = Buffer.alloc(0);

export type RecordHeader = Mark & {
  offset: number;
  bodyBytes: number;
  bodyCrc: number;
  flags: number;
};

export const endOf = (header: RecordHeader): number => header.offset + HEADER_BYTES + header.bodyBytes;

const crcOf = (pieces: readonly Buffer[], start: number): number =>
  pieces.reduce((crc, piece) => crc32(piece, crc), start);

/** The pieces to write at `offset` of a segment. The first is the header. */
export function encodeRecord(entry: Entry, offset: number): { header: RecordHeader; pieces: Buffer[] } {
  const { seq, boot, malformed, arrival, pulseId, packed } = entry;
  const { body, deflated } = encodeBody(packed);
  const flags = deflated ? DEFLATED : 0;
  const large = body.splice(body.length - Math.max(0, packed.length - 2));
  const frontCrc = crcOf(body, 0);
  if (large.length > 0) large.push(Buffer.from(Uint32Array.of(frontCrc).buffer));
  body.push(...large);
  const [bodyBytes, bodyCrc] = [packedBytes(body), crcOf(large, frontCrc)];
  // Headers stay in memory by the thousand. One that is made with a spread takes several times the room.
  const header = { offset, bodyBytes, bodyCrc, flags, seq, boot, malformed, arrival, pulseId };
  const bytes = Buffer.alloc(HEADER_BYTES);
  MAGIC.copy(bytes);
  for (const [index, value] of [offset, bodyBytes, bodyCrc, flags].entries()) bytes.writeUInt32LE(value, 8 + 4 * index);
  for (const [index, name] of NUMBERS.entries()) bytes.writeDoubleLE(header[name], 24 + 8 * index);
  // Release 0.1.0 searches by these two fields: where the epoch began, and its highest id so far.
  bytes.writeDoubleLE(boot, 64);
  bytes.writeDoubleLE(pulseId, 72);
  bytes.writeUInt32LE(crc32(bytes.subarray(8)), 4);
  return { header, pieces: [bytes, ...body] };
}

/** Null unless a sound header lies at `at`. */
export function decodeHeader(bytes: Buffer, at: number): RecordHeader | null {
  if (at + HEADER_BYTES > bytes.length || bytes.readUInt32LE(at) !== MAGIC.readUInt32LE(0)) return null;
  if (crc32(bytes.subarray(at + 8, at + HEADER_BYTES)) !== bytes.readUInt32LE(at + 4)) return null;
  const word = (index: number): number => bytes.readUInt32LE(at + 8 + 4 * index);
  const number = (index: number): number => bytes.readDoubleLE(at + 24 + 8 * index);
  return {
    offset: word(0),
    bodyBytes: word(1),
    bodyCrc: word(2),
    flags: word(3),
    seq: number(0),
    boot: number(1),
    malformed: number(2),
    arrival: number(3),
    pulseId: number(4),
  };
}

/** From a record's first bytes, its size without its large frames. Null if they do not reach far enough to tell. */
export function smallBytesOf(record: Buffer): number | null {
  const body = record.subarray(HEADER_BYTES);
  const table = body.length < 12 ? Number.POSITIVE_INFINITY : 4 + 4 * body.readUInt32LE(0);
  if (table + 4 > body.length) return null;
  // The second of only two frames is an array, not a data header.
  return HEADER_BYTES + table + body.readUInt32LE(4) + (body.readUInt32LE(table) > 2 ? body.readUInt32LE(8) : 0);
}

/**
 * From the first bytes of a body and its last four. Its large frames come as `UNREAD`.
 * Null if it has no checksum of its front, if that is damaged, or if `body` does not reach to its end.
 */
export function decodeFront(header: RecordHeader, body: Buffer, last: Buffer): Entry | null {
  const count = body.length < 12 ? 0 : body.readUInt32LE(0);
  if (count < 3 || last.length < FRONT_CRC_BYTES) return null;
  const headAt = 4 + 4 * count;
  const secondAt = headAt + body.readUInt32LE(4);
  const end = secondAt + body.readUInt32LE(8);
  if (end > body.length || crc32(body.subarray(0, end)) !== last.readUInt32LE(0)) return null;
  const second = body.subarray(secondAt, end);
  const pieces = [body.subarray(headAt, secondAt), header.flags === DEFLATED ? inflate(second) : second];
  return { ...header, packed: [...pieces, ...Array<Buffer>(count - 2).fill(UNREAD)] };
}

/** Null if the body is damaged. */
export function decodeBody(header: RecordHeader, body: Buffer): Entry | null {
  if (body.length !== header.bodyBytes || crc32(body) !== header.bodyCrc) return null;
  const packed = decodePacked(body, header.flags === DEFLATED);
  return packed && { ...header, packed };
}
