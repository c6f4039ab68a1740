// How much some counts have risen lately.

const EVERY_MS = 10_000;
const KEPT_MS = 3_600_000;

export class Lately<Name extends string> {
  private samples: { at: number; counts: Record<Name, number> }[] = [];

  /** What has been counted before this is no rise. */
  constructor(private readonly read: () => Record<Name, number>) {
    this.sample();
  }

  /** Call it once a second. */
  sample(at = performance.now()): void {
    if (at - (this.samples.at(-1)?.at ?? -EVERY_MS) < EVERY_MS) return;
    this.samples = [...this.samples.slice(-KEPT_MS / EVERY_MS), { at, counts: this.read() }];
  }

  /** Gives a count's rise over at least so long. A count may fall, so it is taken from its lowest. */
  rises(now = performance.now()): (name: Name, ms: number) => number {
    const present = this.read();
    return (name, ms) => {
      const from = this.samples.findLastIndex(({ at }) => at <= now - ms);
      return Math.max(0, ...this.samples.slice(Math.max(0, from)).map(({ counts }) => present[name] - counts[name]));
    };
  }
}
