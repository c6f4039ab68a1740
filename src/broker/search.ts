// Looks for the streams of one file. While one that may have its channels does not answer, it keeps looking.
import { setTimeout as sleep } from "node:timers/promises";
import { UnansweredError } from "../catalogue/look-up.js";
import type { Resolved, Sources } from "../feeds/sources.js";
import type { Point } from "../request/range.js";
import { createLog, type Log } from "../system/log.js";

const AGAIN_MS = 250;
const QUIET = createLog("CRITICAL");

export class Search {
  private readonly deadline: number;

  constructor(
    private readonly sources: Sources,
    private readonly start: Point,
    private readonly patterns: string[],
    patienceMs: number,
  ) {
    this.deadline = performance.now() + patienceMs;
  }

  /** The first streams that are found. Throws if there are none. */
  async first(log: Log): Promise<Resolved> {
    for (let told = log; ; told = QUIET) {
      try {
        return await this.sources.resolve(this.start, this.patterns, told);
      } catch (error) {
        if (!(error instanceof UnansweredError) || performance.now() >= this.deadline) throw error;
        told.warn(`${error.message} Trying again.`);
        await sleep(AGAIN_MS);
      }
    }
  }

  /** Null unless a stream joins those that were found `before`, or the doubt about them ends. Never rejects. */
  async better(before: Resolved, signal: AbortSignal): Promise<Resolved | null> {
    const known = new Set(before.sources.map(({ address }) => address.url));
    while (before.unanswered && performance.now() < this.deadline) {
      await sleep(AGAIN_MS);
      if (signal.aborted) break;
      const found = await this.sources.resolve(this.start, this.patterns, QUIET).catch(() => null);
      if (found && (!found.unanswered || found.sources.some(({ address }) => !known.has(address.url)))) return found;
    }
    return null;
  }
}
