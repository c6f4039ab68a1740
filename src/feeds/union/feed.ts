// The feed that reads several copies of a stream at once: twins, their logs, or both. join.ts decides what it gives.
import type { Moment, Point } from "../../request/range.js";
import { Signal } from "../../system/signal.js";
import type { Task } from "../../transport/replay-protocol.js";
import { discard, type Feed, type FeedEvent, type MarkLabel, type Wanted } from "../feed.js";
import type { Copy, CopySetup } from "./copy.js";
import { Join } from "./join.js";

const POLL_MS = 50;
/** How far a copy is read ahead. While another holds the union up, its ring must not overtake us, so it is read further. */
const READ_AHEAD = {
  usually: { messages: 2048, bytes: 8 * 2 ** 20 },
  held: { messages: 10_000, bytes: 256 * 2 ** 20 },
};
const HELD_MS = 100;
const LIVE_MS = 1000;

const isFull = ({ queue, bytes }: Copy, most: typeof READ_AHEAD.held): boolean =>
  queue.length >= most.messages || bytes >= most.bytes;

export class UnionFeed implements Feed {
  protected closed = false;
  private opened: { join: Join; start: Point; wanted?: Wanted } | null = null;
  /** Those that were added before the opening. */
  private readonly early: CopySetup[] = [];
  private readonly marks = new Map<MarkLabel, Moment>();
  private readonly news: FeedEvent[] = [];
  private readonly arrived = new Signal();
  private readonly taken = new Signal();
  private task?: Task;
  private polledAt = 0;

  /** No copy is waited for longer than `mostWaitMs`. */
  constructor(private readonly mostWaitMs?: number) {}

  get transport(): Feed["transport"] {
    return (this.opened?.join.supplier ?? this.copies[0])?.feed.transport ?? "log";
  }

  get refused(): boolean {
    return this.copies.length > 0 && this.copies.every(({ feed }) => feed.refused);
  }

  private get copies(): readonly CopySetup[] {
    return this.opened?.join.copies ?? this.early;
  }

  /** A copy may join at any time. */
  add(setup: CopySetup): void {
    const { feed } = setup;
    if (this.closed) feed.close();
    else if (!this.opened) this.early.push(setup);
    else {
      const { join, start, wanted } = this.opened;
      const copy = join.add(setup);
      for (const [label, at] of this.marks) feed.mark(label, at);
      if (this.task) feed.describe?.(this.task);
      feed.open(start, wanted);
      void this.read(join, copy);
    }
  }

  open(start: Point, wanted?: Wanted): void {
    this.opened = { join: new Join(start, wanted?.sieve.share, this.mostWaitMs), start, wanted };
    if (this.marks.has("halt")) this.opened.join.patience.halt();
    for (const setup of this.early.splice(0)) this.add(setup);
  }

  describe(task: Task): void {
    this.task = task;
    for (const { feed } of this.copies) feed.describe?.(task);
  }

  mark(label: MarkLabel, at: Moment): void {
    const join = this.opened?.join;
    this.marks.set(label, at);
    join?.marks.forget(label);
    if (label === "halt") join?.patience.halt();
    for (const { feed } of join?.copies ?? []) feed.mark(label, at);
  }

  poll(drain: boolean): void {
    for (const { feed } of this.copies) feed.poll(drain);
  }

  async next(): Promise<FeedEvent | null> {
    while (!this.closed) {
      const join = this.opened?.join;
      const event = this.news.shift() ?? join?.next();
      this.taken.notify();
      if (event) return event;
      if (join) await this.wait(join);
      else await this.arrived.wait(POLL_MS);
    }
    return null;
  }

  close(): void {
    this.closed = true;
    for (const { feed } of this.copies) feed.close();
    this.opened?.join.close();
    this.arrived.notify();
    this.taken.notify();
  }

  /** Gives an event that no copy has. */
  protected tell(event: FeedEvent): void {
    this.news.push(event);
    this.arrived.notify();
  }

  private async wait(join: Join): Promise<void> {
    const began = performance.now();
    if (join.awaited.length > 0 && began - this.polledAt >= 2 * POLL_MS) {
      this.polledAt = began;
      for (const { feed } of join.awaited) feed.poll(true);
    }
    await this.arrived.wait(join.awaited.length > 0 ? POLL_MS : undefined);
    // If live messages can no longer be held, further waiting would cost more pulses than it can win.
    const overflowing = join.copies.some(
      (copy) => isFull(copy, READ_AHEAD.held) && (copy.queue.at(-1)?.event.arrival ?? 0) > Date.now() - LIVE_MS,
    );
    // A stall of this process is not held against a copy.
    const waitedMs = overflowing ? Number.MAX_SAFE_INTEGER : Math.min(performance.now() - began, 2 * POLL_MS);
    join.wait(waitedMs, Date.now());
  }

  private async read(join: Join, copy: Copy): Promise<void> {
    const limit = (): typeof READ_AHEAD.held =>
      READ_AHEAD[join.awaited.some((each) => join.patience.waitedMs(each) > HELD_MS) ? "held" : "usually"];
    for (let event = await copy.feed.next(); event; event = await copy.feed.next()) {
      if (this.closed) return discard([event]);
      join.take(copy, event);
      this.arrived.notify();
      while (!this.closed && isFull(copy, limit())) await this.taken.wait();
    }
  }
}
