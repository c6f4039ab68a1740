// Events a second, over the last few seconds.

const WINDOW_MS = 3000;
const SAMPLE_MS = 250;

export class Rate {
  private total = 0;
  /** The total at earlier moments, oldest first. */
  private readonly samples: { at: number; total: number }[] = [];

  add(count = 1, now = performance.now()): void {
    this.forget(now);
    const last = this.samples.at(-1);
    if (!last || now - last.at >= SAMPLE_MS) this.samples.push({ at: now, total: this.total });
    this.total += count;
  }

  perSecond(now = performance.now()): number {
    this.forget(now);
    const first = this.samples[0];
    return first ? Math.round((10_000 * (this.total - first.total)) / Math.max(now - first.at, SAMPLE_MS)) / 10 : 0;
  }

  private forget(now: number): void {
    while (this.samples.length > 0 && now - this.samples[0].at > WINDOW_MS) this.samples.shift();
  }
}
