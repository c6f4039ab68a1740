// Finds the cadences in a stream's ids: for each gap between two neighbours, the pattern by which it is judged.
//
// First come the runs, in which the gaps repeat for long enough to be the source's own doing. What lies between
// the runs is judged by the runs beside it. So in 0 1 2 … 99 100 110 120 … 300 both rates are cadences and nothing
// is missing, while in 0 1 2 … 99 100 110 120 121 122 … 300 the two wide gaps are holes.
import { everyNth, firstAfter, gcd, includes, lastBefore, type Pattern, samePattern } from "./pattern.js";

/** The longest period of a pattern with more than one id in it. */
const MAX_PERIOD = 500;
/** Even gaps last if there are this many over that many ids, or else very many. */
const LASTING = { gaps: 8, ids: 80, manyGaps: 40 };
/** How often a longer pattern has to repeat. Fewer will do for a sparse one from which the stream never departs. */
const REPEATS = { usually: 8, ifAlone: 3 };

/** The gaps from `ids[from]` to `ids[to]`. */
export interface Stretch {
  from: number;
  to: number;
  /** Null for the one gap in which a cadence gave way to the next with nothing missing. */
  pattern: Pattern | null;
  /** Whether the pattern was seen to last, and is not merely the best guess. */
  lasting: boolean;
}

type Run = Stretch & { pattern: Pattern };

function explains(pattern: Pattern, ids: readonly number[], from = 0, to = ids.length - 1): boolean {
  const offsets = new Set(pattern.offsets);
  for (let at = from; at <= to; at++) if (!offsets.has(ids[at] % pattern.period)) return false;
  return true;
}

/** The run in which each `size` gaps repeat, if it lasts. */
function lastingRun(ids: readonly number[], from: number, to: number, size: number): Run | null {
  const gaps = to - from;
  if (gaps < Math.max(LASTING.gaps, REPEATS.ifAlone * size - 1)) return null;
  const period = ids[from + size] - ids[from];
  if (size > 1 && period > MAX_PERIOD) return null;
  const offsets = ids.slice(from, from + size).map((id) => id % period);
  const pattern = { period, offsets: offsets.sort((a, b) => a - b) };
  const lasts =
    size === 1
      ? gaps >= LASTING.manyGaps || ids[to] - ids[from] >= LASTING.ids
      : gaps + 1 >= REPEATS.usually * size || (2 * size <= period && explains(pattern, ids));
  return lasts ? { from, to, pattern, lasting: true } : null;
}

function candidateRuns(ids: readonly number[]): Run[] {
  const gaps = new Float64Array(ids.length - 1);
  const changes: number[] = [];
  for (let at = 0; at < gaps.length; at++) {
    gaps[at] = ids[at + 1] - ids[at];
    if (at > 0 && gaps[at] !== gaps[at - 1]) changes.push(at);
  }
  const runs = [0, ...changes].map((from, index) => lastingRun(ids, from, changes[index] ?? gaps.length, 1));
  // A pattern of several gaps has a place where the gap changes, so its runs are grown from those places.
  for (let size = 2; size < MAX_PERIOD && REPEATS.ifAlone * size - 1 <= gaps.length; size++) {
    let reached = 0;
    for (const change of changes) {
      if (change < reached || gaps[change] !== gaps[change + size] || gaps[change - 1] !== gaps[change + size - 1])
        continue;
      let [from, to] = [change, change + size];
      while (from > 0 && gaps[from - 1] === gaps[from - 1 + size]) from--;
      while (to < gaps.length && gaps[to] === gaps[to - size]) to++;
      const run = lastingRun(ids, from, to, size);
      if (run && to - from === gaps.length) return [run];
      if (run) runs.push(run);
      reached = to - size + 1;
    }
  }
  return runs.filter((run) => run !== null);
}

