// What has come by replay and waits to be taken, with the credit that it ties up. A message becomes an event at its turn.
import { release } from "../bsread/memory.js";
import { seconds } from "../bsread/message.js";
import { Bundle, type Replayed } from "../transport/bundle.js";
import { FLAGS } from "../transport/replay-protocol.js";
import type { FeedEvent, MarkEvent, MessageEvent } from "./feed.js";
import { SendTimes } from "./send-times.js";

export type Waiting = FeedEvent | Replayed | Bundle;

export class ReplayQueue {
  cost = 0;
  private readonly waiting: { item: Waiting; cost: number }[] = [];
  private sendTimes = new SendTimes();

  constructor(private readonly onFreed: (cost: number) => void) {}

  get empty(): boolean {
    return this.waiting.length === 0;
  }

  push(item: Waiting, cost = 0): void {
    this.waiting.push({ item, cost });
    this.cost += cost;
  }

  take(): FeedEvent | undefined {
    if (this.empty) return undefined;
    const { item, cost } = this.waiting[0];
    const event = item instanceof Bundle ? this.eventOf(item.next()) : "type" in item ? item : this.eventOf(item);
    if (item instanceof Bundle) {
      if (!item.done) return event;
      item.release();
    }
    this.waiting.shift();
    this.cost -= cost;
    this.onFreed(cost);
    return event;
  }

  /** Drops everything, and returns the marks that were among it. */
  clear(): MarkEvent[] {
    const marks: MarkEvent[] = [];
    for (const { item } of this.waiting.splice(0)) {
      if (item instanceof Bundle) item.release();
      else if ("message" in item) release(item.message.packed);
      else if (item.type === "mark") marks.push(item);
    }
    this.cost = 0;
    this.sendTimes = new SendTimes();
    return marks;
  }

  private eventOf({ message, place, arrival, flags, checksum }: Replayed): MessageEvent {
    const { pulseId, timestamp } = message;
    return {
      type: "message",
      message,
      pulseId,
      place,
      arrival,
      earliest: this.sendTimes.estimate(arrival, timestamp && 1000 * seconds(timestamp)),
      latest: arrival,
      stray: (flags & FLAGS.stray) !== 0,
      sifted: (flags & FLAGS.sifted) !== 0,
      digest: flags & FLAGS.bare ? checksum : undefined,
      checksum,
    };
  }
}
