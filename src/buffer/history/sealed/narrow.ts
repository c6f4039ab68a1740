// Makes a slice straight from a block's columns, reading only those that are picked.
import { inflate } from "../../../bsread/body.js";
import { type ColumnPlan, type Listing, type Listings, planColumns } from "../../../bsread/listing.js";
import type { Slice } from "../../../bsread/slice.js";
import { firstIndex } from "../../../system/search.js";
import { turnTaker } from "../../../system/signal.js";
import type { SliceRequest } from "../store.js";
import type { Block, BlockFile } from "./block.js";
import { framesOf, type Stretch } from "./column.js";
import { chunkOfChannel, DATA_HEADERS, timestampFrameOf, valueFrameOf } from "./layout.js";

/** Null if a row has no data header that can be read. */
async function listingsOf(
  block: Block,
  file: BlockFile,
  indexes: Uint32Array,
  listings: Listings,
): Promise<Listing[] | null> {
  const takeTurn = turnTaker();
  const byIndex: Listing[] = [];
  const rows: Listing[] = [];
  for (let row = 0; row < indexes.length; row++) {
    const index = indexes[row];
    if (!byIndex[index]) {
      const { digest, compression } = block.head.headers[index];
      if (!compression) return null;
      await takeTurn();
      if (!listings.has(digest, compression) && !(await block.load(file, [DATA_HEADERS]))) return null;
      const listing = listings.of(digest, compression, () => inflate((block.headers as Buffer[])[index]));
      if (!listing) return null;
      byIndex[index] = listing;
    }
    rows.push(byIndex[index]);
  }
  return rows;
}

/** Where a channel's frames lie, for the rows from `from` up to `to`. */
function stretchesOf(
  block: Block,
  { definitions }: ColumnPlan,
  frameOf: typeof valueFrameOf,
  from: number,
  to: number,
): Stretch[] {
  const stretches: Stretch[] = [];
  for (const [index, { row, position }] of definitions.entries()) {
    if (from + row >= to) break;
    const column = (position >= 0 && block.columns.get(frameOf(position))) || null;
    const end = Math.min(to, from + (definitions[index + 1]?.row ?? to));
    const last = stretches.at(-1);
    if (last?.column === column) last.to = end;
    else stretches.push({ from: from + row, to: end, column });
  }
  return stretches;
}

/** Null if the rows from `from` on cannot be read in this way. They may still be readable as whole messages. */
export async function narrow(
  block: Block,
  file: BlockFile,
  from: number,
  { picks, limits, slicer }: SliceRequest,
): Promise<Slice | null> {
  const { head } = block;
  const end = block.endOfRun(from, Math.max(1, limits.rows));
  const rows = await listingsOf(block, file, head.header.subarray(from, end), slicer.listings);
  if (!rows) return null;
  let { names, plans } = planColumns(rows, picks);
  const positions = new Set(plans.flatMap(({ definitions }) => definitions.map(({ position }) => position)));
  positions.delete(-1);
  const chunks = Array.from(positions, chunkOfChannel)
    .filter((chunk) => chunk < head.chunks.length - 1)
    .sort((a, b) => a - b);
  if (!(await block.load(file, chunks))) return null;

  const kinds = limits.timestamps ? [valueFrameOf, timestampFrameOf] : [valueFrameOf];
  const read = [...positions].flatMap((position) =>
    kinds.flatMap((frameOf) => block.columns.get(frameOf(position)) ?? []),
  );
  const bytesUpTo = (to: number): number =>
    read.reduce((sum, column) => sum + column.offsetAt(to) - column.offsetAt(from) + 4 * (to - from), 0);
  const length = 1 + firstIndex(end - from - 1, (row) => bytesUpTo(from + row + 1) >= limits.bytes);
  const to = from + length;
  if (to < end) ({ names, plans } = planColumns(rows.slice(0, length), picks));
  return {
    length,
    seq: head.seq.subarray(from, to),
    boot: head.boot.subarray(from, to),
    malformed: head.malformed.subarray(from, to),
    arrival: head.arrival.subarray(from, to),
    pulseId: head.pulseId.subarray(from, to),
    sec: head.sec.subarray(from, to),
    ns: head.ns.subarray(from, to),
    checksum: limits.checksums ? head.checksum.subarray(from, to) : null,
    names,
    columns: plans.map((plan) => ({
      ...plan,
      values: framesOf(stretchesOf(block, plan, valueFrameOf, from, to)),
      timestamps: limits.timestamps ? framesOf(stretchesOf(block, plan, timestampFrameOf, from, to)) : null,
    })),
    whole: new Map(),
    held: [],
  };
}
