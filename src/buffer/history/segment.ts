// Reads one segment of rows: a file of records, and beside it an index that repeats their headers.
// The index is only a shortcut. Whatever it does not account for is searched in the segment itself.
import { type FileHandle, open, rm } from "node:fs/promises";
import { hold, MessageMemory, release } from "../../bsread/memory.js";
import { LARGE_FRAME } from "../../bsread/packed.js";
import type { Slice } from "../../bsread/slice.js";
import { codeOf, messageOf } from "../../system/errors.js";
import { firstIndex } from "../../system/search.js";
import type { Entry, Goal, Mark } from "../entry.js";
import { sliceFronts } from "./fronts.js";
import { decodeBody, decodeHeader, endOf, HEADER_BYTES, MAGIC, type RecordHeader, smallBytesOf } from "./record.js";
import { salvage } from "./salvage.js";
import type { SliceRequest } from "./store.js";
import { pathOf, type SegmentFiles, type StoredSegment } from "./stored-segment.js";

const SEARCH_BYTES = 2 ** 20;
/** Records are read into blocks of this one size, unless one is larger, so that each block can be used again. */
const BLOCK_BYTES = 2 ** 20;
const FRONT_BYTES = 4096;
const MAX_BATCH = 256;

const memory = new MessageMemory();

const readAt = (file: FileHandle, position: number, length: number): Promise<Buffer> =>
  salvage(file, position, Buffer.allocUnsafe(length));

export class Segment implements StoredSegment {
  readonly seq: number;
  size: number;
  indexBytes: number;
  writtenAt: number;
  /** Null until it is needed, and again once it is unloaded. */
  headers: RecordHeader[] | null = null;
  first: RecordHeader | null = null;
  successor: StoredSegment | null = null;
  private loading: Promise<RecordHeader[]> | null = null;
  /** The offsets at which damage has been reported. */
  private reported: Set<number> | null = null;

  constructor(
    private readonly folder: string,
    files: SegmentFiles,
    private readonly onDamage: (where: string) => void,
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
    this.first ??= await this.withFile(this.dataPath, async (file) =>
      decodeHeader(await readAt(file, 0, HEADER_BYTES), 0),
    );
    this.first ??= (this.headers ?? (await this.readIndex()))[0] ?? null;
    return this.first;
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
    return this.withFile(this.dataPath, async (file) => smallBytesOf(await readAt(file, 0, FRONT_BYTES)));
  }

  async load(): Promise<RecordHeader[]> {
    if (this.headers) return this.headers;
    this.loading ??= this.readIndex().finally(() => {
      this.loading = null;
    });
    this.headers = await this.loading;
    return this.headers;
  }

  /** The sound records from `seq` on, to about `bytes`, held for the caller. Empty only if there are none. */
  async read(seq: number, bytes: number): Promise<Entry[]> {
    const headers = await this.load();
    for (let from = firstIndex(headers.length, (index) => headers[index].seq >= seq); from < headers.length; ) {
      const limit = headers[from].offset + Math.min(bytes, BLOCK_BYTES);
      const beyond = firstIndex(headers.length, (index) => index > from && endOf(headers[index]) > limit);
      const batch = headers.slice(from, Math.min(beyond, from + MAX_BATCH));
      const entries = await this.withFile(this.dataPath, (file) => this.readRecords(file, batch));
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
    return this.withFile(this.dataPath, async (file) => {
      const smallBytes = smallBytesOf(await readAt(file, all[from].offset, FRONT_BYTES));
      return smallBytes === null ? null : sliceFronts(file, all.slice(from, from + MAX_BATCH), smallBytes, request);
    });
  }

  async remove(): Promise<void> {
    await rm(this.indexPath, { force: true });
    await rm(this.dataPath, { force: true });
  }

  /** Null if it cannot be opened. Old segments are deleted while they are read, so a missing file is no damage. */
  private async withFile<T>(path: string, use: (file: FileHandle) => Promise<T>): Promise<T | null> {
    const file = await open(path).catch((error: unknown) => {
      if (codeOf(error) !== "ENOENT") this.report(-1, messageOf(error));
      return null;
    });
    return file && use(file).finally(() => file.close().catch(() => {}));
  }

  /** Damaged records are reported and left out. */
  private async readRecords(file: FileHandle, batch: RecordHeader[]): Promise<Entry[]> {
    const { offset } = batch[0];
    const length = endOf(batch[batch.length - 1]) - offset;
    const block = await salvage(file, offset, memory.allocateAlone(Math.max(length, BLOCK_BYTES)).subarray(0, length));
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

  private async readIndex(): Promise<RecordHeader[]> {
    const index = await this.withFile(this.indexPath, (file) => readAt(file, 0, this.indexBytes));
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
    return headers;
  }

  /** Adds the records that lie between two offsets. A header names its own offset, so no value can pose as one. */
  private async search(from: number, to: number, found: RecordHeader[]): Promise<void> {
    await this.withFile(this.dataPath, async (file) => {
      let lost = false;
      for (let at = from; at < to; ) {
        const header = decodeHeader(await readAt(file, at, HEADER_BYTES), 0);
        if (header?.offset === at && endOf(header) <= to) {
          found.push(header);
          at = endOf(header);
          lost = false;
          continue;
        }
        if (!lost) this.report(at);
        lost = true;
        const next = (await readAt(file, at + 1, SEARCH_BYTES + MAGIC.length)).indexOf(MAGIC);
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
