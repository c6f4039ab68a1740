// Holes: what a gap between two ids lacks of a range, and why.
import { type Called, calledFor, everyNth, type Pattern, type Sieve } from "./pattern.js";

/** What is known to have gone wrong between two ids. Each is a count. */
export interface Mishap {
  /** Messages that the buffer had, and that were gone before they could be read. */
  lost: number;
  malformed: number;
  restarts: number;
  /** Breaks of the link to the source. */
  breaks: number;
  strays: number;
}

export const noMishap = (): Mishap => ({ lost: 0, malformed: 0, restarts: 0, breaks: 0, strays: 0 });

export function addMishap(sum: Mishap, more: Partial<Mishap>): Mishap {
  for (const kind of ["lost", "malformed", "restarts", "breaks", "strays"] as const) sum[kind] += more[kind] ?? 0;
  return sum;
}

/** Whether messages may have been lost on their way to us, so that the source is not to blame. */
export const isLoss = (mishap: Mishap | undefined): boolean =>
  mishap !== undefined && mishap.lost + mishap.malformed + mishap.restarts + mishap.breaks > 0;

/** The words by which a file names the cause of a hole. */
export const CAUSES = [
  "evicted",
  "malformed",
  "restart",
  "link",
  "stray",
  "source",
  "not_held",
  "ended",
  "unknown",
] as const;
export type Cause = (typeof CAUSES)[number];

export interface Hole extends Called {
  cause: Cause;
}

/** The ids between two that arrived. At an end of what is known, one of the two is infinite. */
export interface Gap {
  after: number;
  before: number;
  /** Null if no id was due in it. */
  pattern: Pattern | null;
  lasting: boolean;
  mishap?: Mishap;
}

const EVERY_ID = everyNth(1, 0);

function causeOf({ after, before, mishap }: Gap): Cause {
  if (mishap?.lost) return "evicted";
  if (!Number.isFinite(after)) return mishap?.malformed ? "malformed" : "not_held";
  if (mishap?.restarts) return "restart";
  if (mishap?.breaks) return "link";
  if (mishap?.malformed) return "malformed";
  if (mishap?.strays) return "stray";
  return Number.isFinite(before) ? "source" : "ended";
}

/**
 * Whether a gap may hide a pulse although the cadence calls for none. A message that is known to be gone had some
 * id, unless it lay outside the range. A break may have cost nothing, but only a lasting cadence can show that.
 */
function isSuspect({ after, before, pattern, lasting, mishap }: Gap, from: number, to: number): boolean {
  if (!mishap || !isLoss(mishap)) return false;
  const inside = after >= from - 1 && before <= to + 1;
  return !pattern || !lasting || (inside && mishap.lost + mishap.malformed > 0);
}

/** What the gap lacks of the ids from `from` to `to`. A hole with the count 0 may or may not have cost a pulse. */
export function holeIn(gap: Gap, from: number, to: number, sieve: Sieve): Hole | null {
  const [first, last] = [Math.max(from, gap.after + 1), Math.min(to, gap.before - 1)];
  if (first > last) return null;
  const called = gap.pattern && calledFor(gap.pattern, first, last, sieve);
  if (called) return { ...called, cause: causeOf(gap) };
  // A sieve that lets nothing of the cadence through would not have let the lost message through either.
  if (gap.pattern && calledFor(gap.pattern, first, last, { origin: 0, step: 1 })) return null;
  const unseen = !Number.isFinite(gap.before - gap.after) && !gap.lasting;
  const possible = (unseen || isSuspect(gap, from, to)) && calledFor(EVERY_ID, first, last, sieve);
  return possible ? { ...possible, count: 0, cause: causeOf(gap) } : null;
}

/** The holes and the mishaps of a range, added up. */
export interface Tally {
  holes: number;
  missing: number;
  lost: number;
  malformed: number;
  interruptions: number;
  strays: number;
  /** For each cause, its first hole, and the sums over all its holes. */
  causes: Map<Cause, { first: Hole; holes: number; missing: number }>;
}

export const emptyTally = (): Tally => ({
  holes: 0,
  missing: 0,
  lost: 0,
  malformed: 0,
  interruptions: 0,
  strays: 0,
  causes: new Map(),
});

function addCause(tally: Tally, first: Hole, holes: number, missing: number): void {
  const sums = tally.causes.get(first.cause) ?? { first, holes: 0, missing: 0 };
  sums.holes += holes;
  sums.missing += missing;
  tally.causes.set(first.cause, sums);
  tally.holes += holes;
  tally.missing += missing;
}

export function addTally(sum: Tally, more: Tally): Tally {
  for (const kind of ["lost", "malformed", "interruptions", "strays"] as const) sum[kind] += more[kind];
  for (const { first, holes, missing } of more.causes.values()) addCause(sum, first, holes, missing);
  return sum;
}

/** Where a gap reaches beyond the range, its lost messages count only as far as its hole has room for them. */
export function addGap(tally: Tally, gap: Gap, from: number, to: number, sieve: Sieve): void {
  const hole = holeIn(gap, from, to, sieve);
  if (hole) addCause(tally, hole, 1, hole.count);
  const { mishap } = gap;
  const inside = gap.after >= from && gap.before <= to;
  if (!mishap || !(hole || inside)) return;
  const room = inside || !Number.isFinite(gap.before - gap.after) ? Number.POSITIVE_INFINITY : hole?.count || 1;
  tally.lost += Math.min(mishap.lost, room);
  tally.malformed += Math.min(mishap.malformed, room);
  tally.strays += mishap.strays;
  if (hole && mishap.restarts + mishap.breaks > 0) tally.interruptions++;
}
