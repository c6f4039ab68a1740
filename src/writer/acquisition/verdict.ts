// Judges a stream's rows, or a part's share of them: what they lack of the range, and why, in words.
// They are complete if no reason against it is found. Every rule here is a reason, so the default is never a guess:
// a range's ids are either rows, or not called for by the cadence, or a hole.

import type { Arrival } from "../../feeds/feed.js";
import type { Outcome } from "../../sf-file/report.js";
import type { Rows } from "../../sf-file/rows.js";
import { plural } from "../../system/format.js";
import { addTally, type Cause, emptyTally, type Tally } from "../../timeline/holes.js";
import { gcd, stepOf } from "../../timeline/pattern.js";
import type { Findings } from "../../timeline/review.js";
import type { Survey } from "../../timeline/survey.js";
import { type Bracket, idOf } from "./bracket.js";

type Judged = Bracket<Arrival>;

/** The ids of one epoch for which some rows have to answer. */
interface Span {
  survey: Survey;
  from: number;
  to: number;
}

function firstIdDue({ start, epochs }: Judged): number {
  return "time" in start ? epochs[0].firstIdFrom(start.time) : start.pulseId;
}

/** While the acquisition runs, nothing is due yet beyond the newest id. */
function lastIdDue({ stop, epochs, done }: Judged): number {
  const last = epochs[epochs.length - 1];
  if (!stop || !done) return Math.min(last.high, idOf(stop) ?? last.high);
  return "time" in stop ? last.lastIdUpTo(stop.time) : stop.pulseId;
}

/** Rows answer for the ids up to their neighbours, so a hole between two parts shows in both. */
function spansOf(bracket: Judged, [from, to]: Rows): Span[] {
  const { ledger, epochs } = bracket;
  const before = from > 0 ? ledger.at(from - 1) : null;
  const after = to < ledger.rows ? ledger.at(to) : null;
  const [firstEpoch, lastEpoch] = [before?.epoch ?? 0, after?.epoch ?? epochs.length - 1];
  return epochs.slice(firstEpoch, lastEpoch + 1).map(({ survey, entry, high }, index) => {
    const first = before ? before.high + 1 : firstIdDue(bracket);
    const last = after ? after.high - 1 : lastIdDue(bracket);
    const entered = entry?.pulseId ?? Number.POSITIVE_INFINITY;
    return { survey, from: index === 0 ? first : entered, to: firstEpoch + index === lastEpoch ? last : high };
  });
}

const HOLE_WORDS: Record<Exclude<Cause, "not_held" | "ended">, string> = {
  evicted: "messages lost, as the buffer no longer held them",
  malformed: "malformed messages were dropped",
  restart: "the buffer was restarted",
  link: "the connection to the source broke",
  stray: "messages came with stray ids in their place",
  source: "the source did not deliver them",
  unknown: "the cause is not known",
};

function holeReasons({ causes }: Tally): string[] {
  return [...causes].flatMap(([cause, { first, holes, missing }]) => {
    if (cause === "not_held" || cause === "ended") return [];
    const what = missing > 0 ? `${plural(missing, "pulse")} missing` : "pulses may be missing";
    const ids = first.last > first.first ? `${first.first} to ${first.last}` : `${first.first}`;
    return [`${what} (${holes > 1 ? `in ${holes} holes, the first ` : ""}${ids}): ${HOLE_WORDS[cause]}`];
  });
}

function whyNotFromStart({ start, truncated, ledger }: Judged, { causes }: Tally): string | false {
  if (truncated) return "the buffer does not reach back to the start";
  const asked = "pulseId" in start ? ` ${start.pulseId}` : "";
  const hole = causes.get("not_held");
  const why = hole?.missing ? "nothing earlier was to be had" : "no earlier pulse shows that none lay in between";
  return hole !== undefined && `the file begins at pulse ${ledger.at(0).pulseId}, after the start${asked}: ${why}`;
}

