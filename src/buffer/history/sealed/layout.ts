// Where things lie in a sealed segment: its table of blocks, and the head of each block.
// See docs/developers/history-format.md.
import { COMPRESSIONS, type Compression } from "../../../bsread/channel.js";
import { bytesOf, listOf, numbersOf, partsOf, squeezeNumbers } from "./parts.js";

export const BLOCK_ROWS = 1024;
export const MAX_BLOCKS = 63;
/** The table is a chunk of this size, at the start of the file and again at its end. */
export const TABLE_BYTES = 2048;
const MAGIC = "SFC2";
const ENTRY_BYTES = 32;
const DIGEST_BYTES = 32;

/** A block's chunks, after its head. Each channel's has its value frames and its timestamp frames. */
export const DATA_HEADERS = 0;
const MAIN_HEADERS = 1;
const FIRST_CHANNEL = 2;

/** By a channel's position in the data header. The two headers are frames 0 and 1. */
export const chunkOfChannel = (position: number): number => FIRST_CHANNEL + position;
export const valueFrameOf = (position: number): number => 2 + 2 * position;
export const timestampFrameOf = (position: number): number => valueFrameOf(position) + 1;
export const firstFrameOf = (chunk: number): number =>
  chunk === MAIN_HEADERS ? 0 : valueFrameOf(chunk - FIRST_CHANNEL);

export interface BlockPlace {
  firstSeq: number;
  lastSeq: number;
  offset: number;
  headBytes: number;
}

export function encodeTable(blocks: readonly BlockPlace[]): Buffer {
  const table = Buffer.alloc(TABLE_BYTES - 4);
  table.write(MAGIC);
  table.writeUInt32LE(blocks.length, 4);
  const numbers = blocks.flatMap(({ firstSeq, lastSeq, offset, headBytes }) => [firstSeq, lastSeq, offset, headBytes]);
  bytesOf(Float64Array.from(numbers)).copy(table, 8);
  return table;
}

export function decodeTable(table: Buffer): BlockPlace[] | null {
  if (table.toString("latin1", 0, 4) !== MAGIC) return null;
  return Array.from({ length: table.readUInt32LE(4) }, (_, block) => {
    const number = (index: number): number => table.readDoubleLE(8 + ENTRY_BYTES * block + 8 * index);
    return { firstSeq: number(0), lastSeq: number(1), offset: number(2), headBytes: number(3) };
  });
}

export const NUMBERS = ["seq", "boot", "malformed", "arrival", "pulseId", "sec", "ns"] as const;
/** `header` is an index into `headers`, and `frames` is the message's number of frames. */
const WORDS = ["checksum", "header", "frames"] as const;

/** A second frame, which in a bsread message is the data header. */
export interface HeaderKey {
  digest: string;
  /** Null if its messages are not bsread. */
  compression: Compression | null;
}

export type Head = Record<(typeof NUMBERS)[number], Float64Array> &
  Record<(typeof WORDS)[number], Uint32Array> & {
    headers: HeaderKey[];
    /** Chunk n lies from `chunks[n]` to `chunks[n + 1]`, counted from the end of the head. */
    chunks: Uint32Array;
  };

export const encodeHead = (head: Head): Buffer =>
  listOf([
    ...[...NUMBERS, ...WORDS].map((key) => squeezeNumbers(head[key])),
    bytesOf(head.chunks),
    ...head.headers.map(({ digest, compression }) =>
      Buffer.concat([Buffer.from(digest, "base64"), Buffer.of(compression ? COMPRESSIONS.indexOf(compression) : 255)]),
    ),
  ]);

export function decodeHead(content: Buffer): Head {
  const [seq, boot, malformed, arrival, pulseId, sec, ns, checksum, header, frames, chunks, ...keys] = partsOf(content);
  const numbers = (part: Buffer): Float64Array => new Float64Array(numbersOf(part));
  const words = (part: Buffer): Uint32Array => new Uint32Array(numbersOf(part));
  return {
    seq: numbers(seq),
    boot: numbers(boot),
    malformed: numbers(malformed),
    arrival: numbers(arrival),
    pulseId: numbers(pulseId),
    sec: numbers(sec),
    ns: numbers(ns),
    checksum: words(checksum),
    header: words(header),
    frames: words(frames),
    chunks: new Uint32Array(new Uint8Array(chunks).buffer),
    headers: keys.map((key) => ({
      digest: key.toString("base64", 0, DIGEST_BYTES),
      compression: COMPRESSIONS[key[DIGEST_BYTES]] ?? null,
    })),
  };
}
