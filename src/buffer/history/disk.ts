// The history as segment files in a folder. It writes behind the input, which never waits for it.
// A segment is written as rows, and once it has ended it is sealed into columns.
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { hold, release } from "../../bsread/memory.js";
import { ownBytes } from "../../bsread/packed.js";
import type { Slice } from "../../bsread/slice.js";
import { messageOf } from "../../system/errors.js";
import type { Release } from "../../system/lock.js";
import type { Log } from "../../system/log.js";
import { firstIndex } from "../../system/search.js";
import { Signal } from "../../system/signal.js";
import type { Entry, Goal, Mark } from "../entry.js";
import { claimFolder } from "./folder.js";
import { LoadedIndexes } from "./loaded-indexes.js";
import { NotesFile } from "./notes.js";
import { BLOCK_ROWS } from "./sealed/layout.js";
import { OpenBlocks } from "./sealed/open-blocks.js";
import { SealedSegment, type Shelf } from "./sealed/sealed-segment.js";
import { Sealer } from "./sealed/sealer.js";
import { Segment } from "./segment.js";
import { SegmentWriter } from "./segment-writer.js";
import type { HistoryStatus, HistoryStore, SliceRequest } from "./store.js";
import { pathOf, type SegmentFiles, type StoredSegment, UNFINISHED } from "./stored-segment.js";

const MIB = 2 ** 20;
/** What may wait for the disk. Beyond it, messages are left out of the history. */
const BACKLOG_BYTES = 128 * MIB;
const BATCH_BYTES = 8 * MIB;
const SEGMENT_BYTES = 256 * MIB;
/** Keeps a segment's index quick to load. */
const SEGMENT_RECORDS = 16_384;
/** A reader of a few channels has to read rows whole, so a segment ends at the first block's end beyond both of these. */
const SHORT_SEGMENT = { records: 2 * BLOCK_ROWS, bytes: 32 * MIB };
/** Segments are deleted whole, so there are at least this many within the bounds. */
const MIN_SEGMENTS = 16;
const RETRY_MS = 1000;
/** How long the status remembers the last trouble. */
const DEGRADED_MS = 5000;

export interface HistoryBounds {
  bytes: number;
  ageMs: number;
}

const weight = ({ packed }: Entry): number => 512 + ownBytes(packed);

const bytesOf = ({ size, indexBytes }: SegmentFiles): number => size + indexBytes;

function releaseAll(entries: readonly Entry[]): void {
  for (const { packed } of entries) release(packed);
}

/** The entries from `start` on that fit, and always the first. */
function take(entries: readonly Entry[], start: number, bytes: number, most: number): Entry[] {
  let end = start;
  for (
    let left = bytes;
    end < entries.length && end - start < most && (end === start || weight(entries[end]) <= left);
  ) {
    left -= weight(entries[end++]);
  }
  return entries.slice(start, end);
}

export class DiskHistory implements HistoryStore {
  newest: Mark | null = null;
  failedReads = 0;
  readonly notes: Record<keyof HistoryStore["notes"], NotesFile>;
  private segments: StoredSegment[] = [];
  private readonly shelf: Shelf;
  private readonly sealer: Sealer;
  /** What is set aside for the batch that is being written. */
  private incomingBytes = 0;
  /** What is set aside for the file that the sealer is writing. */
  private reservedBytes = 0;
  /** Segments are deleted and exchanged by one step at a time. */
  private housekeeping: Promise<unknown> = Promise.resolve();
  private readonly loaded = new LoadedIndexes();
  private writer: SegmentWriter | null = null;
  /** Not yet on disk, and readable meanwhile. */
  private readonly backlog: Entry[] = [];
  private backlogBytes = 0;
  private readonly work = new Signal();
  private writing: Promise<void> = Promise.resolve();
  private closing = false;
  private trouble: { cause: string; at: number } | null = null;
  private dropped = 0;
  private damaged = 0;
  /** The bytes of all segments but the one that is being written. */
  private endedBytes = 0;
  private readonly onDamage = (where: string): void => {
    this.damaged++;
    this.log.warnSometimes("history damage", `A history record is torn or damaged, and is skipped: ${where}.`);
  };
  private readonly onFailure = (cause: string): void => {
    this.failedReads++;
    this.degrade(cause);
  };

