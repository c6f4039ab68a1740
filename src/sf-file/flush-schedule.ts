// When to flush, so that no row is older than the flush interval by the time it is safe.

/** Creating a channel's datasets takes about this long. It stands in for a measurement before the first flush. */
const FIRST_MS_PER_CHANNEL = 0.8;

export class FlushSchedule {
  private oldest = Number.POSITIVE_INFINITY;
  private tookMs: number | null = null;
  private expectedMs = 0;
  private notBefore = 0;

  constructor(private readonly intervalMs: number) {}

  /** Infinite while nothing waits. */
  get due(): number {
    // Even where flushing takes no time, a row was under way before it was queued, and the disk may stall.
    const marginMs = Math.max(0.4 * this.intervalMs, 0.2 * this.intervalMs + 1.5 * (this.tookMs ?? this.expectedMs));
    return Math.max(this.notBefore, this.oldest + this.intervalMs - marginMs);
  }

  changed(at: number, channels = 0): void {
    this.oldest = Math.min(this.oldest, at);
    this.expectedMs = Math.max(this.expectedMs, channels * FIRST_MS_PER_CHANNEL);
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
    this.notBefore = end + Math.max(this.tookMs, this.intervalMs / 4);
  }
}
