// What the tools show on a terminal: tables, progress, and how a file has turned out.
import type { Closed } from "../sf-file/thread/protocol.js";
import { plural } from "../system/format.js";
import { printable, printableLines } from "../system/printable.js";

const WIDEST_COLUMN = 60;
const BAR_WIDTH = 24;
let shown = "";

export const jsonText = (value: unknown): string => printableLines(JSON.stringify(value, null, 2));

export function table(rows: readonly string[][]): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths = cells[0].map((_, column) =>
    cells.reduce((most, row) => Math.max(most, Math.min(WIDEST_COLUMN, row[column].length)), 0),
  );
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column]))
      .join("  ")
      .trimEnd(),
  );
}

export function bar(share: number): string {
  const done = Math.min(1, Math.max(0, share));
  return `[${"█".repeat(Math.round(done * BAR_WIDTH)).padEnd(BAR_WIDTH, "·")}] ${String(Math.floor(100 * done)).padStart(3)}%  `;
}

/** Replaces the line that was shown before. It does nothing unless standard error is a terminal. */
export function showProgress(line: string): void {
  const { stderr } = process;
  if (stderr.isTTY && line !== shown) stderr.write(`\r\x1b[K${printable(line).slice(0, (stderr.columns || 80) - 1)}`);
  shown = line;
}

/** Such as "400 pulses", or "400, 100 and 35 pulses in 3 streams". A pulse that came in two messages is one. */
export function pulsesIn(streams: readonly { rows: number; repeated_pulse_ids?: number }[]): string {
  const counts = streams.map(({ rows, repeated_pulse_ids = 0 }) => rows - repeated_pulse_ids);
  const last = plural(counts.pop() ?? 0, "pulse");
  return counts.length === 0 ? last : `${counts.join(", ")} and ${last} in ${streams.length} streams`;
}

/** Returns the exit status: 1 if no pulse was written where some were due, or if asked, for any incomplete file. */
export function tellOutcome(
  file: string,
  { outcome, streams }: Pick<Closed, "outcome" | "streams">,
  requireComplete: boolean,
): number {
  const { rows, complete, reason } = outcome;
  showProgress("");
  console.log(printable(`${file}: ${pulsesIn(streams)}, ${complete ? "complete" : `INCOMPLETE: ${reason}`}`));
  return complete || (rows > 0 && !requireComplete) ? 0 : 1;
}
