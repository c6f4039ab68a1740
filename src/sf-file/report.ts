// The report: what an acquisition asked for, what it got, and whether that is everything.
// These are the attributes of /acquisition and of /acquisition/streams/<n>, under their stored names.

import type { Objection } from "../account/account.js";
import type { CadenceRule } from "../account/due.js";
import { NOT_CLOSED, objectionReasons } from "../account/words.js";
import type { Sieve } from "../timeline/pattern.js";
import type { Layout } from "./layouts.js";

export const FORMAT_VERSION = 3;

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

/** The ids are -1 without rows. */
export type RowCounts = Record<
  "rows" | `${"first" | "last"}_pulse_id` | `${"repeated" | "backward"}_pulse_ids`,
  number
>;

export type Outcome = Counts &
  RowCounts & {
    /** These two are known once the stream has ended. They include optional channels. */
    channels_with_holes?: number;
    missing_values?: number;
    complete: 0 | 1;
    /** Why it is not complete; else empty. */
    reason: string;
  };

/** `wanted` is 0 for a stream that has none of `--channels`. It does not count in the file's verdict. */
export type StreamReport = Outcome & { address: string; transport: string; step: number; wanted?: 0 | 1 };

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
  /** The names and globs of those flags, as JSON lists. */
  channels?: string;
  optional_channels?: string;
  /** What a reader should know, though it does not make the file incomplete. */
  remark?: string;
};

export const patternsIn = (list: string | undefined): string[] => (list ? JSON.parse(list) : []);
export const listOf = (patterns: readonly string[]): string | undefined =>
  patterns.length > 0 ? JSON.stringify(patterns) : undefined;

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
  const { cadence, rate_multiplicator, rank, rank_block, channels, optional_channels, remark } = report;
  const choices = { channels, optional_channels, remark };
  const range = { start_pulse_id, stop_pulse_id, start_timestamp, stop_timestamp };
  return { ...range, ...choices, pulse_id_step, layout, cadence, rate_multiplicator, rank, rank_block };
}

export type FileState = "writing" | "closed" | "recovered";
/** `objections` is a JSON list of what speaks against the file as a whole. */
export type FileReport = Outcome &
  Asked & { format_version: number; software_version: string; state: FileState; objections?: string };

/** A report for a file that is still being written. What changes with each row is left out, to spare the file. */
export function provisional(report: Omit<StreamReport, "complete" | "reason">): StreamReport {
  return { ...report, rows: 0, first_pulse_id: -1, last_pulse_id: -1, complete: 0, reason: NOT_CLOSED };
}

/** `objections` are those against the file that are no one stream's. */
export function combine(streams: readonly StreamReport[], objections: readonly Objection[] = []): Outcome {
  const filled = streams.filter(({ rows }) => rows > 0);
  const counting = streams.filter(({ wanted, reason }) => wanted !== 0 || reason === NOT_CLOSED);
  const sum = (name: "rows" | "channels_with_holes" | "missing_values"): number =>
    streams.reduce((total, stream) => total + (stream[name] ?? 0), 0);
  const reasons = counting.map((stream) => {
    const { address, reason } = stream;
    const labelled = reason && reason !== NOT_CLOSED && streams.length > 1;
    return labelled ? `stream ${streams.indexOf(stream)}${address && ` (${address})`}: ${reason}` : reason;
  });
  const reason = [...new Set(reasons), ...objectionReasons(objections)].filter(Boolean).join("; ");
  return {
    ...sumCounts(counting),
    rows: sum("rows"),
    first_pulse_id: filled.length > 0 ? Math.min(...filled.map((stream) => stream.first_pulse_id)) : -1,
    last_pulse_id: Math.max(-1, ...filled.map((stream) => stream.last_pulse_id)),
    channels_with_holes: sum("channels_with_holes"),
    missing_values: sum("missing_values"),
    complete: reason ? 0 : 1,
    reason,
  };
}
