// Reads one segment of rows: a file of records, and beside it an index that repeats their headers.
// The index is only a shortcut. Whatever it does not account for is searched in the segment itself.
import { rm } from "node:fs/promises";
import { hold, MessageMemory, release } from "../../bsread/memory.js";
import { LARGE_FRAME } from "../../bsread/packed.js";
import type { Slice } from "../../bsread/slice.js";
import { firstIndex } from "../../system/search.js";
import type { Entry, Goal, Mark } from "../entry.js";
import { sliceFronts } from "./fronts.js";
import { decodeBody, decodeHeader, endOf, HEADER_BYTES, MAGIC, type RecordHeader, smallBytesOf } from "./record.js";
import type { SliceRequest } from "./store.js";
import { type Read, readAt, type Shelf, StoredFile } from "./stored-file.js";
import type { SegmentFiles, StoredSegment } from "./stored-segment.js";

const SEARCH_BYTES = 2 ** 20;
/** Records are read into blocks of this one size, unless one is larger, so that each block can be used again. */
const BLOCK_BYTES = 2 ** 20;
const FRONT_BYTES = 4096;
const MAX_BATCH = 256;

const memory = new MessageMemory();

interface Index {
  headers: RecordHeader[];
  /** Whether it may lack records, because the disk failed while they were searched for. */
  partial: boolean;
  /** Whether records are lost after the last. One that a kill has torn was never stored, and does not count. */
  lacksEnd: boolean;
}

export class Segment implements StoredSegment {
  readonly seq: number;
  readonly data: StoredFile;
  readonly index: StoredFile;
  size: number;
  indexBytes: number;
  writtenAt: number;
  /** Null until it is needed, and again once it is unloaded. */
  headers: RecordHeader[] | null = null;
  /** Whether the headers that are loaded may lack some that the disk would give at another try. */
  partial = false;
  first: RecordHeader | null = null;
  successor: StoredSegment | null = null;
  private lacksEnd = false;
  private loading: Promise<Index> | null = null;

  constructor(
    private readonly shelf: Shelf,
    files: SegmentFiles,
  ) {
    ({ seq: this.seq, size: this.size, indexBytes: this.indexBytes, writtenAt: this.writtenAt } = files);
    this.data = new StoredFile(shelf, files.seq, "seg");
    this.index = new StoredFile(shelf, files.seq, "idx");
  }

  /** The first record's header, from a read of just that where it is sound. */
  async firstMark(): Promise<RecordHeader | null> {
    this.first ??= decodeHeader(await this.data.reading((read) => readAt(read, 0, HEADER_BYTES)), 0);
    if (this.first) return this.first;
    const { headers, partial } = this.headers
      ? { headers: this.headers, partial: this.partial }
      : await this.readIndex();
    if (!partial) this.first = headers[0] ?? null;
    return headers[0] ?? null;
  }

  async lastMark(): Promise<Mark | null> {
    return (await this.load()).at(-1) ?? null;
  }

  async seek(goal: Goal): Promise<Mark | null> {
    return (await this.headersFrom(goal, 1))[0] ?? null;
  }

  marks(seq: number): Promise<Mark[]> {
    return this.headersFrom((header) => header.seq >= seq, Number.POSITIVE_INFINITY);
  }

  /** The size of the first record without its large frames, unchecked. Null if it cannot be told. */
  async firstSmallBytes(): Promise<number | null> {
    return smallBytesOf(await this.data.reading((read) => readAt(read, 0, FRONT_BYTES)));
  }

  async load(): Promise<RecordHeader[]> {
    if (this.headers) return this.headers;
    this.loading ??= this.readIndex().finally(() => {
      this.loading = null;
    });
    const loaded = await this.loading;
    ({ headers: this.headers, partial: this.partial, lacksEnd: this.lacksEnd } = loaded);
    return loaded.headers;
  }

  /** The sound records from `seq` on, to about `bytes`, held for the caller. Empty only if there are none. */
  async read(seq: number, bytes: number): Promise<Entry[]> {
    for (let from = seq; ; ) {
      const next = await this.headersFrom((header) => header.seq >= from, MAX_BATCH);
      if (next.length === 0) return [];
      const limit = next[0].offset + Math.min(bytes, BLOCK_BYTES);
      const batch = next.slice(
        0,
        firstIndex(next.length, (index) => index > 0 && endOf(next[index]) > limit),
      );
      const entries = await this.data.reading((read) => this.readRecords(read, batch));
      if (!entries || entries.length > 0) return entries ?? [];
      from = batch[batch.length - 1].seq + 1;
    }
  }

