// The history's segments, oldest first: reads across them, has the ended ones sealed, and deletes the oldest.
import { rm } from "node:fs/promises";
import { release } from "../../bsread/memory.js";
import type { Slice } from "../../bsread/slice.js";
import type { Log } from "../../system/log.js";
import { firstIndex } from "../../system/search.js";
import type { Entry, Goal, Mark } from "../entry.js";
import type { Folder } from "./folder.js";
import { LoadedIndexes } from "./loaded-indexes.js";
import { OpenBlocks } from "./sealed/open-blocks.js";
import { SealedSegment } from "./sealed/sealed-segment.js";
import { Sealer } from "./sealed/sealer.js";
import { Segment } from "./segment.js";
import type { SliceRequest } from "./store.js";
import type { Shelf } from "./stored-file.js";
import { pathOf, type SegmentFiles, type StoredSegment, UNFINISHED } from "./stored-segment.js";

/** The age beyond which a segment is deleted, and the bytes that all of them may take at present. */
export interface Room {
  ageMs: number;
  bytes(): number;
}

const bytesOf = ({ size, indexBytes }: SegmentFiles): number => size + indexBytes;

export function releaseAll(entries: readonly Entry[]): void {
  for (const { packed } of entries) release(packed);
}

export class SegmentList {
  private readonly segments: StoredSegment[];
  /** The last one, while it is being written. */
  private growing: Segment | null = null;
  /** The bytes of all others. */
  private endedBytes: number;
  /** What is set aside for the file that the sealer is writing. */
  private reservedBytes = 0;
  /** Segments are deleted and exchanged by one step at a time. */
  private housekeeping: Promise<unknown> = Promise.resolve();
  private readonly loaded = new LoadedIndexes();
  private readonly blocks = new OpenBlocks();
  private readonly sealer: Sealer;

  constructor(
    private readonly shelf: Shelf,
    found: Folder["segments"],
    private readonly room: Room,
    log: Log,
  ) {
    this.segments = found.map((files) =>
      files.sealed ? new SealedSegment(shelf, files, this.blocks) : new Segment(shelf, files),
    );
    this.endedBytes = found.reduce((sum, files) => sum + bytesOf(files), 0);
    const begin = (segment: Segment): Promise<boolean> => this.inTurn(() => this.beginSealing(segment));
    const end = (segment: Segment, size: number | null): Promise<void> =>
      this.inTurn(() => this.endSealing(segment, size));
    this.sealer = new Sealer(shelf.folder, { begin, end }, log);
  }

  get oldest(): StoredSegment | undefined {
    return this.segments[0];
  }

  get bytes(): number {
    return this.endedBytes + (this.growing ? bytesOf(this.growing) : 0);
  }

  async lastMark(): Promise<Mark | null> {
    for (const segment of this.segments.toReversed()) {
      const mark = await this.ask(segment, (each) => each.lastMark());
      if (mark) return mark;
    }
    return null;
  }

  async seek(goal: Goal): Promise<Mark | null> {
    // Each range tries the disk afresh. Within one, a bad sector is not waited for again at every read.
    this.loaded.dropPartial();
    const segments = [...this.segments];
    // The goal is in the last segment that does not start beyond it, or at the start of a later one.
    let low = 0;
    for (let high = segments.length; high - low > 1; ) {
      const middle = (low + high) >>> 1;
      const first = await segments[middle].firstMark();
      const { successor } = segments[middle];
      const start = successor ? await successor.firstMark() : first;
      if (!start || goal(start)) high = middle;
      else low = middle;
    }
    for (const segment of segments.slice(low)) {
      const found = await this.ask(segment, (each) => each.seek(goal));
      if (found) return found;
    }
    return null;
  }

  read(seq: number, bytes: number): Promise<Entry[]> {
    return this.firstFrom(seq, (each) => each.read(seq, bytes), releaseAll);
  }

  marks(seq: number): Promise<Mark[]> {
    return this.firstFrom(seq, (each) => each.marks(seq));
  }