/** Where runs overlap, the longer wins, and what is left of the shorter has to last by itself. */
function chooseRuns(ids: readonly number[]): Run[] {
  const taken = new Uint8Array(ids.length);
  const chosen: Run[] = [];
  for (const { from, to, pattern } of candidateRuns(ids).sort((a, b) => b.to - b.from - (a.to - a.from))) {
    let [start, end] = [from, to];
    while (start < end && taken[start]) start++;
    while (end > start && taken[end - 1]) end--;
    const run = lastingRun(ids, start, end, pattern.offsets.length);
    if (!run || chosen.some((longer) => isBurstOf(longer, run, ids))) continue;
    taken.fill(1, start, end);
    chosen.push(run);
  }
  return chosen.sort((a, b) => a.from - b.from);
}

/** In "100 of each 300", the 60 ids that are left of a broken burst are no change to "every id". */
function isBurstOf({ pattern }: Run, run: Run, ids: readonly number[]): boolean {
  return run.to - run.from < pattern.offsets.length && explains(pattern, ids, run.from, run.to);
}

/**
 * The gap between two cadences lacks something only if there is no moment for the change that spares it. From every
 * id to every tenth, 95 100 lacks nothing, while 99 110 lacks 100 whenever the change came.
 */
function changeOver(at: number, earlier: Stretch, later: Stretch, ids: readonly number[]): Stretch {
  const [before, after] = [earlier.pattern as Pattern, later.pattern as Pattern];
  const lacks = firstAfter(before, ids[at]) <= lastBefore(after, ids[at + 1]);
  const pattern = lacks || samePattern(before, after) ? before : null;
  return { from: at, to: at + 1, pattern, lasting: earlier.lasting && later.lasting };
}

/** With no run to go by, the step is the largest that fits all gaps. A single gap shows no step at all. */
function byCommonStep(from: number, to: number, ids: readonly number[]): Stretch {
  let step = to - from > 1 ? 0 : 1;
  for (let at = from; at < to && step !== 1; at++) step = gcd(step, ids[at + 1] - ids[at]);
  return { from, to, pattern: everyNth(step, ids[from]), lasting: false };
}

const density = ({ pattern }: Run): number => pattern.offsets.length / pattern.period;

/** A run goes on through its holes, for as long as the ids are its own. Of two neighbours, the sparser goes first. */
function extendRuns(runs: Run[], ids: readonly number[]): void {
  for (const [at, run] of [...runs.entries()].sort(([, a], [, b]) => density(a) - density(b))) {
    const [least, most] = [runs[at - 1]?.to ?? 0, runs[at + 1]?.from ?? ids.length - 1];
    // The gap next to another run is left for `changeOver` to judge.
    const [floor, ceiling] = [at > 0 ? least + 1 : least, at < runs.length - 1 ? most - 1 : most];
    while (run.from > floor && includes(run.pattern, ids[run.from - 1])) run.from--;
    while (run.to < ceiling && includes(run.pattern, ids[run.to + 1])) run.to++;
  }
}

/** The gaps between two runs, either of which may be missing at an end of the ids. */
function between(left: Run | undefined, right: Run | undefined, ids: readonly number[]): Stretch[] {
  const [from, to] = [left?.to ?? 0, right?.from ?? ids.length - 1];
  if (from === to) return [];
  if (left && right && to - from === 1) return [changeOver(from, left, right, ids)];
  const [start, end] = [left ? from + 1 : from, right ? to - 1 : to];
  // One id that is not a run's own, as in 90 100 103 110 120, costs nothing by itself.
  if (start === end)
    return [...(left ? [{ ...left, from, to: start }] : []), ...(right ? [{ ...right, from: end, to }] : [])];
  const own = byCommonStep(start, end, ids);
  return [
    ...(left ? [changeOver(from, left, own, ids)] : []),
    own,
    ...(right ? [changeOver(end, own, right, ids)] : []),
  ];
}

/** Takes rising ids, and returns stretches that cover all their gaps, in order. */
export function findCadences(ids: readonly number[]): Stretch[] {
  if (ids.length < 2) return [];
  const runs = chooseRuns(ids);
  extendRuns(runs, ids);
  return [
    ...runs.flatMap((run, at) => [...between(runs[at - 1], run, ids), run]),
    ...between(runs.at(-1), undefined, ids),
  ];
}
