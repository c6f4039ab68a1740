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
const NO_FRAME = Buffer.alloc(0);

let gathered = Buffer.allocUnsafeSlow(2 ** 16);

/** Walks along all rows at once, a frame at a time. */
class Transposer {
  private readonly views: DataView[];
  private readonly cursors: Int32Array;
  /** The next large frame of each row. */
  private readonly pieces: Int32Array;
  private readonly lengths: Uint32Array;

  constructor(
    private readonly rows: readonly Packed[],
    private readonly counts: Uint32Array,
    private readonly times: Times,
  ) {
    this.views = rows.map(([head]) => viewOf(head));
    this.cursors = Int32Array.from(counts, (count) => 4 + 4 * count);
    this.pieces = new Int32Array(rows.length).fill(2);
    this.lengths = new Uint32Array(rows.length);
  }

  /** Call it for frame 0, and then for each from 2 on. */
  column(frame: number): Buffer[] {
    const { rows, views, cursors, pieces, lengths, counts } = this;
    let to = viewOf(gathered);
    let at = 0;
    for (let row = 0; row < rows.length; row++) {
      const view = views[row];
      const entry = frame < counts[row] ? view.getInt32(4 + 4 * frame, true) : 0;
      const length = entry & ~OWN_PIECE;
      if (at + length > gathered.length) {
        gathered = Buffer.concat([gathered], 2 * (at + length));
        to = viewOf(gathered);
      }
      const start = cursors[row];
      if (entry < 0) {
        copyInto(gathered, at, rows[row][pieces[row]++]);
      } else if (length > LOOP_BYTES) {
        copyInto(gathered, at, rows[row][0].subarray(start, start + length));
      } else {
        let byte = 0;
        for (; byte + 4 <= length; byte += 4) to.setInt32(at + byte, view.getInt32(start + byte, true), true);
        for (; byte < length; byte++) to.setUint8(at + byte, view.getUint8(start + byte));
      }
      if (entry > 0) cursors[row] = start + length;
      lengths[row] = length;
      at += length;
    }
    return encodeColumn(gathered.subarray(0, at), lengths, this.times);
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
    const contents = [listOf(headers.map(({ deflated }) => deflated)), listOf(transposer.column(0))];
    for (let frame = 2, most = Math.max(...frames); frame < most; frame += 2)
      contents.push(listOf([...transposer.column(frame), ...transposer.column(frame + 1)]));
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