  /** Only where that saves reading large frames. A checksum of the whole message would need them. */
  async slice(seq: number, request: SliceRequest): Promise<Slice | null> {
    if (request.limits.checksums) return null;
    const next = await this.headersFrom((header) => header.seq >= seq, MAX_BATCH);
    if (next.length === 0 || next[0].bodyBytes < LARGE_FRAME) return null;
    return this.data.reading(async (read) => {
      const smallBytes = smallBytesOf(await readAt(read, next[0].offset, FRONT_BYTES));
      return smallBytes === null ? null : sliceFronts(read, next, smallBytes, request);
    });
  }

  async remove(): Promise<void> {
    await rm(this.index.path, { force: true });
    await rm(this.data.path, { force: true });
  }

  /**
   * At most so many that join on to each other, from the first that reaches the goal. Records were written without
   * gaps, so one before them is damage.
   */
  private async headersFrom(goal: Goal, most: number): Promise<RecordHeader[]> {
    const all = await this.load();
    const followsGap = (index: number): boolean => all[index].offset > (index > 0 ? endOf(all[index - 1]) : 0);
    const from = firstIndex(all.length, (index) => goal(all[index]));
    if (this.partial || (from < all.length ? followsGap(from) : this.lacksEnd)) this.shelf.onSkip();
    let to = from + 1;
    while (to < Math.min(all.length, from + most) && !followsGap(to)) to++;
    return all.slice(from, to);
  }

  /** Damaged records are reported and left out. Null if the file cannot be opened. */
  private async readRecords(read: Read, batch: RecordHeader[]): Promise<Entry[] | null> {
    const { offset } = batch[0];
    const length = endOf(batch[batch.length - 1]) - offset;
    const room = memory.allocateAlone(Math.max(length, BLOCK_BYTES));
    const block = await read(offset, room.subarray(0, length));
    const entries = block && this.decode(block, batch);
    for (const { packed } of entries ?? []) hold(packed);
    release([room]);
    return entries;
  }

  private decode(block: Buffer, batch: RecordHeader[]): Entry[] {
    const { offset } = batch[0];
    return batch.flatMap((header) => {
      const entry = decodeBody(header, block.subarray(header.offset + HEADER_BYTES - offset, endOf(header) - offset));
      if (entry) return entry;
      this.data.report(header.offset);
      this.shelf.onSkip();
      return [];
    });
  }

  private async readIndex(): Promise<Index> {
    const index = await this.index.reading((read) => readAt(read, 0, this.indexBytes));
    // The search makes up for a failure of the index. Only one in the search itself costs records.
    const { failures } = this.data;
    const headers: RecordHeader[] = [];
    let covered = 0;
    let lacksEnd = false;
    for (let at = 0; at < index.length; at += HEADER_BYTES) {
      const header = decodeHeader(index, at);
      if (!header || header.offset < covered) continue;
      // A record is written before its entry in the index, so this one was whole once.
      lacksEnd ||= endOf(header) > this.size;
      if (endOf(header) > this.size) continue;
      if (header.offset > covered) await this.search(covered, header.offset, headers);
      headers.push(header);
      covered = endOf(header);
    }
    if (covered < this.size && (await this.search(covered, this.size, headers))) lacksEnd = true;
    return { headers, partial: this.data.failures > failures, lacksEnd };
  }

  /**
   * Adds the records that lie between two offsets. A header names its own offset, so no value can pose as one.
   * Resolves to whether it ends in damage other than a record that is cut short.
   */
  private search(from: number, to: number, found: RecordHeader[]): Promise<boolean> {
    return this.data.reading(async (read) => {
      let lost = false;
      for (let at = from; at < to; ) {
        const bytes = await read(at, Buffer.allocUnsafe(HEADER_BYTES));
        if (!bytes) break;
        const header = decodeHeader(bytes, 0);
        if (header?.offset === at && endOf(header) <= to) {
          found.push(header);
          at = endOf(header);
          lost = false;
          continue;
        }
        if (!lost) this.data.report(at);
        if (to === this.size && (header?.offset === at || to - at < HEADER_BYTES)) break;
        lost = true;
        const next = (await readAt(read, at + 1, SEARCH_BYTES + MAGIC.length)).indexOf(MAGIC);
        at += 1 + (next < 0 ? SEARCH_BYTES : next);
      }
      return lost;
    });
  }
}
