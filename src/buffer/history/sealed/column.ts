// One column of a block: the frames that have the same place in each of its messages.
// It knows nothing of channels. Whatever the frames are, it gives the same bytes back.
import type { Compression } from "../../../bsread/channel.js";
import { copyInto } from "../../../bsread/memory.js";
import { viewOf } from "../../../bsread/packed.js";
import type { Frames } from "../../../bsread/slice.js";
import { TIMESTAMP_BYTES } from "../../../bsread/value.js";
import { numbersOf, squeeze, squeezeNumbers, unsqueeze } from "./parts.js";

/** How the frames are kept: as they are, or as timestamps of either byte order. */
const PLAIN = 0;
const LITTLE = 1;
const BIG = 2;
/** A stored column is its form, its lengths and its frames. */
export const COLUMN_PARTS = 3;
const FORM_BYTES = 13;
const VARIED = 2 ** 32 - 1;
const SECOND = 1e9;
/** Up to here, a distance in nanoseconds is exact as a float64. */
const FARTHEST_SECONDS = 1e6;
/** Longer frames are waveforms, which seldom repay the time that it takes to squeeze them. */
const SQUEEZED_UP_TO = 256;
/** Up to this length a loop is faster than a call into the runtime. */
const LOOP_BYTES = 64;

/** The main header's timestamp of each row, or NaN. */
export type Times = Record<"sec" | "ns", Float64Array>;

/** Each timestamp as its distance from its main header's, less the least such distance. Null unless all fit. */
function distancesOf(
  frames: Buffer,
  lengths: Uint32Array,
  { sec, ns }: Times,
  little: boolean,
): { least: number; distances: Uint32Array } | null {
  const view = viewOf(frames);
  const low = little ? 0 : 4;
  const distances = new Uint32Array(frames.length / TIMESTAMP_BYTES);
  let least = Number.POSITIVE_INFINITY;
  let most = Number.NEGATIVE_INFINITY;
  for (let row = 0, at = 0; row < lengths.length; at += lengths[row++]) {
    if (lengths[row] === 0) continue;
    const seconds = view.getUint32(at + low, little) - sec[row];
    const nanoseconds = view.getUint32(at + 8 + low, little);
    if (view.getInt32(at + 4 - low) !== 0 || view.getInt32(at + 12 - low) !== 0) return null;
    if (!(Math.abs(seconds) < FARTHEST_SECONDS) || nanoseconds >= SECOND) return null;
    const distance = seconds * SECOND + nanoseconds - ns[row];
    if (distance < least) least = distance;
    if (distance > most) most = distance;
    distances[at / TIMESTAMP_BYTES] = distance;
  }
  if (most - least >= 2 ** 32) return null;
  // The array keeps the low 32 bits, and those are all that the difference has.
  const lowBits = least | 0;
  for (let index = 0; index < distances.length; index++) distances[index] -= lowBits;
  return { least, distances };
}

/** `frames` lie one after the other, and have these `lengths`. Gives `COLUMN_PARTS` parts. */
export function encodeColumn(frames: Buffer, lengths: Uint32Array, times: Times): Buffer[] {
  let width = 0;
  let alike = true;
  for (let row = 0; row < lengths.length; row++) {
    width ||= lengths[row];
    if (lengths[row] !== width && lengths[row] !== 0) alike = false;
  }
  const even = alike && frames.length === width * lengths.length;
  const form = Buffer.alloc(FORM_BYTES);
  form.writeUInt32LE(even ? width : VARIED, 1);
  const parts = [form, even ? Buffer.alloc(0) : squeezeNumbers(lengths)];
  for (const order of alike && width === TIMESTAMP_BYTES ? [LITTLE, BIG] : []) {
    const found = distancesOf(frames, lengths, times, order === LITTLE);
    if (!found) continue;
    form[0] = order;
    form.writeDoubleLE(found.least, 5);
    return [...parts, squeezeNumbers(found.distances)];
  }
  if (alike && [1, 2, 4, 8, 16].includes(width)) return [...parts, squeeze(frames, "bitshuffle_lz4", width)];
  const compression: Compression = frames.length > SQUEEZED_UP_TO * lengths.length ? "none" : "lz4";
  return [...parts, squeeze(frames, compression, 1)];
}

export class StoredColumn {
  /** The frames one after the other, or 4 bytes for each timestamp. */
  readonly bytes: Buffer;
  /** The length of every frame, or -1 if they differ. */
  readonly width: number;
  private readonly view: DataView;
  private readonly form: number;
  private readonly least: number;
  private readonly offsets: Uint32Array | null = null;

  constructor(
    [form, lengths, frames]: Buffer[],
    private readonly times: Times,
    allocate: (length: number) => Buffer,
  ) {
    this.form = form[0];
    this.width = form.readInt32LE(1);
    this.least = form.readDoubleLE(5);
    if (this.width < 0) {
      const each = new Uint32Array(numbersOf(lengths));
      this.offsets = new Uint32Array(each.length + 1);
      for (let row = 0; row < each.length; row++) this.offsets[row + 1] = this.offsets[row] + each[row];
    }
    const bytes = unsqueeze(frames);
    this.bytes = allocate(bytes.length);
    copyInto(this.bytes, 0, bytes);
    this.view = viewOf(this.bytes);
  }

