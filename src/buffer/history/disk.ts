// The history as segment files in a folder. It writes behind the input, which never waits for it.
// A segment is written as rows, and once it has ended it is sealed into columns.
import { join } from "node:path";
import { hold } from "../../bsread/memory.js";
import { ownBytes } from "../../bsread/packed.js";
import type { Slice } from "../../bsread/slice.js";
import { messageOf } from "../../system/errors.js";
import type { Release } from "../../system/lock.js";
import type { Log } from "../../system/log.js";
import { firstIndex } from "../../system/search.js";
import { Signal } from "../../system/signal.js";
import type { Entry, Goal, Mark } from "../entry.js";
import { claimFolder, type Folder } from "./folder.js";
import { Gaps } from "./gaps.js";
import { NotesFile } from "./notes.js";
import { BLOCK_ROWS } from "./sealed/layout.js";
import { Segment } from "./segment.js";
import { releaseAll, SegmentList } from "./segment-list.js";
import { SegmentWriter } from "./segment-writer.js";
import type { HistoryStatus, HistoryStore, SliceRequest } from "./store.js";
import type { Shelf } from "./stored-file.js";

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

/** The entries from `start` on that fit, and always the first. */
function take(entries: readonly Entry[], start: number, bytes: number, most: number): Entry[] {
  let end = start;
  for (let left = bytes; end < Math.min(entries.length, start + most); end++) {
    left -= weight(entries[end]);
    if (left < 0 && end > start) break;
  }
  return entries.slice(start, end);
}

const earlierOf = <T extends Mark>(stored: T[], waiting: T[]): T[] =>
  stored.length === 0 || waiting[0]?.seq < stored[0].seq ? waiting : stored;

export class DiskHistory implements HistoryStore {
  newest: Mark | null = null;
  failedReads = 0;
  readonly gaps = new Gaps();
  readonly notes: Record<keyof HistoryStore["notes"], NotesFile>;
  private readonly shelf: Shelf;
  private readonly segments: SegmentList;
  private readonly unlock: Release;
  /** What is set aside for the batch that is being written. */
  private incomingBytes = 0;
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

  private constructor(
    folder: string,
    claimed: Folder,
    private readonly bounds: HistoryBounds,
    private readonly log: Log,
  ) {
    this.unlock = claimed.release;
    this.shelf = {
      folder,
      onDamage: (where) => {
        this.damaged++;
        log.warnSometimes("history damage", `A history record is torn or damaged, and is skipped: ${where}.`);
      },
      onFailure: (cause) => {
        this.failedReads++;
        this.degrade(cause);
      },
      onSkip: () => this.failedReads++,
    };
    const notes = (name: string): NotesFile =>
      new NotesFile(join(folder, name), this.shelf.onDamage, (cause) => this.degrade(cause));
    this.notes = { chronicle: notes("CHRONICLE"), clock: notes("CLOCK"), channels: notes("CHANNELS") };
    const room = { ageMs: bounds.ageMs, bytes: () => bounds.bytes - this.notesBytes - this.incomingBytes };
    this.segments = new SegmentList(this.shelf, claimed.segments, room, log);
  }

  /** Reads the newest segment's index, and of the segment itself only what that index lacks. */
  static async open(folder: string, bounds: HistoryBounds, log: Log): Promise<DiskHistory> {
    const history = new DiskHistory(folder, await claimFolder(folder), bounds, log);
    const { segments } = history;
    history.newest = await segments.lastMark();
    await segments.prune().catch((error: unknown) => history.degrade(messageOf(error)));
    await segments.oldest?.firstMark();
    segments.sealRows();
    history.writing = history.writeBehind();
    return history;
  }

  get oldest(): HistoryStore["oldest"] {
    const segment = this.segments.oldest;
    return segment?.first ?? segment ?? this.backlog[0] ?? null;
  }

  get status(): HistoryStatus {
    const degraded = this.trouble && performance.now() - this.trouble.at < DEGRADED_MS ? this.trouble.cause : null;
    return { degraded, bytes: this.segments.bytes + this.notesBytes, dropped: this.dropped, damaged: this.damaged };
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
    const waiting = this.backlog.find(goal) ?? null;
    const stored = await this.segments.seek(goal);
    return !stored || (waiting && waiting.seq < stored.seq) ? waiting : stored;
  }

  async read(seq: number, bytes: number): Promise<Entry[]> {
    // Taken first: by the time the segments are read, these may have moved to one that was not looked at.
    const from = firstIndex(this.backlog.length, (index) => this.backlog[index].seq >= seq);
    const waiting = take(this.backlog, from, bytes, 256);
    for (const { packed } of waiting) hold(packed);
    if (waiting[0]?.seq === seq) return waiting;
    const { failedReads, gaps } = this;
    const stored = await this.segments.read(seq, bytes);
    const first = earlierOf(stored, waiting);
    releaseAll(first === stored ? waiting : stored);
    const oldest = this.oldest?.seq ?? seq;
    gaps.forgetBefore(oldest);
    if (first.length > 0) gaps.noteRead(first[0].seq);
    gaps.note(Math.max(seq, oldest), first, this.failedReads > failedReads);
    return first;
  }

  slice(seq: number, request: SliceRequest): Promise<Slice | null> {
    return this.segments.slice(seq, request);
  }

  async marks(seq: number): Promise<Mark[]> {
    const waiting = this.backlog.filter((entry) => entry.seq >= seq);
    return earlierOf(await this.segments.marks(seq), waiting);
  }

  degrade(cause: string): void {
    this.trouble = { cause, at: performance.now() };
    this.log.warnSometimes("history degraded", `The history is degraded: ${cause}. The ring goes on.`);
  }

  async close(): Promise<void> {
    this.closing = true;
    this.work.notify();
    await Promise.all([
      this.writing,
      this.segments.close(),
      ...Object.values(this.notes).map(({ written }) => written),
    ]);
    this.unlock();
  }

  private get notesBytes(): number {
    return Object.values(this.notes).reduce((sum, { bytes }) => sum + bytes, 0);
  }

  private async writeBehind(): Promise<void> {
    while (!this.closing || this.backlog.length > 0) {
      if (this.backlog.length === 0) await this.work.wait(RETRY_MS);
      this.segments.passTime(performance.now());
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
    await this.segments.prune();
    if (batch.length === 0) return;
    if (!this.writer) {
      const files = { seq: batch[0].seq, size: 0, indexBytes: 0, writtenAt: performance.now() };
      this.writer = await SegmentWriter.create(new Segment(this.shelf, files));
      this.segments.begin(this.writer.segment);
    }
    await this.writer.append(batch);
    releaseAll(this.backlog.splice(0, batch.length));
    this.backlogBytes -= bytes;
  }

  private async endSegment(): Promise<void> {
    const { writer } = this;
    if (!writer) return;
    this.writer = null;
    await this.segments.end(writer.segment, writer.close()).catch((error: unknown) => this.degrade(messageOf(error)));
  }
}
