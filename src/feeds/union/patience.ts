// For how long a copy is waited for. The time counts from when it last kept up, so a dead copy costs it only once.
import { type Copy, LAG_MS } from "./copy.js";

/**
 * Where nothing is lacking, a copy is awaited only so that its checksum can be compared. Where something is, a
 * `stalled` copy has the time that a cluster needs to elect a leader, and one that is `gone` the time for a restart.
 */
const PATIENCE_MS = { compare: 500, opening: 1000, gone: 3000, stalled: 8000, halting: 2000 };

/** `everything`: no other copy can say what became of the stream, so there is nothing to go on with. */
export type Lack = "nothing" | "something" | "everything";

/** Whether a copy without a message has shown that it gets none from before this time. */
export const hasVouched = ({ quiet, outSince }: Copy, time: number): boolean =>
  quiet.arrived >= time + (outSince < time ? 0 : LAG_MS) && quiet.sent >= time;

export class Patience {
  opening = true;
  /** For how long each has been waited for since it last kept up. */
  private readonly waited = new Map<Copy, number>();

  constructor(
    private readonly copies: readonly Copy[],
    private mostMs = Number.POSITIVE_INFINITY,
  ) {}

  /** The acquisition is being ended, and what has come should still reach the file. */
  halt(): void {
    this.mostMs = Math.min(this.mostMs, PATIENCE_MS.halting);
  }

  waitedMs(copy: Copy): number {
    return this.waited.get(copy) ?? 0;
  }

  noteWait(copy: Copy, ms: number): void {
    this.waited.set(copy, this.waitedMs(copy) + ms);
  }

  noteKeptUp(copy: Copy): void {
    this.waited.set(copy, 0);
  }

  /** Whether it is still worth waiting for a copy that has said nothing. */
  lasts(copy: Copy, lack: Lack): boolean {
    return this.waitedMs(copy) < Math.min(this.mostMs, this.allowedMs(copy, lack));
  }

  private allowedMs({ feed, author, abridged }: Copy, lack: Lack): number {
    if (lack === "nothing") {
      // A log has nothing to add to what its own buffer has just shown, and the other way round.
      const spokenFor = abridged && this.copies.some((other) => other.author === author && other.head);
      return feed.refused || spokenFor ? 0 : PATIENCE_MS[this.opening ? "opening" : "compare"];
    }
    if (feed.refused) return PATIENCE_MS.gone;
    return lack === "something" ? PATIENCE_MS.stalled : Number.POSITIVE_INFINITY;
  }
}
