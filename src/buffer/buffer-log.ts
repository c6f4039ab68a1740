// The buffer's log of messages: the ring, and behind it the history where there is one, read as one.
import type { Message } from "../bsread/message.js";
import { flatBytes } from "../bsread/packed.js";
import { Signal } from "../system/signal.js";
import { type Entry, type Goal, type Mark, reaches } from "./entry.js";
import type { HistoryStore } from "./history/store.js";
import { afterLoans, type MessageLog, type Position, type Target } from "./message-log.js";
import { Pool } from "./pool.js";
import type { Ring } from "./ring.js";
import { RunTracker, SETTLING } from "./runs.js";

const LEAD_IN = 2;
const MAX_BATCH = 256;

export class BufferLog implements MessageLog {
  readonly appended = new Signal();
  readonly pool = new Pool();
  end: Position;
  private readonly runs: RunTracker;
  private readonly clockOffset: number;

  constructor(
    readonly ring: Ring,
    readonly history: HistoryStore | null,
  ) {
    const last = history?.newest;
    // The clock is steady from here on, and starts after all that is stored even if the host's was set back.
    this.clockOffset = Math.max(Date.now(), (last?.arrival ?? 0) + 1) - performance.now();
    // No stream has a message each microsecond, so seqs rise from one boot to the next.
    const boot = Math.floor(this.now() * 1000);
    this.end = { seq: boot, boot, malformed: 0 };
    this.runs = new RunTracker(last?.run ?? boot, last?.high ?? -1);
  }

  get oldest(): number {
    return (this.ring.oldest ?? this.end).seq;
  }

  now(): number {
    return this.clockOffset + performance.now();
  }

  append({ pulseId, packed }: Pick<Message, "pulseId" | "packed">): void {
    const { seq, boot, malformed } = this.end;
    this.runs.add(seq, pulseId);
    const entry = {
      seq,
      boot,
      malformed,
      arrival: this.now(),
      pulseId,
      run: this.runs.run,
      high: this.runs.high,
      packed,
      loans: 0,
    };
    this.end = { seq: seq + 1, boot, malformed };
    this.history?.append(entry);
    for (const evicted of this.ring.append(entry)) afterLoans(evicted, () => this.pool.recycle(evicted.packed));
    this.appended.notify();
  }

  noteMalformed(): void {
    this.end = { ...this.end, malformed: this.end.malformed + 1 };
  }

  peek(seq: number): Entry | undefined {
    const entry = this.ring.from(seq);
    if (entry) entry.loans++;
    return entry;
  }

  async read(seq: number, bytes: number): Promise<Entry[]> {
    if (this.history && seq < this.oldest) {
      const stored = await this.history.read(seq, bytes);
      // Where the history has a hole, the ring may hold something earlier than what follows it.
      if (stored.length > 0 && stored[0].seq <= this.oldest) return stored;
    }
    const batch: Entry[] = [];
    let left = bytes;
    for (
      let entry = this.ring.from(seq);
      entry && left > 0 && batch.length < MAX_BATCH;
      entry = this.ring.from(entry.seq + 1)
    ) {
      entry.loans++;
      batch.push(entry);
      left -= flatBytes(entry.packed);
    }
    return batch;
  }

  async seek(target: Target): Promise<{ seq: number; truncated: boolean }> {
    const floor = Math.min(this.oldest, this.history?.oldest?.seq ?? Number.POSITIVE_INFINITY);
    if ("time" in target) {
      const { seq, boot } = await this.find(target);
      const truncated = seq === boot ? boot / 1000 > target.time : seq <= floor;
      return { seq: Math.max(floor, boot, seq - LEAD_IN), truncated };
    }
    // A run's first messages were indexed before it was known as one, so near there it is served from its start.
    const { run, unsettled } = this.runs;
    if (unsettled !== null) return { seq: Math.max(floor, unsettled), truncated: false };
    const { seq } = await this.find({ pulseId: target.pulse_id, run });
    return { seq: Math.max(floor, seq <= run + 2 * SETTLING ? run : seq - LEAD_IN), truncated: false };
  }

  /** The first message that reaches the goal, or else the end of the log. */
  private async find(goal: Goal): Promise<Pick<Mark, "seq" | "boot">> {
    const { oldest } = this.ring;
    const held = this.ring.find(goal) ?? this.end;
    const stored = !oldest || reaches(oldest, goal) ? await this.history?.seek(goal) : null;
    return stored && stored.seq < held.seq ? stored : held;
  }
}
