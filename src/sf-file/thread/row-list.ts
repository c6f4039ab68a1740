// Rows on their way to the worker, as a list of numbers that says where they lie. An object for each row would cost
// more to post than a small row costs to write.

import type { Channel } from "../../bsread/channel.js";
import type { Timestamp } from "../../bsread/headers.js";
import { FrameIndex, type Packed } from "../../bsread/packed.js";
import type { Row } from "../write/stream-table.js";

export interface RowList {
  /** For each row its id, seconds, nanoseconds and count of pieces. For each piece its length, and if any, block and offset. */
  numbers: number[];
  blocks: ArrayBufferLike[];
}

const ROWS_AT_ONCE = 16;
const NO_BYTES = Buffer.alloc(0);
const indexes: FrameIndex[] = [];

export function addRow({ numbers, blocks }: RowList, pulseId: number, time: Timestamp | null, pieces: Packed): void {
  numbers.push(pulseId, time?.sec ?? 0, time?.ns ?? 0, pieces.length);
  for (const piece of pieces) {
    numbers.push(piece.length);
    if (piece.length === 0) continue;
    const { buffer, byteOffset } = piece;
    if (blocks[blocks.length - 1] !== buffer) blocks.push(buffer);
    numbers.push(blocks.length - 1, byteOffset);
  }
}

/** A few rows at a time, and fewer once they have `mostBytes`. They are valid until the next are asked for. */
export function* rowsIn(
  { numbers, blocks }: RowList,
  channels: readonly (Channel | null)[],
  mostBytes: number,
): Generator<{ rows: Row[]; bytes: number }> {
  for (let at = 0; at < numbers.length; ) {
    const rows: Row[] = [];
    let bytes = 0;
    while (at < numbers.length && rows.length < ROWS_AT_ONCE && bytes < mostBytes) {
      const pulseId = numbers[at++];
      const nanoseconds = BigInt(numbers[at++]) * 1_000_000_000n + BigInt(numbers[at++]);
      const pieces: Packed = [];
      for (let left = numbers[at++]; left > 0; left--) {
        const length = numbers[at++];
        pieces.push(length === 0 ? NO_BYTES : Buffer.from(blocks[numbers[at++]], numbers[at++], length));
        bytes += length;
      }
      indexes[rows.length] ??= new FrameIndex();
      const frames = indexes[rows.length];
      frames.load(pieces);
      rows.push({ pulseId, nanoseconds, channels, frames });
    }
    yield { rows, bytes };
  }
}
