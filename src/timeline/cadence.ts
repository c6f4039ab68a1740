// Finds the cadences in rising ids: for each gap between two neighbours, the pattern by which it is judged.
//
// First come the streaks. What lies between them is judged by the streaks beside it.
//
//   0 1 2 … 100 110 120 … 300              both rates are cadences, and nothing is missing
//   0 1 2 … 100 110 120 121 122 … 300      two wide gaps are no streak, so they are holes
//   0 1 2 … 100 102 104 … 200 201 … 300    a dip: the slower streak ends, so it is judged by its neighbours
import { everyNth, firstAfter, gcd, includes, isPartOf, lastBefore, type Pattern, samePattern } from "./pattern.js";
import { findStreaks, type Streak } from "./streaks.js";

/** From the weakest: there are too few ids to tell, it is the best guess, it was seen to last, or the user said so. */
export const BASES = ["none", "guess", "lasting", "declared"] as const;

/** What is called for from the id `first` to `last`. Neighbours may share an id. */
export interface Cadence {
  first: number;
  last: number;
  /** Null where no id is called for, as in the one gap in which a cadence gave way to the next. */
  pattern: Pattern | null;
  basis: (typeof BASES)[number];
  /** In a dip, the pattern that the ids followed, if it has ids that `pattern` lacks. Those are called for too. */
  dip?: Pattern;
}

type Shape = Pick<Cadence, "pattern" | "basis" | "dip">;
/** A cadence from `ids[from]` to `ids[to]`. `streak` is the number of gaps in which it was seen without a hole. */
type Section = Shape & { from: number; to: number; streak: number };
type Patterned = Section & { pattern: Pattern };

/** So many gaps at a higher rate show that a dip has ended. */
const DIP_END_GAPS = 4;
/** Ids without a streak show a rate only if at least this share of those that it calls for is there. */
const RIM_SHARE = 0.8;

const densityOf = ({ pattern }: Shape): number => (pattern ? pattern.offsets.length / pattern.period : 0);

/**
 * The gap between two cadences lacks something only if there is no moment for the change that spares it. From every
 * id to every tenth, 95 100 lacks nothing, while 99 110 lacks 100 whenever the change came.
 */
function changeOver(at: number, earlier: Patterned, later: Patterned, ids: readonly number[]): Section {
  const lacks = firstAfter(earlier.pattern, ids[at]) <= lastBefore(later.pattern, ids[at + 1]);
  const pattern = lacks || samePattern(earlier.pattern, later.pattern) ? earlier.pattern : null;
  return { from: at, to: at + 1, pattern, basis: earlier.basis, streak: 0 };
}

/** With no streak to go by, the step is the largest that fits all gaps. A single gap shows no step, so it is 1. */
function guess(from: number, to: number, ids: readonly number[]): Patterned {
  let step = to - from > 1 ? 0 : 1;
  for (let at = from; at < to && step !== 1; at++) step = gcd(step, ids[at + 1] - ids[at]);
  let streak = 0;
  for (let at = from, run = 0; at < to; at++) {
    run = ids[at + 1] - ids[at] === step ? run + 1 : 0;
    streak = Math.max(streak, run);
  }
  if (step * (to - from) < RIM_SHARE * (ids[to] - ids[from])) streak = 0;
  return { from, to, pattern: everyNth(step, ids[from]), basis: "guess", streak };
}

/** A streak's cadence goes on through holes, for as long as the ids are its own. Of two, the sparser goes first. */
function extend(sections: Patterned[], ids: readonly number[]): void {
  for (const [at, section] of [...sections.entries()].sort(([, a], [, b]) => densityOf(a) - densityOf(b))) {
    // The gap next to another streak is left for `changeOver` to judge.
    const [floor, ceiling] = [(sections[at - 1]?.to ?? -1) + 1, (sections[at + 1]?.from ?? ids.length) - 1];
    while (section.from > floor && includes(section.pattern, ids[section.from - 1])) section.from--;
    while (section.to < ceiling && includes(section.pattern, ids[section.to + 1])) section.to++;
  }
}

/** The gaps between two sections, either of which may be missing at an end of the ids. */
function between(left: Patterned | undefined, right: Patterned | undefined, ids: readonly number[]): Section[] {
  const [from, to] = [left?.to ?? 0, right?.from ?? ids.length - 1];
  if (from === to) return [];
  if (left && right && to - from === 1) return [changeOver(from, left, right, ids)];
  const [start, end] = [left ? from + 1 : from, right ? to - 1 : to];
  // One id that is not a cadence's own, as in 90 100 103 110 120, costs nothing by itself.
  if (start === end)
    return [...(left ? [{ ...left, from, to: start }] : []), ...(right ? [{ ...right, from: end, to }] : [])];
  const own = guess(start, end, ids);
  return [
    ...(left ? [changeOver(from, left, own, ids)] : []),
    own,
    ...(right ? [changeOver(end, own, right, ids)] : []),
  ];
}

/** What is sparser than a rim before it and a rim after it is a dip, and is judged by the sparser of those two. */
export function fillDips<T extends Shape>(all: readonly T[], isRim: (each: T) => boolean): T[] {
  const densestSoFar = (list: readonly T[]): (T | null)[] => {
    let densest: T | null = null;
    return list.map((each) => {
      if (isRim(each) && (!densest || densityOf(each) >= densityOf(densest))) densest = each;
      return densest;
    });
  };
  const [before, after] = [densestSoFar(all), densestSoFar(all.toReversed()).reverse()];
  const filled = all.map((each, at) => {
    const [left, right] = [before[at], after[at]];
    const rim = left && right && (densityOf(right) < densityOf(left) ? right : left);
    if (!rim?.pattern || !each.pattern || densityOf(each) >= densityOf(rim)) return each;
    const isApart = each.basis === "lasting" && !isPartOf(each.pattern, rim.pattern);
    return { ...(isApart && { dip: each.pattern }), ...each, pattern: rim.pattern, basis: rim.basis };
  });
  // The gap by which the ids went into a dip, or came out of it, belongs to it.
  return filled.map((each, at) => {
    const dip = each.pattern ? undefined : [at - 1, at + 1].find((near) => filled[near] !== all[near]);
    return dip === undefined ? each : { ...each, pattern: filled[dip].pattern };
  });
}

/** The cadences cover all gaps, in order. `streaks` are those from which they were found. */
export function findCadences(ids: readonly number[]): { cadences: Cadence[]; streaks: Streak[] } {
  if (ids.length < 2 || (ids.length === 2 && ids[1] - ids[0] > 1)) return { cadences: [], streaks: [] };
  const streaks = findStreaks(ids);
  const lasting = streaks.map((each): Patterned => ({ ...each, basis: "lasting", streak: each.to - each.from }));
  extend(lasting, ids);
  const sections = [
    ...lasting.flatMap((section, at) => [...between(lasting[at - 1], section, ids), section]),
    ...between(lasting.at(-1), undefined, ids),
  ];
  return {
    cadences: fillDips(sections, ({ streak }) => streak >= DIP_END_GAPS).map(({ from, to, streak: _, ...shape }) => ({
      first: ids[from],
      last: ids[to],
      ...shape,
    })),
    streaks,
  };
}