  /** The memory that it takes. */
  get footprint(): number {
    return this.bytes.length + (this.offsets?.byteLength ?? 0);
  }

  /** The length of the frames before this row. */
  offsetAt(row: number): number {
    return this.offsets ? this.offsets[row] : row * this.width;
  }

  lengthAt(row: number): number {
    return this.offsets ? this.offsets[row + 1] - this.offsets[row] : this.width;
  }

  /** The frames of the rows from `from` up to `to`, one after the other, written at `at`. */
  copy(from: number, to: number, target: Buffer, at: number): void {
    const start = this.offsetAt(from);
    if (this.form === PLAIN) {
      copyInto(target, at, this.bytes.subarray(start, this.offsetAt(to)));
      return;
    }
    const cursors = new Int32Array(to - from);
    for (let row = from; row < to; row++) cursors[row - from] = at + this.offsetAt(row) - start;
    this.scatterTimes(from, cursors, viewOf(target));
  }

  /** Writes the frame of row `from + n` at `cursors[n]`, and moves that cursor on. Frames from `large` up are left out. */
  scatter(from: number, cursors: Int32Array, target: Buffer, to: DataView, large: number): void {
    if (this.form !== PLAIN) this.scatterTimes(from, cursors, to);
    else if (this.width === 8) this.scatterDoubles(from, cursors, to);
    else if (this.width !== 0) this.scatterAny(from, cursors, target, to, large);
  }

  private scatterDoubles(from: number, cursors: Int32Array, to: DataView): void {
    const { view } = this;
    for (let row = 0, start = 8 * from; row < cursors.length; row++, start += 8) {
      const at = cursors[row];
      // As a float64, a NaN could lose its bits.
      to.setInt32(at, view.getInt32(start, true), true);
      to.setInt32(at + 4, view.getInt32(start + 4, true), true);
      cursors[row] = at + 8;
    }
  }

  private scatterAny(from: number, cursors: Int32Array, target: Buffer, to: DataView, large: number): void {
    const { bytes, view } = this;
    for (let row = 0, start = this.offsetAt(from), length = 0; row < cursors.length; row++, start += length) {
      length = this.lengthAt(from + row);
      if (length >= large) continue;
      const at = cursors[row];
      cursors[row] = at + length;
      if (length > LOOP_BYTES) {
        copyInto(target, at, bytes.subarray(start, start + length));
        continue;
      }
      let byte = 0;
      for (; byte + 4 <= length; byte += 4) to.setInt32(at + byte, view.getInt32(start + byte, true), true);
      for (; byte < length; byte++) target[at + byte] = bytes[start + byte];
    }
  }

  private scatterTimes(from: number, cursors: Int32Array, to: DataView): void {
    const { view, least, offsets } = this;
    const { sec, ns } = this.times;
    const little = this.form === LITTLE;
    for (let row = from, start = this.offsetAt(from) >> 2; row < from + cursors.length; row++) {
      if (offsets !== null && offsets[row] === offsets[row + 1]) continue;
      let seconds = sec[row];
      let nanoseconds = ns[row] + least + view.getUint32(start, true);
      if (nanoseconds < 0 || nanoseconds >= SECOND) {
        const carry = Math.floor(nanoseconds / SECOND);
        seconds += carry;
        nanoseconds -= carry * SECOND;
      }
      const at = cursors[row - from];
      if (little) {
        to.setUint32(at, seconds, true);
        to.setInt32(at + 4, 0, true);
        to.setUint32(at + 8, nanoseconds, true);
        to.setInt32(at + 12, 0, true);
      } else {
        to.setInt32(at, 0, true);
        to.setUint32(at + 4, seconds);
        to.setInt32(at + 8, 0, true);
        to.setUint32(at + 12, nanoseconds);
      }
      cursors[row - from] = at + TIMESTAMP_BYTES;
      start += 4;
    }
  }
}

/** Rows from `from` up to `to`, taken from this column. Null where they have no frame. */
export interface Stretch {
  from: number;
  to: number;
  column: StoredColumn | null;
}

/** The frames of stretches that follow each other, in memory of their own. */
export function framesOf(stretches: readonly Stretch[]): Frames {
  const first = stretches[0].from;
  const offsets = new Uint32Array(stretches[stretches.length - 1].to - first + 1);
  for (const { from, to, column } of stretches) {
    for (let row = from; row < to; row++)
      offsets[row - first + 1] = offsets[row - first] + (column ? column.lengthAt(row) : 0);
  }
  const bytes = Buffer.allocUnsafeSlow(offsets[offsets.length - 1]);
  for (const { from, to, column } of stretches) column?.copy(from, to, bytes, offsets[from - first]);
  return { bytes, offsets, large: new Map() };
}
