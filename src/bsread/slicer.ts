// Makes a slice of packed messages.
import { createHash } from "node:crypto";
import { FormatError } from "./channel.js";
import { type MainHeader, parseMainHeader } from "./headers.js";
import { type Listing, Listings, pickedOf, planColumns } from "./listing.js";
import { copyInto, hold } from "./memory.js";
import {
  checksumOf,
  FrameIndex,
  firstFrame,
  frameCount,
  frameLength,
  hasOwnPiece,
  ownBytes,
  type Packed,
} from "./packed.js";
import type { Frames, Picks, Slice, SliceLimits } from "./slice.js";

export type HeldMessage = Record<"seq" | "boot" | "malformed" | "arrival" | "pulseId", number> & { packed: Packed };

/** Up to this length a loop is faster than a call into the runtime. */
const LOOP_BYTES = 64;

const digests = new WeakMap<Buffer, string>();

/** Stands for a data header's bytes. */
export function digestOf(frame: Buffer): string {
  const digest = digests.get(frame) ?? createHash("sha256").update(frame).digest("base64");
  digests.set(frame, digest);
  return digest;
}

/** Null unless it is a bsread message. */
export function bsreadHeaderOf(packed: Packed): Extract<MainHeader, { kind: "bsread" }> | null {
  try {
    const header = parseMainHeader(firstFrame(packed));
    return header.kind === "bsread" && packed.length > 1 ? header : null;
  } catch (error) {
    if (error instanceof FormatError) return null;
    throw error;
  }
}

/** Where the frames of one row after another lie. Most rows have the frame table of the one before, but for its first length. */
class RowIndex {
  readonly index = new FrameIndex();
  count = 0;
  /** How much further on than `index` says this row's small frames lie. */
  shift = 0;
  private table: Buffer = Buffer.alloc(0);

  load(packed: Packed): void {
    this.count = frameCount(packed);
    const end = 4 + 4 * this.count;
    if (end !== this.table.length || packed[0].compare(this.table, 8, end, 8, end) !== 0) {
      this.index.load(packed);
      this.table = Buffer.from(packed[0].subarray(0, end));
    }
    this.shift = frameLength(packed, 0) - this.index.lengths[0];
  }
}

/** Notes where a column's frames lie, and then copies them together. */
class FrameGatherer {
  private readonly starts: Uint32Array;
  private readonly offsets: Uint32Array;
  private readonly large = new Map<number, Buffer>();

  constructor(private readonly rows: readonly HeldMessage[]) {
    this.starts = new Uint32Array(rows.length);
    this.offsets = new Uint32Array(rows.length + 1);
  }

  /** The index has the row loaded. A frame of -1 is none. */
  note(row: number, { index, count, shift }: RowIndex, frame: number): void {
    let length = frame < 0 || frame >= count ? 0 : index.lengths[frame];
    if (length > 0 && hasOwnPiece(frame, length)) {
      this.large.set(row, this.rows[row].packed[index.starts[frame]]);
      length = 0;
    }
    if (length > 0) this.starts[row] = index.starts[frame] + shift;
    this.offsets[row + 1] = this.offsets[row] + length;
  }

  finish(rows: number): Frames {
    const { starts, offsets, large } = this;
    const bytes = Buffer.allocUnsafe(offsets[rows]);
    for (let row = 0; row < rows; row++) {
      const from = this.rows[row].packed[0];
      const start = starts[row];
      const to = offsets[row];
      const length = offsets[row + 1] - to;
      if (length > LOOP_BYTES) copyInto(bytes, to, from.subarray(start, start + length));
      else for (let byte = 0; byte < length; byte++) bytes[to + byte] = from[start + byte];
    }
    return { bytes, offsets: offsets.subarray(0, rows + 1), large };
  }
}

export class Slicer {
  readonly listings = new Listings();
  private index: RowIndex | null = null;