function whyNotToStop({ stop, cutShort, ledger }: Judged, { causes }: Tally, unreached: boolean): string | false {
  const ends = `the file ends at pulse ${ledger.at(ledger.rows - 1).high}`;
  const lastId = idOf(stop);
  if (lastId !== null) return unreached && `${ends}, before the stop ${lastId}${cutShort ? `: ${cutShort}` : ""}`;
  if (cutShort !== null) return `${ends}, before any stop was reached: ${cutShort}`;
  return causes.has("ended") && `${ends}: the source sent no further pulse before the stop`;
}

/** A range may have no pulse and lack none, if it lies between two messages of a slow stream. */
function whyEmpty(
  { start, stop, cutShort, truncated, epochs: [epoch], rule, sieve }: Judged,
  { holes }: Tally,
): string | false {
  if (cutShort !== null) return `no pulse was written: ${cutShort}`;
  const lastId = idOf(stop);
  const sievedOut = epoch.entry !== null && epoch.entry.pulseId <= (lastId ?? Number.POSITIVE_INFINITY);
  // A short range may end before a rank's first block.
  if (sievedOut && !sieve.share)
    return "no pulse of the stream has an id that --pulse_id_step or --rate_multiplicator takes";
  const shown = ("pulseId" in start && lastId !== null) || rule === "any" || epoch.pace.idsIn(0) !== null;
  return (holes > 0 || truncated || !shown) && "no pulse of the range was in the stream or in the buffer";
}

function whyNotOneLine({ ledger, start, rule }: Judged, spans: readonly Span[]): string | false {
  if (spans.length > 1) {
    return `the pulse ids started again after ${spans[0].survey.extent?.last}, so the rows are not of one epoch`;
  }
  const last = ledger.at(ledger.rows - 1);
  const untimed = last.high === 0 && "time" in start && last.repeated > 0 && rule !== "any";
  return untimed && "every message has the pulse id 0, so nothing shows that none is missing";
}

export function outcomeOf(bracket: Judged, rows: Rows = [0, bracket.rows]): Outcome & { step: number } {
  const { ledger, sieve } = bracket;
  const [from, to] = rows;
  const spans = spansOf(bracket, rows);
  const tally = spans.reduce((sum, span) => addTally(sum, span.survey.tally(span.from, span.to)), emptyTally());
  const last = spans[spans.length - 1];
  const unreached = ledger.rows > 0 && last.survey.tally(ledger.at(ledger.rows - 1).high + 1, last.to).holes > 0;
  const reasons =
    ledger.rows === 0
      ? [whyEmpty(bracket, tally), ...holeReasons(tally)]
      : [
          from === 0 && whyNotFromStart(bracket, tally),
          ...holeReasons(tally),
          to === ledger.rows && whyNotToStop(bracket, tally, unreached),
          whyNotOneLine(bracket, spans),
        ];
  const reason = reasons.filter(Boolean).join("; ");
  const [first, final] = from < to ? [ledger.at(from), ledger.at(to - 1)] : [];
  const step = stepOf(last.survey.cadences(last.from - 1, last.to + 1, 1)[0]?.pattern ?? last.survey.pattern);
  return {
    lost_messages: tally.lost,
    malformed_messages: tally.malformed,
    interruptions: tally.interruptions,
    gaps: tally.holes,
    missing_pulses: tally.missing,
    undecodable_values: 0,
    repeated_pulse_ids: first && final ? final.repeated - first.repeated : 0,
    backward_pulse_ids: first && final ? final.backward - first.backward : 0,
    wild_pulse_ids: tally.strays,
    first_pulse_id: first?.pulseId ?? -1,
    last_pulse_id: final?.pulseId ?? -1,
    rows: to - from,
    step: (step / gcd(step, sieve.step)) * sieve.step,
    complete: reason === "" && tally.holes === 0 ? 1 : 0,
    reason: reason || (tally.holes > 0 ? "the stream does not cover the range" : ""),
  };
}

/** The lists behind the outcome. Unlike that, they grow with the run. */
export function findingsOf(bracket: Judged, rows: Rows = [0, bracket.rows]): Findings {
  const spans = spansOf(bracket, rows);
  return {
    holes: spans.flatMap(({ survey, from, to }) => survey.holes(from, to)),
    cadences: spans.flatMap(({ survey, from, to }) => survey.cadences(from, to)),
  };
}
