// Puts whole messages together again from a block's columns.
import { inflate } from "../../../bsread/body.js";
import { copyInto, hold, MessageMemory, release } from "../../../bsread/memory.js";
import { LARGE_FRAME, OWN_PIECE, viewOf } from "../../../bsread/packed.js";
import type { Entry } from "../../entry.js";
import type { Block } from "./block.js";
import type { StoredColumn } from "./column.js";
import { bytesOf } from "./parts.js";

/** Messages are built in memory of this one size, unless one is larger, so that it can be used again. */
const BATCH_BYTES = 2 ** 20;
const MAX_BATCH = 256;

const memory = new MessageMemory();

/** What all rows of a block have in common. */
interface Shape {
  /** By frame, without the second. */
  columns: [number, StoredColumn][];
  /** The frame table, right for the columns whose frames are all small and of one length. */
  table: Buffer;
  evenBytes: number;
  others: [number, StoredColumn][];
}

const shapes = new WeakMap<Block, Shape>();

function shapeOf(block: Block): Shape {
  const known = shapes.get(block);
  if (known) return known;
  const columns = [...block.columns].sort(([a], [b]) => a - b);
  const table = new Uint32Array(2 + columns.length);
  const shape: Shape = { columns, table: bytesOf(table), evenBytes: 0, others: [] };
  for (const [frame, column] of columns) {
    if (column.width < 0 || column.width >= LARGE_FRAME) shape.others.push([frame, column]);
    else shape.evenBytes += table[1 + frame] = column.width;
  }
  shapes.set(block, shape);
  return shape;
}

/** The main header is never a piece of its own. */
const largeFrom = (frame: number): number => (frame === 0 ? OWN_PIECE : LARGE_FRAME);

/** The size of the first piece, and of the whole message without its data header. */
function sizesOf({ evenBytes, others }: Shape, frames: number, row: number): { small: number; all: number } {
  let small = 4 + 4 * frames + evenBytes;
  let large = 0;
  for (const [frame, column] of others) {
    const length = column.lengthAt(row);
    if (length < largeFrom(frame)) small += length;
    else large += length;
  }
  return { small, all: small + large };
}

/** The messages from row `from` on, to about `bytes`, held for the caller. All columns have been loaded. */
export function rebuild(block: Block, from: number, bytes: number): Entry[] {
  const { head } = block;
  const shape = shapeOf(block);
  const sizes: ReturnType<typeof sizesOf>[] = [];
  let total = 0;
  for (let row = from, end = block.endOfRun(from, MAX_BATCH); row < end; row++) {
    const size = sizesOf(shape, head.frames[row], row);
    if (row > from && total + size.all > Math.min(bytes, BATCH_BYTES)) break;
    sizes.push(size);
    total += size.all;
  }
  const room = memory.allocateAlone(Math.max(total, BATCH_BYTES));
  const view = viewOf(room);
  const cursors = new Int32Array(sizes.length);
  let at = 0;
  const entries = sizes.map(({ small }, index): Entry => {
    const row = from + index;
    const start = at;
    const frames = head.frames[row];
    const header = inflate((block.headers as Buffer[])[head.header[row]]);
    const packed = [room.subarray(start, start + small), header];
    copyInto(room, start, shape.table.subarray(0, 4 + 4 * frames));
    view.setUint32(start, frames, true);
    view.setUint32(start + 8, header.length + OWN_PIECE, true);
    cursors[index] = start + 4 + 4 * frames;
    at += small;
    for (const [frame, column] of shape.others) {
      if (frame >= frames) break;
      const length = column.lengthAt(row);
      const own = length >= largeFrom(frame);
      view.setUint32(start + 4 + 4 * frame, own ? length + OWN_PIECE : length, true);
      if (!own) continue;
      column.copy(row, row + 1, room, at);
      packed.push(room.subarray(at, at + length));
      at += length;
    }
    hold(packed);
    return { ...block.markAt(row), packed };
  });
  for (const [frame, column] of shape.columns) column.scatter(from, cursors, room, view, largeFrom(frame));
  release([room]);
  return entries;
}