  /** Of the first of these rows, as many as the limits allow. The slice takes its own hold on what it needs. */
  slice(offered: readonly HeldMessage[], picks: Picks, limits: SliceLimits): Slice {
    const { listings, times } = this.admit(offered, picks, limits);
    const rows = offered.slice(0, listings.length);
    const { names, plans } = planColumns(listings, picks);
    const gatherers = plans.map(() => ({
      next: 0,
      position: -1,
      values: new FrameGatherer(rows),
      timestamps: limits.timestamps ? new FrameGatherer(rows) : null,
    }));
    const whole = new Map<number, Packed>();
    for (const [row, { packed }] of rows.entries()) {
      if (!listings[row]) whole.set(row, packed);
      const index = this.load(packed);
      for (let column = 0; column < plans.length; column++) {
        const gatherer = gatherers[column];
        const definition = plans[column].definitions[gatherer.next];
        if (definition?.row === row) [gatherer.position, gatherer.next] = [definition.position, gatherer.next + 1];
        const { position } = gatherer;
        gatherer.values.note(row, index, position < 0 ? -1 : 2 + 2 * position);
        gatherer.timestamps?.note(row, index, position < 0 ? -1 : 3 + 2 * position);
      }
    }
    const { length } = rows;
    const columns = plans.map((plan, column) => {
      const { values, timestamps } = gatherers[column];
      return { ...plan, values: values.finish(length), timestamps: timestamps?.finish(length) ?? null };
    });
    const large = columns.flatMap(({ values, timestamps }) => [
      ...values.large.values(),
      ...(timestamps?.large.values() ?? []),
    ]);
    const held = [...large, ...[...whole.values()].flat()];
    hold(held);
    const numbers = (key: Exclude<keyof HeldMessage, "packed">): Float64Array =>
      new Float64Array(rows.map((row) => row[key]));
    return {
      length,
      seq: numbers("seq"),
      boot: numbers("boot"),
      malformed: numbers("malformed"),
      arrival: numbers("arrival"),
      pulseId: numbers("pulseId"),
      sec: new Float64Array(times.sec),
      ns: new Float64Array(times.ns),
      checksum: limits.checksums ? new Uint32Array(rows.map(({ packed }) => checksumOf(packed))) : null,
      names,
      columns,
      whole,
      held,
    };
  }

  private load(packed: Packed): RowIndex {
    this.index ??= new RowIndex();
    this.index.load(packed);
    return this.index;
  }

  /** Reads the headers of the rows that fit. */
  private admit(
    rows: readonly HeldMessage[],
    picks: Picks,
    limits: SliceLimits,
  ): { listings: (Listing | null)[]; times: Record<"sec" | "ns", number[]> } {
    const listings: (Listing | null)[] = [];
    const times = { sec: [] as number[], ns: [] as number[] };
    let bytes = 0;
    for (const { packed } of rows) {
      const header = bsreadHeaderOf(packed);
      const listing = header && this.listings.of(digestOf(packed[1]), header.compression, () => packed[1]);
      listings.push(listing);
      times.sec.push(header?.timestamp?.sec ?? Number.NaN);
      times.ns.push(header?.timestamp?.ns ?? Number.NaN);
      // Checksums cost by the whole message.
      if (!listing) bytes += ownBytes(packed);
      else bytes += pickedBytes(packed, listing, picks, limits) + (limits.checksums ? ownBytes(packed) / 8 : 0);
      if (listings.length >= limits.rows || bytes >= limits.bytes) break;
    }
    return { listings, times };
  }
}

function pickedBytes(packed: Packed, { names }: Listing, picks: Picks, { timestamps }: SliceLimits): number {
  const count = frameCount(packed);
  let bytes = 0;
  for (const { position } of pickedOf(names, picks)) {
    const end = Math.min(count, (timestamps ? 4 : 3) + 2 * position);
    for (let frame = 2 + 2 * position; frame < end; frame++) bytes += 4 + frameLength(packed, frame);
  }
  return bytes;
}
