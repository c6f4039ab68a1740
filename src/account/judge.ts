// Judges an account. This is the one place that decides what is missing, for the stream and for each channel:
//
//   missing  = asked ∩ due − held
//   unproven = asked − known − held
//
// The findings are data. words.ts makes sentences of them.
import { firstIndex } from "../system/search.js";
import type { Account, ChannelAccount, KnownCadence } from "./account.js";
import { cadencesIn, calledFor } from "./due.js";
import {
  clip,
  countOf,
  type IdSet,
  intersect,
  type Span,
  setOf,
  setOfPattern,
  spanOf,
  splitBy,
  subtract,
  union,
} from "./id-set.js";
import type { Cause } from "./mishap.js";

/** Ids that are lacking, with no row between them. With the count 0, they may or may not have been sent. */
export interface Hole extends Span {
  count: number;
}

export interface ChannelFinding {
  names: string[];
  holes: Hole[];
  /** Whether these holes do not count. */
  optional: boolean;
  /** Whether the first hole is in rows from a file that left these channels out. */
  leftOut: boolean;
}

export interface Findings {
  account: Account;
  holes: (Hole & { cause: Cause })[];
  channels: ChannelFinding[];
  /** Whether there are rows, and no value in any of them. */
  valueless: boolean;
}

/** Tells the channels whose holes do not count. Of the name "", whether that goes for all. */
export type Optional = (name: string) => boolean;

export const rangeOf = ({ start, stop }: Pick<Account, "start" | "stop">): Span => ({ first: start.id, last: stop.id });

const setOfSpans = (spans: readonly Span[]): IdSet => union(spans.map(setOf));

/** Where the source's ids have slipped past the sieve, as odd ids pass every tenth, the sieve's own ids were due. */
function slipped(account: Account): IdSet {
  const { sieve, step } = account;
  const slips = (step > 1 ? cadencesIn(account.cadences, rangeOf(account)) : []).filter(({ first, pattern }) => {
    const round = pattern && setOfPattern(pattern, { first, last: first + pattern.period * step });
    return round && intersect(round, sieve).length === 0;
  });
  return setOfSpans(slips);
}

/** Where a cadence shows that nothing but its own ids was sent, even if the stream was not watched there. */
function vouchedBy({ pattern, basis, firm, ...span }: KnownCadence, { known, sent }: Account): Span[] {
  if (!pattern || basis !== "lasting") return pattern && basis === "declared" ? [span] : [];
  // Short files at even distances make a pattern too, so it has to have repeated where nothing passed unseen.
  const watched = clip(known, span).some(
    ({ first, last, period }) => period === 1 && last - first >= 2 * pattern.period,
  );
  return firm || watched ? cadencesIn([span], spanOf(sent)) : [];
}

/** Where it is certain which ids were sent, and what they should have been. */
function provenIn(account: Account, due: IdSet): IdSet {
  const { known, cadences, mishaps } = account;
  const range = rangeOf(account);
  // A message that is known to be gone had some id. If the cadence has none for it, it may have been any.
  const unexplained = mishaps
    .filter((gap) => (gap.lost || gap.malformed) && gap.first >= range.first && gap.last <= range.last)
    .filter((gap) => clip(due, gap).length === 0);
  const vouched = subtract(
    setOfSpans(cadences.flatMap((cadence) => vouchedBy(cadence, account))),
    setOfSpans(unexplained),
  );
  return subtract(union([known, vouched]), setOfSpans(cadences.filter(({ basis }) => basis === "none")));
}

function holesOf(missing: IdSet, unproven: IdSet, held: IdSet): Hole[] {
  return splitBy(union([missing, unproven]), held).map((piece) => {
    const lacking = clip(missing, spanOf(piece));
    return { ...spanOf(lacking.length > 0 ? lacking : piece), count: countOf(lacking) };
  });
}

function causeOf(hole: Hole, { mishaps, sent, known }: Account): Cause {
  const mishap = mishaps[firstIndex(mishaps.length, (at) => mishaps[at].last >= hole.first)];
  if (mishap?.first <= hole.last) return mishap.cause;
  if (hole.last < spanOf(sent).first) return "not_held";
  if (hole.first > spanOf(sent).last) return "ended";
  return hole.count > 0 && clip(known, hole).length > 0 && clip(sent, hole).length === 0 ? "source" : "unknown";
}

/** A channel answers only for the stream's rows. What the stream itself lacks is said once, of the stream. */
export function judgeChannel(channel: ChannelAccount, rows: IdSet, optional: Optional = () => false): ChannelFinding[] {
  const { names, unlisted, held, cadences } = channel;
  const unseen = held.length > 0 ? intersect(channel.unseen, rows) : [];
  const answered = subtract(rows, unlisted);
  const missing = subtract(intersect(calledFor(cadences, spanOf(rows)), answered), held);
  const holes = holesOf(missing, unseen, held);
  if (holes.length === 0) return [];
  const leftOut = clip(unseen, holes[0]).length > 0;
  return [false, true]
    .map((kind) => ({ names: names.filter((name) => optional(name) === kind), holes, optional: kind, leftOut }))
    .filter((finding) => finding.names.length > 0);
}

export function judge(account: Account, optional: Optional = () => false): Findings {
  const { asked, held, channels } = account;
  const due = union([calledFor(account.cadences, rangeOf(account)), clip(account.sent, rangeOf(account))]);
  const wanting = subtract(asked, held);
  const missing = intersect(wanting, union([due, slipped(account)]));
  const holes = holesOf(missing, subtract(wanting, provenIn(account, due)), held);
  const excused = channels.length > 0 ? channels.every(({ names }) => names.every(optional)) : optional("");
  return {
    account,
    holes: holes.map((hole) => ({ ...hole, cause: causeOf(hole, account) })),
    channels: channels.flatMap((channel) => judgeChannel(channel, held, optional)),
    valueless: held.length > 0 && !excused && channels.every((channel) => channel.held.length === 0),
  };
}

export interface Tally {
  gaps: number;
  missing_pulses: number;
  lost_messages: number;
  malformed_messages: number;
  interruptions: number;
  wild_pulse_ids: number;
}

export const noTally = (): Tally => ({
  gaps: 0,
  missing_pulses: 0,
  lost_messages: 0,
  malformed_messages: 0,
  interruptions: 0,
  wild_pulse_ids: 0,
});

/** Adds up the holes and the mishaps. Of a gap that reaches beyond the range, as many count as its hole has room for. */
export function addTally(sum: Tally, { account, holes }: Pick<Findings, "account" | "holes">): Tally {
  const [range, sent] = [rangeOf(account), spanOf(account.sent)];
  sum.gaps += holes.length;
  for (const { count } of holes) sum.missing_pulses += count;
  for (const { first, last, lost = 0, malformed = 0, strays = 0, restarts, breaks } of account.mishaps) {
    const near = holes[firstIndex(holes.length, (at) => holes[at].last >= first)];
    const hole = first <= last && near?.first <= last ? near : null;
    const inside = first > range.first && last < range.last;
    if (!hole && !inside) continue;
    const room = inside || last < sent.first || first > sent.last ? Number.POSITIVE_INFINITY : hole?.count || 1;
    sum.lost_messages += Math.min(lost, room);
    sum.malformed_messages += Math.min(malformed, room);
    sum.wild_pulse_ids += strays;
    if (hole && (restarts || breaks)) sum.interruptions++;
  }
  return sum;
}
