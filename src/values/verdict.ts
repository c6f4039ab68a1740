// Whether an answer is whole, and where its holes are. It is judged as a file with the same rows would be.
import * as z from "zod";
import { EVERYWHERE } from "../account/id-set.js";
import type { Findings, Hole } from "../account/judge.js";
import { CAUSES } from "../account/mishap.js";
import { objectionReasons, reasonsOf } from "../account/words.js";
import type { Ledger } from "../bracket/ledger.js";
import { combine, listOf } from "../sf-file/report.js";
import type { StreamEnd } from "../sf-file/thread/protocol.js";
import { absentChannels, judgeStream, valuedIn } from "../sf-file/verdict.js";
import { plural } from "../system/format.js";
import { secondsOf } from "./formats.js";

const MAX_HOLES = 10_000;
const NAMED = 5;
const SUBJECT = "the answer";

const holeSchema = z.object({
  first_pulse_id: z.number(),
  last_pulse_id: z.number(),
  count: z.number().describe("How many are missing. With 0, it is not known whether any was sent."),
  since: z.number().nullable().describe("The arrival of the row before it, in seconds since the epoch."),
  until: z.number().nullable().describe("The arrival of the row after it."),
  cause: z.enum([...CAUSES, "channel"]),
  channels: z.array(z.string()).nullable().describe("Null if the pulses themselves are missing."),
  stream: z.number().describe("Its place among the addresses."),
});

export const verdictSchema = z.object({
  pulses: z.number().describe("How many messages were read."),
  complete: z.boolean(),
  reason: z.string(),
  other_reason: z.string().describe("The reason without its words for the holes between pulses."),
  hole_count: z.number(),
  holes: z.array(holeSchema).describe(`At most ${MAX_HOLES}, those of whole pulses first.`),
});
export type Verdict = z.output<typeof verdictSchema>;

export interface Evidence {
  end: Omit<StreamEnd, "takenBack">;
  ledger: Ledger;
  /** Turns a time of the feed into a time of day. */
  wallAt(time: number): number;
}

export interface Wanted {
  patterns: readonly string[];
  optional: readonly string[];
}

type Found = Pick<Verdict["holes"][number], "cause" | "channels" | "stream"> & { hole: Hole; epoch: number };

function describe({ hole, epoch, ...what }: Found, { ledger, wallAt }: Evidence): Verdict["holes"][number] {
  const arrivalOf = (row: number): number | null =>
    row >= 0 && row < ledger.rows ? secondsOf(wallAt(ledger.timeOf(row))) : null;
  return {
    first_pulse_id: hole.first,
    last_pulse_id: hole.last,
    count: hole.count,
    since: arrivalOf(ledger.rowsUpTo(hole.first - 1, epoch) - 1),
    until: arrivalOf(ledger.rowsUpTo(hole.last, epoch)),
    ...what,
  };
}

/** Null unless the ids were beyond the stop when a range by time began. */
function overshoot({ end: { accounts, counts } }: Evidence): string | null {
  const [{ start, stop }] = accounts;
  if (counts.rows > 0 || !start.byTime || stop.byTime || start.id <= stop.id || start.id === EVERYWHERE.last)
    return null;
  return `the pulse ids were beyond the stop ${stop.id} at the start already; if they started again later, give the stop as a time`;
}

function otherReasons(findings: Findings): string[] {
  const atEnds = findings.holes.filter(({ cause }) => cause === "not_held" || cause === "ended");
  return reasonsOf({ ...findings, holes: atEnds }, SUBJECT);
}

/** `leftOut` are the channels that have no column. */
export function verdictOf(
  streams: readonly Evidence[],
  wanted: Wanted,
  leftOut: readonly string[],
  undecodable: number,
): Verdict {
  const asked = { channels: listOf(wanted.patterns), optional_channels: listOf(wanted.optional) };
  const judged = streams.map(({ end }) => judgeStream(end, asked, 0, SUBJECT));
  const objections = absentChannels(asked, () => valuedIn(streams.flatMap(({ end }) => end.accounts)), false);
  const outcome = combine(
    judged.map(({ report }) => report),
    objections,
  );
  const overshot = outcome.rows === 0 && streams.map(overshoot).find(Boolean);
  const own = [
    undecodable > 0 && `${plural(undecodable, "value")} could not be decoded`,
    leftOut.length > 0 &&
      `${plural(leftOut.length, "channel")} appeared too late for a column, and must be asked for by name (${leftOut.slice(0, NAMED).join(", ")})`,
  ];
  const counting = judged.map(({ report, findings }) => (report.wanted === 0 ? [] : findings));
  const others = new Set([...counting.flat().flatMap(otherReasons), ...objectionReasons(objections)]);
  const reasonWith = (...first: string[]): string =>
    [...(overshot ? [overshot] : first), ...own].filter(Boolean).join("; ");
  const reason = reasonWith(outcome.reason);
  const found = counting.flatMap((findings, stream) =>
    findings.flatMap(({ holes, channels }, epoch): Found[] => [
      ...holes.map((hole) => ({ hole, epoch, cause: hole.cause, channels: null, stream })),
      ...channels.flatMap(({ names, holes: own }) =>
        own.map((hole) => ({ hole, epoch, cause: "channel" as const, channels: names, stream })),
      ),
    ]),
  );
  const listed = found.sort((a, b) => Number(a.channels !== null) - Number(b.channels !== null)).slice(0, MAX_HOLES);
  return {
    pulses: outcome.rows,
    complete: reason === "",
    reason,
    other_reason: reasonWith(...others),
    hole_count: found.length,
    holes: listed.map((each) => describe(each, streams[each.stream])),
  };
}
