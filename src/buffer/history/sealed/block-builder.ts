// Turns messages into one block of columns.
import { deflate } from "../../../bsread/body.js";
import { copyInto, release } from "../../../bsread/memory.js";
import { checksumOf, frameCount, OWN_PIECE, ownBytes, type Packed, viewOf } from "../../../bsread/packed.js";
import { bsreadHeaderOf, digestOf } from "../../../bsread/slicer.js";
import type { Entry } from "../../entry.js";
import { encodeColumn, type Times } from "./column.js";
import { BLOCK_ROWS, encodeHead, type HeaderKey } from "./layout.js";
import { chunkBytes, listOf } from "./parts.js";

/** About the memory that a reader of all its columns needs. */
const BLOCK_BYTES = 16 * 2 ** 20;
/** A reader keeps no length for each frame, and 4 bytes of each timestamp. */
const SAVED_FOR_EACH_FRAME = 10;
const LOOP_BYTES = 64;
/** Fewer frames at a time would fetch each row from memory again and again. It is an even number. */
const STEP_FRAMES = 30;
const NO_FRAME = Buffer.alloc(0);

let gathered = Buffer.allocUnsafeSlow(2 ** 16);

/** Walks along all rows at once, a few frames at a time. */
class Transposer {
  private readonly views: DataView[];
  private readonly cursors: Int32Array;
  /** The next large frame of each row. */
  private readonly pieces: Int32Array;
  /** For each frame of a step, a length for each row. */
  private readonly lengths: Uint32Array;

  constructor(
    private readonly rows: readonly Packed[],
    private readonly counts: Uint32Array,
    private readonly times: Times,
  ) {
    this.views = rows.map(([head]) => viewOf(head));
    this.cursors = Int32Array.from(counts, (count) => 4 + 4 * count);
    this.pieces = new Int32Array(rows.length).fill(2);
    this.lengths = new Uint32Array(STEP_FRAMES * rows.length);
  }

  /** The columns of `count` frames from `first` on. Call it for frame 0, and then for all from 2 on. */
  step(first: number, count: number): Buffer[][] {
    const starts = this.measure(first, count);
    if (starts[count] > gathered.length) gathered = Buffer.allocUnsafeSlow(starts[count]);
    const [targets, to] = [starts.slice(), viewOf(gathered)];
    const { length } = this.rows;
    for (let row = 0; row < length; row++) this.gather(row, first, count, targets, to);
    return Array.from({ length: count }, (_, column) => {
      const lengths = this.lengths.subarray(column * length, (column + 1) * length);
      return encodeColumn(gathered.subarray(starts[column], starts[column + 1]), lengths, this.times);
    });
  }

  /** Where each column starts once they lie one after the other. */
  private measure(first: number, count: number): Int32Array {
    const { views, counts, lengths } = this;
    const starts = new Int32Array(count + 1);
    for (let row = 0; row < views.length; row++) {
      const view = views[row];
      const present = counts[row] - first;
      for (let column = 0; column < count; column++) {
        const length = column < present ? view.getInt32(4 + 4 * (first + column), true) & ~OWN_PIECE : 0;
        lengths[column * views.length + row] = length;
        starts[column + 1] += length;
      }
    }
    for (let column = 0; column < count; column++) starts[column + 1] += starts[column];
    return starts;
  }

  private gather(row: number, first: number, count: number, targets: Int32Array, to: DataView): void {
    const view = this.views[row];
    const present = Math.min(count, this.counts[row] - first);
    let start = this.cursors[row];
    for (let column = 0; column < present; column++) {
      const length = view.getInt32(4 + 4 * (first + column), true);
      const at = targets[column];
      targets[column] = at + (length & ~OWN_PIECE);
      if (length < 0) {
        copyInto(gathered, at, this.rows[row][this.pieces[row]++]);
        continue;
      }
      if (length > LOOP_BYTES) {
        copyInto(gathered, at, this.rows[row][0].subarray(start, start + length));
      } else {
        let byte = 0;
        for (; byte + 4 <= length; byte += 4) to.setInt32(at + byte, view.getInt32(start + byte, true), true);
        for (; byte < length; byte++) to.setUint8(at + byte, view.getUint8(start + byte));
      }
      start += length;
    }
    this.cursors[row] = start;
  }
}

export class BlockBuilder {
  readonly entries: Entry[] = [];
  readonly checksums: number[] = [];
  private readonly times = { sec: [] as number[], ns: [] as number[] };
  private readonly header: number[] = [];
  private readonly headers = new Map<string, HeaderKey & { index: number; deflated: Buffer }>();
  private bytes = 0;

  get full(): boolean {
    return this.entries.length >= BLOCK_ROWS || this.bytes >= BLOCK_BYTES;
  }

  /** Takes over the caller's hold on the message. */
  add(entry: Entry): void {
    const { packed } = entry;
    const main = bsreadHeaderOf(packed);
    const [digest, compression] = [digestOf(packed[1]), main?.compression ?? null];
    const key = `${compression} ${digest}`;
    let header = this.headers.get(key);
    if (!header) {
      header = { digest, compression, index: this.headers.size, deflated: deflate(packed[1]) };
      this.headers.set(key, header);
      this.bytes += header.deflated.length;
    }
    this.header.push(header.index);
    this.times.sec.push(main?.timestamp?.sec ?? Number.NaN);
    this.times.ns.push(main?.timestamp?.ns ?? Number.NaN);
    this.checksums.push(checksumOf(packed));
    const bytes = ownBytes(packed);
    this.bytes += Math.max(bytes / 4, bytes - SAVED_FOR_EACH_FRAME * frameCount(packed));
    // Each row may have an inflated header of its own, and those are not kept.
    release([packed[1]]);
    this.entries.push({ ...entry, packed: packed.with(1, NO_FRAME) });
  }

  /** The contents of the head, and of the chunks after it. The messages are released. */
  finish(): Buffer[] {
    const rows = this.entries.map(({ packed }) => packed);
    const frames = Uint32Array.from(rows, frameCount);
    const times = { sec: Float64Array.from(this.times.sec), ns: Float64Array.from(this.times.ns) };
    const transposer = new Transposer(rows, frames, times);
    const headers = [...this.headers.values()];
    const contents = [listOf(headers.map(({ deflated }) => deflated)), listOf(transposer.step(0, 1)[0])];
    const most = Math.max(...frames);
    for (let frame = 2; frame < most; frame += STEP_FRAMES) {
      const columns = transposer.step(frame, Math.min(STEP_FRAMES, most + (most % 2) - frame));
      while (columns.length > 0) contents.push(listOf(columns.splice(0, 2).flat()));
    }
    for (const packed of rows) release(packed);
    const chunks = new Uint32Array(contents.length + 1);
    for (const [index, content] of contents.entries()) chunks[index + 1] = chunks[index] + chunkBytes(content);
    const numbers = (key: Exclude<keyof Entry, "packed">): Float64Array =>
      Float64Array.from(this.entries, (entry) => entry[key]);
    const head = encodeHead({
      seq: numbers("seq"),
      boot: numbers("boot"),
      malformed: numbers("malformed"),
      arrival: numbers("arrival"),
      pulseId: numbers("pulseId"),
      ...times,
      checksum: Uint32Array.from(this.checksums),
      header: Uint32Array.from(this.header),
      frames,
      headers,
      chunks,
    });
    return [head, ...contents];
  }
}
