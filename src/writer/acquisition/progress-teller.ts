// Tells an acquisition's buffers how its file is doing, for their pages: each second what is on the disk, and last the verdict.
import { MAX_TASK_TEXT, PING_MS, type Recording } from "../../transport/replay-protocol.js";
import type { Output } from "./output.js";
import type { StreamReader } from "./stream-reader.js";

/** A disk has stalled if rows have waited for two flush intervals and this long, and none has reached it. */
const STALLED_MS = 3000;

export class ProgressTeller {
  private reason: string | null = null;
  /** When the file last got rows, or had none to get. */
  private moved = { rows: 0, at: performance.now() };
  private readonly timer = setInterval(() => this.tell(), PING_MS).unref();

  constructor(
    private readonly id: string,
    private readonly readers: readonly StreamReader[],
    private readonly output: Output,
    private readonly flushIntervalMs: number,
  ) {}

  of(stream: number): Recording {
    const { output, reason } = this;
    const { ledger } = this.readers[stream].bracket;
    const rows = Math.min(ledger.rows, output.flushed[stream] ?? 0);
    const waitedMs = Math.round(performance.now() - this.moved.at);
    return {
      id: `${this.id} ${stream}`,
      rows,
      pulse_id: rows > 0 ? ledger.at(rows - 1).high : null,
      waiting: ledger.rows - rows,
      stalled_ms: waitedMs > 2 * this.flushIntervalMs + STALLED_MS ? waitedMs : 0,
      missing: output.streams[stream].accounts.counts().missing_pulses,
      reason,
    };
  }

  /** The reason is empty for a complete file. Only the first call counts. */
  end(reason: string): void {
    if (this.reason !== null) return;
    this.reason = reason.length > MAX_TASK_TEXT ? `${reason.slice(0, MAX_TASK_TEXT - 1)}…` : reason;
    clearInterval(this.timer);
    this.tell();
  }

  private tell(): void {
    const rows = this.output.flushedRows;
    const taken = this.readers.reduce((sum, { bracket }) => sum + bracket.rows, 0);
    if (rows !== this.moved.rows || rows >= taken) this.moved = { rows, at: performance.now() };
    for (const reader of this.readers) reader.describe();
  }
}
