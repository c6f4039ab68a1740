// Sums up a stream of a file: its ids, its holes and its cadences.

import { judge } from "../../account/judge.js";
import type { Cause } from "../../account/mishap.js";
import type { RecordedStream } from "../../sf-file/read/recorded.js";
import type { StreamReport } from "../../sf-file/report.js";
import { stepIn } from "../../sf-file/verdict.js";
import { patternsOf } from "../../sf-file/write/findings.js";
import { describePattern } from "../../timeline/pattern.js";

export const LISTED = 1000;

export interface StreamSummary {
  rows: number;
  first_pulse_id: number | null;
  last_pulse_id: number | null;
  step: number;
  /** The number of holes, and of the pulses that they lack. */
  gap_count: number;
  missing_pulses: number;
  /** The first thousand, by the ids that they lack, and again by the rows on either side. */
  holes: { first_pulse_id: number; last_pulse_id: number; missing_pulses: number; cause: Cause }[];
  gaps: { after: number; before: number; missing: number }[];
  cadences: {
    first_pulse_id: number;
    last_pulse_id: number;
    period: number;
    offsets: readonly number[];
    text: string;
  }[];
  report: StreamReport | null;
}

export interface SummedStream {
  summary: StreamSummary;
  /** For each row, its position among the pulses that were due. After the last comes the number of all those. */
  positions: Float64Array;
}

export function sumUpStream({ rowIds: ids, ids: known, accounts, report }: RecordedStream): SummedStream {
  const findings = accounts.map((account) => judge({ ...account, channels: [] }));
  const [holes, cadences] = [findings.flatMap((each) => each.holes), findings.flatMap(patternsOf)];
  const positions = new Float64Array(ids.length + 1);
  const gaps: StreamSummary["gaps"] = [];
  let [next, missing] = [0, 0];
  for (let row = 0; row <= ids.length; row++) {
    for (; next < holes.length && (row === ids.length || holes[next].last < ids[row]); next++) {
      const { first, last, count } = holes[next];
      if (next < LISTED) gaps.push({ after: ids[row - 1] || first - 1, before: ids[row] ?? last + 1, missing: count });
      missing += count;
    }
    // A row without an id already stands for the pulse that seems to be missing.
    positions[row] = row + (known.length === ids.length ? missing : 0);
  }
  const summary = {
    rows: ids.length,
    first_pulse_id: known[0] ?? null,
    last_pulse_id: known.at(-1) ?? null,
    step: stepIn(accounts[0]),
    gap_count: holes.length,
    missing_pulses: missing,
    holes: holes.slice(0, LISTED).map(({ first, last, count, cause }) => ({
      first_pulse_id: first,
      last_pulse_id: last,
      missing_pulses: count,
      cause,
    })),
    gaps,
    cadences: cadences.slice(0, LISTED).map(({ first, last, pattern }) => ({
      first_pulse_id: first,
      last_pulse_id: last,
      ...pattern,
      text: describePattern(pattern),
    })),
    report,
  };
  return { summary, positions };
}
