// Tells when a message would have reached the buffer had nothing held it up. A stall of the source's link, or of the
// buffer, makes messages that were sent before a stop arrive after it, and they belong in the file all the same.
//
// The main header's time shows it, however wrong the source's clock is: if messages usually arrive 3 s after their
// time and this one took 5 s, it was held up for 2 s. Without usable times, a burst after a silence is the sign.

/** The usual lag is let rise by this share of the time that passes, since clocks drift. */
const DRIFT = 1e-3;
/** A clock is not used once it has advanced by less than half the time between messages this many times in a row. */
const DRAGGING = { messages: 8, apartMs: 5 };
const SILENCE = { intervals: 3, ms: 100 };
const LEAST_INTERVAL_MS = 2;

export class SendTimes {
  private previous: { arrival: number; stamp: number | null; sent: number } | null = null;
  private leastLag = Number.POSITIVE_INFINITY;
  private dragged = 0;
  private interval: number | null = null;

  /** `stamp` is the main header's time, in milliseconds. */
  estimate(arrival: number, stamp: number | null): number {
    const sent = Math.min(arrival, this.byStamp(arrival, stamp) ?? this.byBurst(arrival));
    const apart = this.previous && sent - this.previous.sent;
    if (apart !== null) this.interval = 0.9 * (this.interval ?? apart) + 0.1 * Math.min(apart, this.silenceMs);
    this.previous = { arrival, stamp, sent };
    return sent;
  }

  private get silenceMs(): number {
    return SILENCE.intervals * (this.interval ?? Number.POSITIVE_INFINITY) + SILENCE.ms;
  }

  private byStamp(arrival: number, stamp: number | null): number | null {
    if (stamp === null) return null;
    const apart = arrival - (this.previous?.arrival ?? arrival);
    const advance = stamp - (this.previous?.stamp ?? Number.POSITIVE_INFINITY);
    this.dragged = apart >= DRAGGING.apartMs && advance < apart / 2 ? this.dragged + 1 : 0;
    const usable = advance >= 0 && this.dragged < DRAGGING.messages;
    this.leastLag = Math.min(arrival - stamp, usable ? this.leastLag + DRIFT * apart : Number.POSITIVE_INFINITY);
    return usable ? stamp + this.leastLag : null;
  }

  private byBurst(arrival: number): number {
    const { previous, interval } = this;
    if (!previous || interval === null || interval < LEAST_INTERVAL_MS) return arrival;
    const apart = arrival - previous.arrival;
    const catchingUp = previous.sent < previous.arrival && apart < 0.75 * interval;
    return apart > this.silenceMs || catchingUp ? previous.sent + interval : arrival;
  }
}
