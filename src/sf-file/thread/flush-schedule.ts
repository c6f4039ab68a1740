// When to flush, so that no row is older than the flush interval by the time it is safe.

/** Creating a channel's datasets takes about this long. It stands in for a measurement before the first flush. */
const FIRST_MS_PER_CHANNEL = 1;
/** With flushes this far apart for each channel, they take about a hundredth of the time. */
const SPACING_MS_PER_CHANNEL = 5;

export class FlushSchedule {
  private oldest = Number.POSITIVE_INFINITY;
  private tookMs: number | null = null;
  private channels = 0;
  private notBefore = 0;

  constructor(private readonly intervalMs: number) {}

  /** Infinite while nothing waits. */
  get due(): number {
    return Math.max(this.notBefore, this.oldest + Math.min(this.affordableWaitMs, this.longestWaitMs));
  }

  changed(at: number, channels = 0): void {
    this.oldest = Math.min(this.oldest, at);
    this.channels = Math.max(this.channels, channels);
  }

  flushed(start: number, end: number, hadRows: boolean): void {
    this.oldest = Number.POSITIVE_INFINITY;
    if (!hadRows) return;
    const first = this.tookMs === null;
    // The first flush creates the datasets, and takes at least twice as long as those after it.
    this.tookMs = (end - start) * (first ? 0.5 : 1);
    // Rows that waited for the datasets can still be safe in time, but not after a rest.
    if (first && end - start < this.intervalMs) return;
    // A writer that is behind finds every row overdue. It must not spend all its time flushing.
    this.notBefore = end + Math.max(this.tookMs, this.intervalMs / 8);
  }

  /**
   * Few channels are cheap to flush, so most of the interval is left for a stall of the disk. With an interval of 2 s,
   * a camera is flushed after 0.25 s, and its disk may then stand still for well over a second.
   */
  private get affordableWaitMs(): number {
    return Math.max(this.intervalMs / 8, this.channels * SPACING_MS_PER_CHANNEL);
  }

  /** Leaves time for the flush itself, and for the way that a row had come before it was queued. */
  private get longestWaitMs(): number {
    const flushMs = this.tookMs ?? this.channels * FIRST_MS_PER_CHANNEL;
    return Math.min(0.6 * this.intervalMs, 0.8 * this.intervalMs - 1.5 * flushMs);
  }
}
