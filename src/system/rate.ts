// Events a second, over the last few seconds. It counts from event to event, so a slow and steady rate does not flicker.

const WINDOW_MS = 3000;
/** Events within this time count as one burst. */
const BURST_MS = 250;
/** The rate is 0 once nothing has come for the window, and for this many of the usual pauses. */
const PAUSES = 3;

export class Rate {
  /** When each burst began and ended, and how many events it had. Oldest first. */
  private readonly bursts: { began: number; ended: number; count: number }[] = [];

  /** `now` is the time of the last of them. */
  add(count = 1, now = performance.now()): void {
    const { bursts } = this;
    const last = bursts.at(-1);
    if (last && now - last.began < BURST_MS) {
      last.ended = now;
      last.count += count;
      return;
    }
    bursts.push({ began: now, ended: now, count });
    while (bursts.length > 2 && now - bursts[0].ended > WINDOW_MS) bursts.shift();
  }

  perSecond(now = performance.now()): number {
    const [first, ...later] = this.bursts;
    if (!first) return 0;
    const last = later.at(-1) ?? first;
    const spanMs = last.ended - first.ended;
    const [idleMs, pauseMs] = [now - last.ended, spanMs / Math.max(1, later.length)];
    if (idleMs > Math.max(WINDOW_MS, PAUSES * pauseMs)) return 0;
    const count = later.length > 0 ? later.reduce((sum, each) => sum + each.count, 0) : first.count;
    const rate = (1000 * count) / Math.max(BURST_MS, spanMs + Math.max(0, idleMs - 2 * pauseMs));
    return rate < 1 ? Number(rate.toPrecision(2)) : Math.round(10 * rate) / 10;
  }
}
