// Ends the streams that have run out of time. Time is counted in ticks, so that our own stalls are not.
import type { StreamReader } from "./stream-reader.js";

export const TICK_MS = 50;
/** A stream that is silent for this long after another has finished is given up. */
const GIVEN_UP_MS = 10_000;
/** How long a halt may go on catching up. The DAQ allows 10 s from /stop to the exit. */
const CATCH_UP_MS = { replay: 5000, log: 5000, pull: 1000 };

export class Deadlines {
  private halt: { cause: string; ms: number } | null = null;
  private sinceFirstDoneMs = 0;

  constructor(
    private readonly readers: readonly StreamReader[],
    private readonly idleMs: number | undefined,
  ) {}

  /** Returns whether this is the first halt. */
  noteHalt(cause: string): boolean {
    const first = this.halt === null;
    this.halt ??= { cause, ms: 0 };
    return first;
  }

  /** Call it every `TICK_MS`. */
  tick(): void {
    const { readers, idleMs, halt } = this;
    const open = readers.filter(({ bracket }) => !bracket.done);
    if (halt) halt.ms += TICK_MS;
    if (open.length < readers.length) this.sinceFirstDoneMs += TICK_MS;
    for (const reader of open) reader.tick(TICK_MS);
    const idle = idleMs && open.every(({ silentMs }) => silentMs >= idleMs);
    for (const reader of open) {
      if (idle) reader.end(`the stream was silent for ${idleMs / 1000} s`);
      else if (halt && halt.ms >= CATCH_UP_MS[reader.transport]) reader.end(halt.cause);
      else if (Math.min(this.sinceFirstDoneMs, reader.silentMs) >= GIVEN_UP_MS)
        reader.end(`given up after ${GIVEN_UP_MS / 1000} s of silence`);
    }
  }
}