  async slice(seq: number, request: SliceRequest): Promise<Slice | null> {
    const [segment] = this.from(seq);
    return segment ? this.ask(segment, (each) => each.slice(seq, request)) : null;
  }

  /** Takes a segment that is about to be written. */
  begin(segment: Segment): void {
    this.segments.push(segment);
    this.growing = segment;
  }

  /** That segment is written no more. Its files are `closing`. */
  async end(segment: Segment, closing: Promise<void>): Promise<void> {
    this.growing = null;
    this.endedBytes += bytesOf(segment);
    await closing;
    if (segment.size > 0) {
      this.loaded.use(segment, performance.now());
      this.sealer.offer(segment);
    } else {
      this.segments.pop();
      await segment.remove();
    }
  }

  /** Has the rows that an earlier start left sealed. */
  sealRows(): void {
    for (const segment of this.segments) if (segment instanceof Segment) this.sealer.offer(segment);
  }

  /** Deletes the oldest segments until the others fit into their room. */
  prune(): Promise<void> {
    return this.inTurn(() => this.deleteOldest());
  }

  /** Frees the memory of what is no longer being read. */
  passTime(now: number): void {
    this.loaded.passTime(now);
    this.blocks.passTime(now);
  }

  close(): Promise<void> {
    return this.sealer.close();
  }

  /** Each is looked up when its turn comes, as segments are begun, sealed and deleted while a reader waits. */
  private *from(seq: number): Generator<StoredSegment> {
    const after = (last: number): number =>
      firstIndex(this.segments.length, (index) => this.segments[index].seq > last);
    for (let segment = this.segments[Math.max(0, after(seq) - 1)]; segment; segment = this.segments[after(segment.seq)])
      yield segment;
  }

  /** The first answer that is not empty. */
  private async firstFrom<T>(
    seq: number,
    question: (segment: StoredSegment) => Promise<T[]>,
    discard?: (answer: T[]) => void,
  ): Promise<T[]> {
    for (const segment of this.from(seq)) {
      const answer = await this.ask(segment, question, discard);
      if (answer.length > 0) return answer;
    }
    return [];
  }

  /** A segment that is sealed meanwhile loses its files, so the question goes again to the one that took its place. */
  private async ask<T>(
    segment: StoredSegment,
    question: (segment: StoredSegment) => Promise<T>,
    discard?: (answer: T) => void,
  ): Promise<T> {
    const answer = await question(segment);
    if (segment.successor) {
      discard?.(answer);
      return question(segment.successor);
    }
    if (segment instanceof Segment && segment !== this.growing) this.loaded.use(segment, performance.now());
    return answer;
  }

  private inTurn<T>(step: () => Promise<T>): Promise<T> {
    const done = this.housekeeping.then(step);
    this.housekeeping = done.catch(() => {});
    return done;
  }

  private async beginSealing(segment: Segment): Promise<boolean> {
    if (!this.segments.includes(segment)) return false;
    this.reservedBytes = bytesOf(segment);
    await this.deleteOldest();
    return this.segments.includes(segment);
  }

  private async endSealing(segment: Segment, size: number | null): Promise<void> {
    const { seq, writtenAt, first } = segment;
    const index = this.segments.indexOf(segment);
    try {
      if (size === null || index < 0) {
        for (const ending of [UNFINISHED, "col"]) await rm(pathOf(this.shelf.folder, seq, ending), { force: true });
        return;
      }
      const sealed = new SealedSegment(this.shelf, { seq, size, indexBytes: 0, writtenAt }, this.blocks);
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

  private async deleteOldest(): Promise<void> {
    const before = this.oldest;
    for (let oldest = before; oldest && oldest !== this.growing; oldest = this.oldest) {
      const expired = performance.now() - oldest.writtenAt > this.room.ageMs;
      if (!expired && this.bytes + this.reservedBytes <= this.room.bytes()) break;
      await oldest.remove();
      this.segments.shift();
      this.sealer.forget(oldest);
      this.endedBytes -= bytesOf(oldest);
    }
    // The status shows the oldest pulse. Writing does not wait for that read, which may be of a bad sector.
    if (this.oldest !== before) void this.oldest?.firstMark();
  }
}
