// Sets of pulse ids. A set is a list of stretches, in each of which the ids repeat, so its size and the cost of
// working with it grow with its irregularities and not with its ids. Sets are never changed in place.
//
//   100 101 … 199              { first: 100, last: 199, period: 1, runs: [0, 0] }
//   0 1 2 10 11 12 … 92        { first: 0, last: 92, period: 10, runs: [0, 2] }
import { firstIndex } from "../system/search.js";
import { gcd, type Pattern, remainder, type Sieve } from "../timeline/pattern.js";
import { findStreaks } from "../timeline/streaks.js";

/** The ids from `first` to `last`, both included. */
export interface Span {
  first: number;
  last: number;
}

/** `first` and `last` are members. `runs` has pairs: from where to where, counted from `first`, each period has ids. */
export interface Stretch extends Span {
  period: number;
  runs: readonly number[];
}

export type IdSet = readonly Stretch[];

export const EVERYWHERE: Span = { first: 0, last: Number.MAX_SAFE_INTEGER };
const SINGLE = [0, 0];
/** Irregular ids that are further apart begin a new stretch, so that no stretch is much longer than it has ids. */
const WIDEST_GAP = 64;
const IDS_AT_ONCE = 8192;

export const setOf = ({ first, last }: Span): IdSet =>
  first <= last ? [{ first, last, period: 1, runs: SINGLE }] : [];

/** From the lowest id to the highest. That of an empty set ends before it begins. */
export const spanOf = (set: readonly Span[]): Span => ({
  first: set[0]?.first ?? EVERYWHERE.last,
  last: set.at(-1)?.last ?? -1,
});

function addRun(runs: number[], from: number, to: number): void {
  if (runs.length > 0 && runs[runs.length - 1] === from - 1) runs[runs.length - 1] = to;
  else if (from <= to) runs.push(from, to);
}

/** A stretch's ids from `from` to `to`, as pairs. */
function runsIn({ first, period, runs }: Omit<Stretch, "last">, from: number, to: number): number[] {
  if (period === 1) return from <= to ? [from, to] : [];
  const found: number[] = [];
  const offset = remainder(from - first, period);
  let at = 2 * firstIndex(runs.length / 2, (pair) => runs[2 * pair + 1] >= offset);
  for (let base = from - offset; base <= to; base += period, at = 0) {
    for (; at < runs.length && base + runs[at] <= to; at += 2)
      addRun(found, Math.max(from, base + runs[at]), Math.min(to, base + runs[at + 1]));
  }
  return found;
}

/** The ids up to `last` that repeat these runs, which are those of one period. Null if there are none. */
function repeating(ids: readonly number[], period: number, last: number): Stretch | null {
  const [first] = ids;
  if (ids.length === 0 || first > last) return null;
  const rest = (last - first) % period;
  const runs = ids.map((id) => id - first);
  const end = last - rest + Math.min(rest, runs[2 * firstIndex(runs.length / 2, (pair) => runs[2 * pair] > rest) - 1]);
  if (runs[1] >= Math.min(period - 1, end - first)) return { first, last: end, period: 1, runs: SINGLE };
  const step = runs[2] ?? period;
  const even = runs.every((offset, at) => offset === step * (at >> 1));
  const single = even && (step * runs.length === 2 * period || end - first < period);
  return single ? { first, last: end, period: step, runs: SINGLE } : { first, last: end, period, runs };
}

function cut(stretch: Omit<Stretch, "last">, from: number, to: number): Stretch | null {
  return repeating(runsIn(stretch, from, Math.min(to, from + stretch.period - 1)), stretch.period, to);
}

function carriesOn(previous: Stretch, next: Stretch): boolean {
  const { period, last } = previous;
  if (next.first - last > period || (next.period !== period && next.first < next.last)) return false;
  const reach = Math.min(next.last, next.first + period);
  const [expected, found] = [runsIn(previous, last + 1, reach), runsIn(next, next.first, reach)];
  return expected.length === found.length && expected.every((id, at) => id === found[at]);
}

/** Adds a stretch that lies beyond all others. If it only carries the last one on, the two become one. */
function append(set: Stretch[], next: Stretch | null): void {
  const previous = set.at(-1);
  if (next && previous && carriesOn(previous, next)) set[set.length - 1] = { ...previous, last: next.last };
  else if (next) set.push(next);
}

