// The buffer's backlog of messages: the ring, and behind it the history where there is one, read as one.
// Each reader has its own cursor. A message that is handed out is held for the reader, who releases it.
import { hold, release } from "../bsread/memory.js";
import type { Message } from "../bsread/message.js";
import { ownBytes } from "../bsread/packed.js";
import type { Picks, Slice, SliceLimits } from "../bsread/slice.js";
import { Slicer } from "../bsread/slicer.js";
import { Signal, within } from "../system/signal.js";
import { HISTORY_PATIENCE_MS, type Position } from "../transport/replay-protocol.js";
import { Chronicle } from "./chronicle.js";
import { Clock } from "./clock.js";
import type { Entry, Goal, Mark } from "./entry.js";
import type { HistoryStore } from "./history/store.js";
import type { Ring } from "./ring.js";

const MAX_BATCH = 256;
/** How much of whole messages is looked through for one slice. The intake waits meanwhile. */
const SLICED_BYTES = 16 * 2 ** 20;

/** The reads that look for one range, or for one batch of it. Once the disk leaves one unanswered, the rest go to the ring. */
export interface Search {
  gaveUp?: boolean;
}

export class Backlog {
  readonly appended = new Signal();
  /** The position that the next message will have. */
  end: Position;
  private unanswered = 0;
  private readonly slicer = new Slicer();

  constructor(
    readonly ring: Ring,
    readonly history: HistoryStore | null = null,
    readonly chronicle = new Chronicle(),
    readonly clock = new Clock(),
    private readonly patienceMs = HISTORY_PATIENCE_MS,
  ) {
    // No stream has a message each microsecond, so seqs rise from one boot to the next.
    const boot = Math.floor(this.now() * 1000);
    this.end = { seq: boot, boot, malformed: 0 };
  }

  /** Takes up what the history knows from the buffer's earlier starts. */
  static async restore(ring: Ring, history: HistoryStore): Promise<Backlog> {
    const chronicle = await Chronicle.restore(history);
    // The chronicle may know of messages that have been deleted since, and a seq is a time in microseconds.
    const newest = Math.max(history.newest?.arrival ?? 0, chronicle.legs.saved.through / 1000);
    return new Backlog(ring, history, chronicle, await Clock.restore(history, newest + 1));
  }

  /** The oldest seq in memory. */
  get oldestInRing(): number {
    return (this.ring.oldest ?? this.end).seq;
  }

  get oldest(): number {
    return Math.min(this.oldestInRing, this.history?.oldest?.seq ?? Number.POSITIVE_INFINITY);
  }

  /** If it has risen across a read, what that read passed over may still be on the disk. */
  get failedReads(): number {
    return this.unanswered + (this.history?.failedReads ?? 0);
  }

  now(): number {
    return this.clock.now();
  }

  /** Takes over the caller's hold on the message. */
  append({ pulseId, packed }: Pick<Message, "pulseId" | "packed">): void {
    const { seq, boot, malformed } = this.end;
    const entry = { seq, boot, malformed, arrival: this.now(), pulseId, packed };
    this.end = { seq: seq + 1, boot, malformed };
    this.chronicle.outages.noteRunning(entry.arrival);
    this.chronicle.add(entry);
    this.history?.append(entry);
    for (const evicted of this.ring.append(entry)) release(evicted.packed);
    this.appended.notify();
  }

  noteMalformed(): void {
    this.end = { ...this.end, malformed: this.end.malformed + 1 };
  }

  /** Call it several times a second. It decides what has waited long enough, and forgets what is no longer held. */
  tick(): void {
    this.chronicle.passTime(this.now(), this.oldest);
    this.clock.forgetBefore((this.history?.oldest ?? this.ring.oldest)?.arrival ?? 0);
  }

  /** The next messages that are held from `seq` on, to about `bytes`. Empty only at the end of the backlog. */
  async read(seq: number, bytes: number, search?: Search): Promise<Entry[]> {
    const stored =
      (seq < this.oldestInRing && (await this.fromHistory((history) => history.read(seq, bytes), search))) || [];
    // Where the history has a hole, the ring may hold something earlier than what follows it.
    if (stored.length > 0 && stored[0].seq <= this.oldestInRing) return stored;
    for (const { packed } of stored) release(packed);
    const batch: Entry[] = [];
    for (let left = bytes; left > 0 && batch.length < MAX_BATCH; ) {
      const entry = this.ring.from(batch.length === 0 ? seq : batch[0].seq + batch.length);
      if (!entry) break;
      hold(entry.packed);
      batch.push(entry);
      left -= ownBytes(entry.packed);
    }
    return batch;
  }

  /** The picked channels of the next messages that are held from `seq` on. Null only at the end of the backlog. */
  async slice(seq: number, picks: Picks, limits: SliceLimits, search: Search = {}): Promise<Slice | null> {
    const request = { picks, limits, slicer: this.slicer };
    const stored =
      seq < this.oldestInRing ? await this.fromHistory((history) => history.slice(seq, request), search) : null;
    if (stored && stored.seq[0] <= this.oldestInRing) return stored;
    if (stored) release(stored.held);
    const entries = await this.read(seq, SLICED_BYTES, search);
    try {
      return entries.length > 0 ? this.slicer.slice(entries, picks, limits) : null;
    } finally {
      for (const { packed } of entries) release(packed);
    }
  }

  /** What is indexed of the next messages from `seq` on. Empty only at the end of the backlog. */
  async marks(seq: number, search?: Search): Promise<Mark[]> {
    const stored = seq < this.oldestInRing ? await this.fromHistory((history) => history.marks(seq), search) : null;
    return stored?.length && stored[0].seq <= this.oldestInRing ? stored : this.ring.slice(seq, 16 * MAX_BATCH);
  }

  /** The first message that reaches the goal, or else the end of the backlog. */
  async find(goal: Goal, search?: Search): Promise<Position> {
    const { oldest } = this.ring;
    const held = this.ring.find(goal) ?? this.end;
    const stored = !oldest || goal(oldest) ? await this.fromHistory((history) => history.seek(goal), search) : null;
    return stored && stored.seq < held.seq ? stored : held;
  }

  private async fromHistory<T>(read: (history: HistoryStore) => Promise<T>, search: Search = {}): Promise<T | null> {
    if (!this.history || search.gaveUp) return null;
    const reading = read(this.history);
    if (await within(this.patienceMs, reading)) return reading;
    search.gaveUp = true;
    this.unanswered++;
    this.history.degrade(`a read has not returned for ${this.patienceMs / 1000} s`);
    return null;
  }
}
