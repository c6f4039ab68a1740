// What time it is on the buffer's clock, with bounds that hold however long a question or its answer was under way.
//
// A question sent at 10 and answered "1000" at 14 puts the buffer's clock 986 to 990 ahead of ours. Each further
// answer can only narrow that. So a start is fixed at once from what is known, also while the link is stalled.
import { type ClockSetting, NEVER_STEPPED } from "../system/clock-settings.js";

/** By how much two hosts' steady clocks may drift apart, at most. */
const DRIFT = 2e-4;

export class BufferClock {
  /** How the buffer's time stands to the clock of its host, as it last told. */
  settings: readonly ClockSetting[] = NEVER_STEPPED;
  private known: { low: number; high: number; at: number } | null = null;

  /** The buffer's clock said `time` at some moment from `askedAt` to `answeredAt`, on our steady clock. */
  learn(time: number, askedAt: number, answeredAt: number): void {
    const fresh = { low: time - answeredAt, high: time - askedAt, at: answeredAt };
    const old = this.offsetAt(answeredAt) ?? fresh;
    const both = { low: Math.max(old.low, fresh.low), high: Math.min(old.high, fresh.high), at: answeredAt };
    // A buffer that was restarted has another clock.
    this.known = both.low <= both.high ? both : fresh;
  }

  /** The earliest and the latest that the buffer's clock can have said at that moment. Null before any answer. */
  timeAt(steady: number): { earliest: number; latest: number } | null {
    const offset = this.offsetAt(steady);
    return offset && { earliest: steady + offset.low, latest: steady + offset.high };
  }

  private offsetAt(steady: number): { low: number; high: number } | null {
    if (!this.known) return null;
    const drift = DRIFT * Math.abs(steady - this.known.at);
    return { low: this.known.low - drift, high: this.known.high + drift };
  }
}
