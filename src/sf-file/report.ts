// The report: what an acquisition asked for, what it got, and whether that is everything.
// These are the attributes of /acquisition and of /acquisition/streams/<n>, under their stored names.

import { plural } from "../system/format.js";
import type { Sieve } from "../timeline/pattern.js";
import type { CadenceRule } from "../timeline/survey.js";

export const FORMAT_VERSION = 2;

export const COUNTS = [
  "lost_messages",
  "malformed_messages",
  "interruptions",
  "gaps",
  "missing_pulses",
  "undecodable_values",
  "repeated_pulse_ids",
  "backward_pulse_ids",
  "wild_pulse_ids",
] as const;

export type Counts = Record<(typeof COUNTS)[number], number>;

export const noCounts = (): Counts => Object.fromEntries(COUNTS.map((name) => [name, 0])) as Counts;

export function sumCounts(all: readonly Counts[]): Counts {
  const sum = noCounts();
  for (const counts of all) for (const name of COUNTS) sum[name] += counts[name];
  return sum;
}

export type Outcome = Counts & {
  rows: number;
  /** -1 without rows. */
  first_pulse_id: number;
  last_pulse_id: number;
  complete: 0 | 1;
  /** Why it is not complete; else empty. */
  reason: string;
};

export type StreamReport = Outcome & { address: string; transport: string; step: number };

export const LAYOUTS = ["aligned", "compact"] as const;
export type Layout = (typeof LAYOUTS)[number];

/** An end of the range is given by pulse id, by time, or not at all. */
export type Asked = {
  start_pulse_id?: number;
  stop_pulse_id?: number;
  start_timestamp?: number;
  stop_timestamp?: number;
  pulse_id_step: number;
  layout: Layout;
  /** The flag of that name. Files of version 1 have none. */
  cadence?: string;
  /** The flags of those names, where they were given. */
  rate_multiplicator?: number;
  rank?: string;
  rank_block?: number;
};

export const ruleOf = (cadence = "auto"): CadenceRule =>
  cadence === "auto" || cadence === "any" ? cadence : Number(cadence);

/** The ids that were asked for. After a start by time, `--pulse_id_step` counts from `firstId`. */
export function sieveOf(asked: Omit<Asked, "layout">, firstId: number): Sieve {
  const { start_pulse_id, pulse_id_step, rate_multiplicator, rank, rank_block = 1 } = asked;
  const [index, count] = rank?.split("/").map(Number) ?? [];
  const share = rank ? { origin: start_pulse_id ?? 0, block: rank_block, index, count } : undefined;
  if (rate_multiplicator) return { origin: 0, step: rate_multiplicator, share };
  return { origin: start_pulse_id ?? firstId, step: pulse_id_step, share };
}

export function askedIn(report: Asked): Asked {
  const { start_pulse_id, stop_pulse_id, start_timestamp, stop_timestamp, pulse_id_step, layout } = report;
  const { cadence, rate_multiplicator, rank, rank_block } = report;
  const range = { start_pulse_id, stop_pulse_id, start_timestamp, stop_timestamp };
  return { ...range, pulse_id_step, layout, cadence, rate_multiplicator, rank, rank_block };
}

export type FileState = "writing" | "closed" | "recovered";
export type FileReport = Outcome & Asked & { format_version: number; software_version: string; state: FileState };

export const NOT_CLOSED = "the writer did not close the file";

/** A report for a file that is still being written. What changes with each row is left out, to spare the file. */
export function provisional(report: StreamReport): StreamReport {
  return { ...report, rows: 0, first_pulse_id: -1, last_pulse_id: -1, complete: 0, reason: NOT_CLOSED };
}

/** Whether a reason is about pulses or values that another file may have, and not about the file itself. */
export const isAboutRows = (reason: string): boolean =>
  /pulses? (may be )?missing|begins at pulse|, before the stop \d|no pulse of the range|file of rank|as raw bytes/.test(
    reason,
  );

const KEPT = "could not be decoded, and kept only as raw bytes";

/** Only the file's own thread knows of undecodable values, so this reason is added there. */
export function withKept(report: StreamReport): StreamReport {
  const { undecodable_values, reason } = report;
  if (undecodable_values === 0 || reason === NOT_CLOSED || reason.endsWith(KEPT)) return report;
  return { ...report, complete: 0, reason: `${reason && `${reason}; `}${plural(undecodable_values, "value")} ${KEPT}` };
}

/** `objections` are the reasons against the file that are no one stream's. */
export function combine(streams: readonly StreamReport[], objections: readonly string[] = []): Outcome {
  const filled = streams.filter(({ rows }) => rows > 0);
  const reasons = streams.map(({ address, reason }, index) =>
    reason && reason !== NOT_CLOSED && streams.length > 1 ? `stream ${index} (${address}): ${reason}` : reason,
  );
  return {
    ...sumCounts(streams),
    rows: streams.reduce((sum, { rows }) => sum + rows, 0),
    first_pulse_id: filled.length > 0 ? Math.min(...filled.map((stream) => stream.first_pulse_id)) : -1,
    last_pulse_id: Math.max(-1, ...filled.map((stream) => stream.last_pulse_id)),
    complete: streams.every(({ complete }) => complete) && objections.length === 0 ? 1 : 0,
    reason: [...new Set(reasons), ...objections].filter(Boolean).join("; "),
  };
}
