// Reads one segment of rows: a file of records, and beside it an index that repeats their headers.
// The index is only a shortcut. Whatever it does not account for is searched in the segment itself.
import { open, rm } from "node:fs/promises";
import { hold, MessageMemory, release } from "../../bsread/memory.js";
import { LARGE_FRAME } from "../../bsread/packed.js";
import type { Slice } from "../../bsread/slice.js";
import { codeOf, messageOf } from "../../system/errors.js";
import { firstIndex } from "../../system/search.js";
import type { Entry, Goal, Mark } from "../entry.js";
import { sliceFronts } from "./fronts.js";
import { decodeBody, decodeHeader, endOf, HEADER_BYTES, MAGIC, type RecordHeader, smallBytesOf } from "./record.js";
import { type Read, salvage } from "./salvage.js";
import type { SliceRequest } from "./store.js";
import { pathOf, type SegmentFiles, type StoredSegment } from "./stored-segment.js";

const SEARCH_BYTES = 2 ** 20;
/** Records are read into blocks of this one size, unless one is larger, so that each block can be used again. */
const BLOCK_BYTES = 2 ** 20;
const FRONT_BYTES = 4096;
const MAX_BATCH = 256;

const memory = new MessageMemory();

const readAt = (read: Read, position: number, length: number): Promise<Buffer> =>
  read(position, Buffer.allocUnsafe(length));

/** A `partial` index may lack records, because the disk failed while they were searched for. */
interface Index {
  headers: RecordHeader[];
  partial: boolean;
}

export class Segment implements StoredSegment {
  readonly seq: number;
  size: number;
  indexBytes: number;
  writtenAt: number;
  /** Null until it is needed, and again once it is unloaded. */
  headers: RecordHeader[] | null = null;
  /** Whether the headers that are loaded may lack some that the disk would give at another try. */
  partial = false;
  first: RecordHeader | null = null;
  successor: StoredSegment | null = null;
  private loading: Promise<Index> | null = null;
  private failures = 0;
  /** The offsets at which damage has been reported. */
  private reported: Set<number> | null = null;

  constructor(
    private readonly folder: string,
    files: SegmentFiles,
    private readonly onDamage: (where: string) => void,
    /** Called each time that the disk fails to give bytes. */
    private readonly onFailure: (cause: string) => void = () => {},
  ) {
    ({ seq: this.seq, size: this.size, indexBytes: this.indexBytes, writtenAt: this.writtenAt } = files);
  }

  get dataPath(): string {
    return pathOf(this.folder, this.seq, "seg");
  }

  get indexPath(): string {
    return pathOf(this.folder, this.seq, "idx");
  }

  /** The first record's header, from a read of just that where it is sound. */
  async firstMark(): Promise<RecordHeader | null> {
    this.first ??= await this.withFile(this.dataPath, async (read) =>
      decodeHeader(await readAt(read, 0, HEADER_BYTES), 0),
    );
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
    const headers = await this.load();
    return headers[firstIndex(headers.length, (index) => goal(headers[index]))] ?? null;
  }

  async marks(seq: number): Promise<Mark[]> {
    const headers = await this.load();
    return headers.slice(firstIndex(headers.length, (index) => headers[index].seq >= seq));
  }

  /** The size of the first record without its large frames, unchecked. Null if it cannot be told. */
  firstSmallBytes(): Promise<number | null> {
    return this.withFile(this.dataPath, async (read) => smallBytesOf(await readAt(read, 0, FRONT_BYTES)));
  }

  async load(): Promise<RecordHeader[]> {
    if (this.headers) return this.headers;
    this.loading ??= this.readIndex().finally(() => {
      this.loading = null;
    });
    const { headers, partial } = await this.loading;
    this.headers = headers;
    this.partial = partial;
    return headers;
  }

  /** The sound records from `seq` on, to about `bytes`, held for the caller. Empty only if there are none. */
  async read(seq: number, bytes: number): Promise<Entry[]> {
    const headers = await this.load();
    for (let from = firstIndex(headers.length, (index) => headers[index].seq >= seq); from < headers.length; ) {
      const limit = headers[from].offset + Math.min(bytes, BLOCK_BYTES);
      const beyond = firstIndex(headers.length, (index) => index > from && endOf(headers[index]) > limit);
      const batch = headers.slice(from, Math.min(beyond, from + MAX_BATCH));
      const entries = await this.withFile(this.dataPath, (read) => this.readRecords(read, batch));
      if (!entries || entries.length > 0) return entries ?? [];
      from += batch.length;
    }
    return [];
  }

