// Which segments' indexes stay in memory: a few, and only while they are being read.
import type { Segment } from "./segment.js";

const MOST = 8;
const IDLE_MS = 10_000;

export class LoadedIndexes {
  /** In the order of their last use. */
  private readonly usedAt = new Map<Segment, number>();

  use(segment: Segment, now: number): void {
    this.usedAt.delete(segment);
    this.usedAt.set(segment, now);
    this.passTime(now);
  }

  passTime(now: number): void {
    for (const [segment, at] of this.usedAt) {
      if (this.usedAt.size <= MOST && now - at < IDLE_MS) return;
      this.unload(segment);
    }
  }

  /** Drops those that were read while the disk failed, so that their next use tries again. */
  dropPartial(): void {
    for (const segment of this.usedAt.keys()) if (segment.partial) this.unload(segment);
  }

  private unload(segment: Segment): void {
    segment.headers = null;
    this.usedAt.delete(segment);
  }
}
