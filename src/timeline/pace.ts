// How fast a stream's ids advance in time. A range by time has no ids at its ends, so this tells which were due.
import type { Sighting } from "./line.js";

/** What it takes to be steady. A burst of stored messages, or a few sent by hand, say nothing of what comes when. */
const STEADY = { messages: 5, ms: 300, msPerId: 5, apartMs: 2, shareApart: 0.1 };

export class Pace {
  private first: Sighting | null = null;
  private last: Sighting | null = null;
  private messages = 0;
  private apart = 0;

  /** Takes the rising ids of one epoch. */
  add(sighting: Sighting): void {
    this.first ??= sighting;
    if (this.last && sighting.arrival - this.last.arrival >= STEADY.apartMs) this.apart++;
    this.last = sighting;
    this.messages++;
  }

  /** How many ids pass in that time. Null for a stream that has no steady pace. */
  idsIn(ms: number): number | null {
    const { first, last, messages, apart } = this;
    if (!first || !last || apart < Math.max(STEADY.messages - 1, STEADY.shareApart * messages)) return null;
    const elapsed = last.arrival - first.arrival;
    const msPerId = elapsed / (last.pulseId - first.pulseId);
    return elapsed >= STEADY.ms && msPerId >= STEADY.msPerId ? Math.max(0, Math.floor(ms / msPerId)) : null;
  }
}