  private constructor(
    private readonly folder: string,
    private readonly bounds: HistoryBounds,
    private readonly unlock: Release,
    private readonly log: Log,
  ) {
    const notes = (name: string): NotesFile =>
      new NotesFile(join(folder, name), this.onDamage, (cause) => this.degrade(cause));
    this.notes = { chronicle: notes("CHRONICLE"), clock: notes("CLOCK"), channels: notes("CHANNELS") };
    this.shelf = { folder, blocks: new OpenBlocks(), onDamage: this.onDamage, onFailure: this.onFailure };
    const begin = (segment: Segment): Promise<boolean> => this.inTurn(() => this.beginSealing(segment));
    const end = (segment: Segment, size: number | null): Promise<void> =>
      this.inTurn(() => this.endSealing(segment, size));
    this.sealer = new Sealer(folder, { begin, end }, log);
  }

  /** Reads the newest segment's index, and of the segment itself only what that index lacks. */
  static async open(folder: string, bounds: HistoryBounds, log: Log): Promise<DiskHistory> {
    const { release: unlock, segments } = await claimFolder(folder);
    const history = new DiskHistory(folder, bounds, unlock, log);
    history.segments = segments.map((files) =>
      files.sealed
        ? new SealedSegment(history.shelf, files)
        : new Segment(folder, files, history.onDamage, history.onFailure),
    );
    history.endedBytes = segments.reduce((sum, files) => sum + bytesOf(files), 0);
    for (const segment of history.segments.toReversed())
      history.newest ??= await history.ask(segment, (each) => each.lastMark());
    await history.prune().catch((error: unknown) => history.degrade(messageOf(error)));
    await history.segments[0]?.firstMark();
    for (const segment of history.segments) if (segment instanceof Segment) history.sealer.offer(segment);
    history.writing = history.writeBehind();
    return history;
  }

  get oldest(): HistoryStore["oldest"] {
    const [segment] = this.segments;
    return (segment ? (segment.first ?? segment) : this.backlog[0]) ?? null;
  }

  get status(): HistoryStatus {
    const degraded = this.trouble && performance.now() - this.trouble.at < DEGRADED_MS ? this.trouble.cause : null;
    return { degraded, bytes: this.bytes, dropped: this.dropped, damaged: this.damaged };
  }

  append(entry: Entry): void {
    if (this.backlogBytes >= BACKLOG_BYTES) {
      this.dropped++;
      this.degrade(this.status.degraded ?? "the disk is slower than the stream");
      return;
    }
    hold(entry.packed);
    this.backlog.push(entry);
    this.backlogBytes += weight(entry);
    const { packed: _, ...mark } = entry;
    this.newest = mark;
    this.work.notify();
  }

  async seek(goal: Goal): Promise<Mark | null> {
    // Each range tries the disk afresh. Within one, a bad sector is not waited for again at every read.
    this.loaded.dropPartial();
    const waiting = this.backlog.find(goal);
    const segments = [...this.segments];
    // The goal is in the last segment that does not start beyond it, or at the start of a later one.
    let low = 0;
    for (let high = segments.length; high - low > 1; ) {
      const middle = (low + high) >>> 1;
      const first = await this.firstOf(segments[middle]);
      if (!first || goal(first)) high = middle;
      else low = middle;
    }
    for (const segment of segments.slice(low)) {
      const found = await this.ask(segment, (each) => each.seek(goal));
      if (found) return waiting && waiting.seq < found.seq ? waiting : found;
    }
    return waiting ?? null;
  }