/** The ids of the span that the pattern calls for. */
export function setOfPattern({ period, offsets }: Pattern, { first, last }: Span): IdSet {
  const runs: number[] = [];
  for (const offset of offsets) addRun(runs, offset, offset);
  return [cut({ first: 0, period, runs }, first, last) ?? []].flat();
}

/** The ids of the span that the sieve lets through. */
export function setOfSieve({ origin, step, share }: Sieve, span: Span): IdSet {
  const steps = setOfPattern({ period: step, offsets: [remainder(origin, step)] }, span);
  if (!share) return steps;
  const blocks = { first: share.origin + share.index * share.block, period: share.block * share.count };
  return intersect(steps, [cut({ ...blocks, runs: [0, share.block - 1] }, span.first, span.last) ?? []].flat());
}

/** The ids in rising order, each once. That is the same list, if it was so already. */
export function rising(ids: readonly number[]): readonly number[] {
  for (let at = 1; at < ids.length; at++) if (ids[at] <= ids[at - 1]) return [...new Set(ids)].sort((a, b) => a - b);
  return ids;
}

/** Most pieces of a long list have one step, which is quickly seen. */
function setOfPiece(ids: Float64Array): IdSet {
  const period = ids[1] - ids[0];
  let even = period > 0;
  for (let at = 2; even && at < ids.length; at++) even = ids[at] - ids[at - 1] === period;
  return even ? [{ first: ids[0], last: ids[ids.length - 1], period, runs: SINGLE }] : setOfIds(Array.from(ids));
}

/** Takes ids in any order, with repeats. */
export function setOfIds(given: readonly number[] | Float64Array): IdSet {
  if (given instanceof Float64Array) {
    const starts = Array.from({ length: Math.ceil(given.length / IDS_AT_ONCE) }, (_, at) => at * IDS_AT_ONCE);
    return union(starts.map((from) => setOfPiece(given.subarray(from, from + IDS_AT_ONCE))));
  }
  const ids = rising(given);
  const set: Stretch[] = [];
  let at = 0;
  // What is in no streak is one period of a stretch that does not repeat.
  const addIrregular = (end: number): void => {
    while (at < end) {
      const runs: number[] = [];
      do addRun(runs, ids[at], ids[at]);
      while (++at < end && ids[at] - ids[at - 1] <= WIDEST_GAP);
      append(set, repeating(runs, ids[at - 1] - runs[0] + 1, ids[at - 1]));
    }
  };
  for (const { from, to, pattern } of findStreaks(ids)) {
    addIrregular(from);
    append(set, setOfPattern(pattern, { first: ids[at], last: ids[to] })[0]);
    at = to + 1;
  }
  addIrregular(ids.length);
  return set;
}

/** The index of the first stretch that reaches this id. */
const indexAt = (set: IdSet, id: number): number => firstIndex(set.length, (at) => set[at].last >= id);

export function clip(set: IdSet, { first, last }: Span): IdSet {
  const clipped: Stretch[] = [];
  for (let at = indexAt(set, first); at < set.length && set[at].first <= last; at++) {
    const stretch = set[at];
    const whole = stretch.first >= first && stretch.last <= last;
    const part = whole ? stretch : cut(stretch, Math.max(first, stretch.first), Math.min(last, stretch.last));
    if (part) clipped.push(part);
  }
  return clipped;
}

type Keep = (inFirst: boolean, inSecond: boolean) => boolean;

/** Walks two sorted lists of spans in step, and visits each span in which neither changes. */
function sweep<T extends Span>(a: readonly T[], b: readonly T[], visit: (span: Span, a?: T, b?: T) => void): void {
  const endOf = (span: T | undefined, id: number): number =>
    !span ? Number.POSITIVE_INFINITY : span.first > id ? span.first - 1 : span.last;
  for (let [i, j, first] = [0, 0, 0]; i < a.length || j < b.length; ) {
    const last = Math.min(endOf(a[i], first), endOf(b[j], first));
    visit({ first, last }, a[i]?.first <= first ? a[i] : undefined, b[j]?.first <= first ? b[j] : undefined);
    if (a[i]?.last === last) i++;
    if (b[j]?.last === last) j++;
    first = last + 1;
  }
}