  /** Only where that saves reading large frames. A checksum of the whole message would need them. */
  async slice(seq: number, request: SliceRequest): Promise<Slice | null> {
    if (request.limits.checksums) return null;
    const all = await this.load();
    const from = firstIndex(all.length, (index) => all[index].seq >= seq);
    if (from === all.length || all[from].bodyBytes < LARGE_FRAME) return null;
    return this.withFile(this.dataPath, async (read) => {
      const smallBytes = smallBytesOf(await readAt(read, all[from].offset, FRONT_BYTES));
      return smallBytes === null ? null : sliceFronts(read, all.slice(from, from + MAX_BATCH), smallBytes, request);
    });
  }

  async remove(): Promise<void> {
    await rm(this.indexPath, { force: true });
    await rm(this.dataPath, { force: true });
  }

  /** Null if it cannot be opened. Old segments are deleted while they are read, so a missing file is no damage. */
  private async withFile<T>(path: string, use: (read: Read) => Promise<T>): Promise<T | null> {
    const fail = (error: unknown): void => {
      this.failures++;
      this.onFailure(`cannot read ${path}: ${messageOf(error)}`);
    };
    const file = await open(path).catch((error: unknown) => {
      if (codeOf(error) === "ENOENT") return null;
      this.report(-1, messageOf(error));
      fail(error);
      return null;
    });
    return file && use((position, to) => salvage(file, position, to, fail)).finally(() => file.close().catch(() => {}));
  }

  /** Damaged records are reported and left out. */
  private async readRecords(read: Read, batch: RecordHeader[]): Promise<Entry[]> {
    const { offset } = batch[0];
    const length = endOf(batch[batch.length - 1]) - offset;
    const block = await read(offset, memory.allocateAlone(Math.max(length, BLOCK_BYTES)).subarray(0, length));
    const entries: Entry[] = [];
    for (const header of batch) {
      const entry = decodeBody(header, block.subarray(header.offset + HEADER_BYTES - offset, endOf(header) - offset));
      if (entry) entries.push(entry);
      else this.report(header.offset);
    }
    for (const { packed } of entries) hold(packed);
    release([block]);
    return entries;
  }

  private async readIndex(): Promise<Index> {
    const index = await this.withFile(this.indexPath, (read) => readAt(read, 0, this.indexBytes));
    // The search makes up for a failure so far. Only one in the search itself costs records.
    const { failures } = this;
    const headers: RecordHeader[] = [];
    let covered = 0;
    for (let at = 0; index && at < index.length; at += HEADER_BYTES) {
      const header = decodeHeader(index, at);
      if (!header || header.offset < covered || endOf(header) > this.size) continue;
      if (header.offset > covered) await this.search(covered, header.offset, headers);
      headers.push(header);
      covered = endOf(header);
    }
    if (covered < this.size) await this.search(covered, this.size, headers);
    return { headers, partial: this.failures > failures };
  }

  /** Adds the records that lie between two offsets. A header names its own offset, so no value can pose as one. */
  private async search(from: number, to: number, found: RecordHeader[]): Promise<void> {
    await this.withFile(this.dataPath, async (read) => {
      let lost = false;
      for (let at = from; at < to; ) {
        const header = decodeHeader(await readAt(read, at, HEADER_BYTES), 0);
        if (header?.offset === at && endOf(header) <= to) {
          found.push(header);
          at = endOf(header);
          lost = false;
          continue;
        }
        if (!lost) this.report(at);
        lost = true;
        const next = (await readAt(read, at + 1, SEARCH_BYTES + MAGIC.length)).indexOf(MAGIC);
        at += 1 + (next < 0 ? SEARCH_BYTES : next);
      }
    });
  }

  private report(offset: number, where = `${this.dataPath} at byte ${offset}`): void {
    this.reported ??= new Set();
    if (!this.reported.has(offset)) this.onDamage(where);
    this.reported.add(offset);
  }
}