  async read(seq: number, bytes: number): Promise<Entry[]> {
    // Taken first: by the time the segments are read, these may have moved to one that was not looked at.
    const waiting = take(
      this.backlog,
      firstIndex(this.backlog.length, (index) => this.backlog[index].seq >= seq),
      bytes,
      256,
    );
    for (const { packed } of waiting) hold(packed);
    if (waiting[0]?.seq === seq) return waiting;
    for (const segment of this.segmentsFrom(seq)) {
      const entries = await this.ask(segment, (each) => each.read(seq, bytes), releaseAll);
      if (entries.length === 0) continue;
      const [earlier, later] = waiting[0]?.seq < entries[0].seq ? [waiting, entries] : [entries, waiting];
      releaseAll(later);
      return earlier;
    }
    return waiting;
  }

  async slice(seq: number, request: SliceRequest): Promise<Slice | null> {
    const [segment] = this.segmentsFrom(seq);
    return segment ? this.ask(segment, (each) => each.slice(seq, request)) : null;
  }

  async marks(seq: number): Promise<Mark[]> {
    const waiting = this.backlog.filter((entry) => entry.seq >= seq);
    for (const segment of this.segmentsFrom(seq)) {
      const stored = await this.ask(segment, (each) => each.marks(seq));
      if (stored.length > 0) return waiting.length > 0 && waiting[0].seq < stored[0].seq ? waiting : stored;
    }
    return waiting;
  }

  degrade(cause: string): void {
    this.trouble = { cause, at: performance.now() };
    this.log.warnSometimes("history degraded", `The history is degraded: ${cause}. The ring goes on.`);
  }

  async close(): Promise<void> {
    this.closing = true;
    this.work.notify();
    await Promise.all([this.writing, this.sealer.close(), ...Object.values(this.notes).map(({ written }) => written)]);
    this.unlock();
  }

  private get bytes(): number {
    const segments = this.endedBytes + (this.writer ? bytesOf(this.writer.segment) : 0);
    return Object.values(this.notes).reduce((sum, { bytes }) => sum + bytes, segments);
  }

  /** Each is looked up when its turn comes, as segments are begun, sealed and deleted while a reader waits. */
  private *segmentsFrom(seq: number): Generator<StoredSegment> {
    const after = (last: number): number =>
      firstIndex(this.segments.length, (index) => this.segments[index].seq > last);
    for (let segment = this.segments[Math.max(0, after(seq) - 1)]; segment; segment = this.segments[after(segment.seq)])
      yield segment;
  }

  /** A segment that is sealed meanwhile loses its files, so the question goes again to the one that took its place. */
  private async ask<T>(
    segment: StoredSegment,
    question: (segment: StoredSegment) => Promise<T>,
    discard: (answer: T) => void = () => {},
  ): Promise<T> {
    const answer = await question(segment);
    if (segment.successor) {
      discard(answer);
      return question(segment.successor);
    }
    if (segment instanceof Segment && segment.partial) this.failedReads++;
    if (segment instanceof Segment && segment !== this.writer?.segment) this.loaded.use(segment, performance.now());
    return answer;
  }

  private async firstOf(segment: StoredSegment): Promise<Mark | null> {
    const first = await segment.firstMark();
    return segment.successor ? segment.successor.firstMark() : first;
  }

  private inTurn<T>(step: () => Promise<T>): Promise<T> {
    const done = this.housekeeping.then(step);
    this.housekeeping = done.catch(() => {});
    return done;
  }

  private async beginSealing(segment: Segment): Promise<boolean> {
    if (!this.segments.includes(segment)) return false;
    this.reservedBytes = bytesOf(segment);
    await this.prune();
    return this.segments.includes(segment);
  }