/** Two stretches repeat together with the least common multiple of their periods, so one such period is worked out. */
function combineStretches(a: Stretch, b: Stretch, { first, last }: Span, keep: Keep): Stretch | null {
  const period = Math.min((a.period / gcd(a.period, b.period)) * b.period, last - first + 1);
  const [inA, inB] = [a, b].map((stretch) => {
    const runs = runsIn(stretch, first, first + period - 1);
    return Array.from({ length: runs.length / 2 }, (_, at): Span => ({ first: runs[2 * at], last: runs[2 * at + 1] }));
  });
  const runs: number[] = [];
  sweep(inA, inB, (span, x, y) => keep(x !== undefined, y !== undefined) && addRun(runs, span.first, span.last));
  return repeating(runs, period, last);
}

function combine(a: IdSet, b: IdSet, keep: Keep): IdSet {
  const set: Stretch[] = [];
  sweep(a, b, (span, x, y) => {
    if (x && y) append(set, combineStretches(x, y, span, keep));
    else if ((x || y) && keep(x !== undefined, y !== undefined)) append(set, clip([(x ?? y) as Stretch], span)[0]);
  });
  return set;
}

export const intersect = (a: IdSet, b: IdSet): IdSet =>
  combine(clip(a, spanOf(b)), clip(b, spanOf(a)), (x, y) => x && y);

export const subtract = (a: IdSet, b: IdSet): IdSet =>
  a === b ? [] : combine(a, clip(b, spanOf(a)), (x, y) => x && !y);

export function union(sets: readonly IdSet[]): IdSet {
  if (sets.length < 2) return sets[0] ?? [];
  const all = sets.flat();
  if (all.every(({ first }, at) => at === 0 || first > all[at - 1].last)) {
    const set: Stretch[] = [];
    for (const stretch of all) append(set, stretch);
    return set;
  }
  const half = sets.length >> 1;
  return combine(union(sets.slice(0, half)), union(sets.slice(half)), (x, y) => x || y);
}

export function countOf(set: IdSet): number {
  let count = 0;
  for (const { first, last, period, runs } of set) {
    const rest = (last - first) % period;
    for (let at = 0; at < runs.length; at += 2) {
      const length = runs[at + 1] - runs[at] + 1;
      count += (length * (last - first - rest)) / period + Math.max(0, Math.min(length, rest - runs[at] + 1));
    }
  }
  return count;
}

/** The lowest member from this id on. */
export function firstFrom(set: IdSet, id: number): number | undefined {
  const stretch = set[indexAt(set, id)];
  if (!stretch || stretch.first >= id) return stretch?.first;
  const { first, period, runs } = stretch;
  const offset = (id - first) % period;
  return (
    id + Math.max(0, (runs[2 * firstIndex(runs.length / 2, (at) => runs[2 * at + 1] >= offset)] ?? period) - offset)
  );
}

/** The members in rising order. With `most`, a long stretch gives only its first and its last so many periods. */
export function idsOf(set: IdSet, most = Number.POSITIVE_INFINITY): number[] {
  const ids: number[] = [];
  const add = (stretch: Stretch, from: number, to: number): void => {
    const runs = runsIn(stretch, from, to);
    for (let at = 0; at < runs.length; at += 2) for (let id = runs[at]; id <= runs[at + 1]; id++) ids.push(id);
  };
  for (const stretch of set) {
    const { first, last, period } = stretch;
    const head = Math.min(last, first + most * period);
    add(stretch, first, head);
    add(stretch, Math.max(head + 1, last - most * period), last);
  }
  return ids;
}

/** Cuts a set into pieces, wherever an id of the other set lies between two of its own. The two share no id. */
export function splitBy(set: IdSet, dividers: IdSet): IdSet[] {
  const pieces: IdSet[] = [];
  for (let first = firstFrom(set, 0); first !== undefined; ) {
    const last = firstFrom(dividers, first) ?? EVERYWHERE.last;
    pieces.push(clip(set, { first, last }));
    first = firstFrom(set, last + 1);
  }
  return pieces;
}
