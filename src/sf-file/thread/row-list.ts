// Rows on their way to the worker, as a list of numbers that says where they lie. An object for each row would cost
// more to keep and to post than a small row costs to write.
import type { Selection } from "../../bsread/channel.js";
import type { Timestamp } from "../../bsread/headers.js";
import { hold, release } from "../../bsread/memory.js";
import { FrameIndex, type Packed } from "../../bsread/packed.js";
import type { TableRow } from "../write/stream-table.js";

export interface PostedRows {
  length: number;
  bytes: number;
  /** For each row its id, seconds, nanoseconds and count of pieces, and for each piece its block, offset and length. */
  numbers: Float64Array;
  blocks: ArrayBufferLike[];
}

const ROWS_AT_ONCE = 64;
const NO_BYTES = Buffer.alloc(0);
const indexes: FrameIndex[] = [];

export class RowList {
  length = 0;
  bytes = 0;
  private numbers: number[] = [];
  private readonly blocks: ArrayBufferLike[] = [];
  /** One piece in each block, by which that is held. */
  private readonly held: Buffer[] = [];

  /** Takes over the message, and returns its size. The worker needs no data header, which may be larger than the row. */
  add(pulseId: number, time: Timestamp | null, packed: Packed): number {
    const { numbers, blocks, bytes } = this;
    numbers.push(pulseId, time?.sec ?? 0, time?.ns ?? 0, packed.length - 1);
    for (let at = 0; at < packed.length; at += at === 0 ? 2 : 1) {
      const piece = packed[at];
      const { buffer } = piece;
      if (blocks.length === 0 || blocks[blocks.length - 1] !== buffer) {
        blocks.push(buffer);
        this.held.push(piece);
        hold([piece]);
      }
      numbers.push(blocks.length - 1, piece.byteOffset, piece.length);
      this.bytes += piece.length;
    }
    release(packed);
    this.length++;
    return this.bytes - bytes;
  }

  /** No row is added after this. */
  end(): PostedRows {
    const { length, bytes, numbers, blocks } = this;
    this.numbers = [];
    return { length, bytes, numbers: new Float64Array(numbers), blocks };
  }

  release(): void {
    release(this.held);
  }
}

/** A few rows at a time. They are valid until the next are asked for. */
export function* rowsIn({ numbers, blocks }: PostedRows, channels: Selection): Generator<TableRow[]> {
  const memory = blocks.map((block) => Buffer.from(block));
  for (let at = 0; at < numbers.length; ) {
    const rows: TableRow[] = [];
    while (at < numbers.length && rows.length < ROWS_AT_ONCE) {
      const pulseId = numbers[at];
      const nanoseconds = BigInt(numbers[at + 1]) * 1_000_000_000n + BigInt(numbers[at + 2]);
      const end = at + 4 + 3 * numbers[at + 3];
      const pieces: Packed = [memory[numbers[at + 4]], NO_BYTES];
      for (let piece = at + 7; piece < end; piece += 3)
        pieces.push(memory[numbers[piece]].subarray(numbers[piece + 1], numbers[piece + 1] + numbers[piece + 2]));
      indexes[rows.length] ??= new FrameIndex();
      const frames = indexes[rows.length];
      frames.load(pieces, numbers[at + 5]);
      rows.push({ pulseId, nanoseconds, channels, frames });
      at = end;
    }
    yield rows;
  }
}