  private async endSealing(segment: Segment, size: number | null): Promise<void> {
    const { seq, writtenAt, first } = segment;
    const index = this.segments.indexOf(segment);
    try {
      if (size === null || index < 0) {
        for (const ending of [UNFINISHED, "col"]) await rm(pathOf(this.folder, seq, ending), { force: true });
        return;
      }
      const sealed = new SealedSegment(this.shelf, { seq, size, indexBytes: 0, writtenAt });
      sealed.first = first;
      segment.successor = sealed;
      this.segments[index] = sealed;
      this.endedBytes += size;
      await segment.remove();
      this.endedBytes -= bytesOf(segment);
    } finally {
      this.reservedBytes = 0;
    }
  }

  private async writeBehind(): Promise<void> {
    while (!this.closing || this.backlog.length > 0) {
      if (this.backlog.length === 0) await this.work.wait(RETRY_MS);
      this.loaded.passTime(performance.now());
      this.shelf.blocks.passTime(performance.now());
      try {
        await this.writeBatch();
      } catch (error) {
        this.degrade(messageOf(error));
        await this.endSegment();
        if (this.closing) return;
        await this.work.until(() => this.closing, RETRY_MS);
      }
    }
    await this.endSegment();
  }

  private async writeBatch(): Promise<void> {
    const segmentBytes = Math.min(SEGMENT_BYTES, this.bounds.bytes / MIN_SEGMENTS);
    if (this.writer) {
      const { segment, headers, begunAt } = this.writer;
      const aged = performance.now() - begunAt > this.bounds.ageMs / MIN_SEGMENTS;
      const { records, bytes } = SHORT_SEGMENT;
      const enough = headers.length % BLOCK_ROWS === 0 && headers.length >= records && segment.size >= bytes;
      if (aged || enough || segment.size >= segmentBytes || headers.length >= SEGMENT_RECORDS) await this.endSegment();
    }
    const toBlockEnd = BLOCK_ROWS - ((this.writer?.headers.length ?? 0) % BLOCK_ROWS);
    const batch = take(this.backlog, 0, Math.min(BATCH_BYTES, segmentBytes), toBlockEnd);
    const bytes = batch.reduce((sum, entry) => sum + weight(entry), 0);
    this.incomingBytes = bytes;
    await this.inTurn(() => this.prune());
    if (batch.length === 0) return;
    if (!this.writer) {
      const files = { seq: batch[0].seq, size: 0, indexBytes: 0, writtenAt: performance.now() };
      this.writer = await SegmentWriter.create(new Segment(this.folder, files, this.onDamage, this.onFailure));
      this.segments.push(this.writer.segment);
    }
    await this.writer.append(batch);
    releaseAll(this.backlog.splice(0, batch.length));
    this.backlogBytes -= bytes;
  }

  private async endSegment(): Promise<void> {
    const { writer } = this;
    if (!writer) return;
    this.writer = null;
    this.endedBytes += bytesOf(writer.segment);
    try {
      await writer.close();
      if (writer.headers.length > 0) {
        this.loaded.use(writer.segment, performance.now());
        this.sealer.offer(writer.segment);
        return;
      }
      this.segments.pop();
      await writer.segment.remove();
    } catch (error) {
      this.degrade(messageOf(error));
    }
  }

  /** Deletes the oldest segments until the bounds hold, with room for what is being written. */
  private async prune(): Promise<void> {
    const before = this.segments[0];
    for (let oldest = before; oldest && oldest !== this.writer?.segment; [oldest] = this.segments) {
      const expired = performance.now() - oldest.writtenAt > this.bounds.ageMs;
      if (!expired && this.bytes + this.incomingBytes + this.reservedBytes <= this.bounds.bytes) break;
      await oldest.remove();
      this.segments.shift();
      this.sealer.forget(oldest);
      this.endedBytes -= bytesOf(oldest);
    }
    // The status shows the oldest pulse. Writing does not wait for that read, which may be of a bad sector.
    if (this.segments[0] !== before) void this.segments[0]?.firstMark();
  }
}
