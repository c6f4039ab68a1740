// Finds the streaks in rising ids: the places where the gaps repeat for long enough to be the source's own doing.
//
//   0 1 2 … 49 60 61 … 120        two streaks of every id
//   0 1 2 10 11 12 20 21 22 …     one streak of three ids in each ten
import type { Pattern } from "./pattern.js";

/** The longest period of a pattern with more than one id in it. */
const MAX_PERIOD = 500;
/** Equal gaps are a streak once there are 40 of them. If they span at least 80 ids, 8 are enough. */
const EQUAL = { gaps: 40, wideGaps: 8, wideIds: 80 };
/** How often a longer pattern has to repeat. Fewer will do for a sparse one from which the stream never departs. */
const REPEATS = { usually: 8, ifAlone: 3 };

/** The ids from `ids[from]` to `ids[to]` are exactly those of the pattern. */
export interface Streak {
  from: number;
  to: number;
  pattern: Pattern;
}

function explains(pattern: Pattern, ids: readonly number[], from = 0, to = ids.length - 1): boolean {
  const offsets = new Set(pattern.offsets);
  for (let at = from; at <= to; at++) if (!offsets.has(ids[at] % pattern.period)) return false;
  return true;
}

/** Takes ids in which each `size` gaps repeat. Null if they are too few to be a streak. */
function streakOf(ids: readonly number[], from: number, to: number, size: number): Streak | null {
  const gaps = to - from;
  if (gaps < Math.max(EQUAL.wideGaps, REPEATS.ifAlone * size - 1)) return null;
  const period = ids[from + size] - ids[from];
  if (size > 1 && period > MAX_PERIOD) return null;
  const offsets = ids.slice(from, from + size).map((id) => id % period);
  const pattern = { period, offsets: offsets.sort((a, b) => a - b) };
  const lasts =
    size === 1
      ? gaps >= EQUAL.gaps || ids[to] - ids[from] >= EQUAL.wideIds
      : gaps + 1 >= REPEATS.usually * size || (2 * size <= period && explains(pattern, ids));
  return lasts ? { from, to, pattern } : null;
}

/** The streaks of equal gaps. For each gap, `nextChange` gets the first from there on that differs from the one before. */
function equalStreaks(ids: readonly number[], gaps: Float64Array, nextChange: Int32Array): Streak[] {
  const found: Streak[] = [];
  for (let at = gaps.length - 1, change = gaps.length; at >= 0; at--) {
    if (at === 0 || gaps[at] !== gaps[at - 1]) {
      const streak = streakOf(ids, at, change, 1);
      if (streak) found.push(streak);
      if (at > 0) change = at;
    }
    nextChange[at] = change;
  }
  return found.reverse();
}

function candidates(ids: readonly number[]): Streak[] {
  const count = ids.length - 1;
  const [gaps, nextChange] = [new Float64Array(count), new Int32Array(count + MAX_PERIOD).fill(count)];
  for (let at = 0; at < count; at++) gaps[at] = ids[at + 1] - ids[at];
  const found = equalStreaks(ids, gaps, nextChange);
  /** For each gap, where a streak of several gaps that has it ends. It need not be found again with twice as many. */
  const ends = new Int32Array(count);
  // In a pattern of several gaps, the gap changes in each period. One such place in each is enough to grow it from.
  for (let size = 2; size < MAX_PERIOD && REPEATS.ifAlone * size - 1 <= count; size++) {
    for (let change = nextChange[0], next = 0; change + size < count; change = nextChange[next]) {
      next = Math.max(change + size, ends[change] - size);
      if (ends[change] > change + size || gaps[change] !== gaps[change + size]) continue;
      let from = change;
      let to = change + size;
      while (from > 0 && gaps[from - 1] === gaps[from - 1 + size]) from--;
      while (to < count && gaps[to] === gaps[to - size]) to++;
      next = Math.max(next, to - size + 1);
      const streak = streakOf(ids, from, to, size);
      if (!streak) continue;
      if (to - from === count) return [streak];
      found.push(streak);
      ends.fill(to, from, to);
    }
  }
  return found;
}

/** In order. Where two overlap, the longer wins, and what is left of the shorter has to be a streak by itself. */
export function findStreaks(ids: readonly number[]): Streak[] {
  if (ids.length <= EQUAL.wideGaps) return [];
  const taken = new Uint8Array(ids.length);
  const chosen: Streak[] = [];
  const bursts: Pattern[] = [];
  for (const { from, to, pattern } of candidates(ids).sort((a, b) => b.to - b.from - (a.to - a.from))) {
    let [start, end] = [from, to];
    while (start < end && taken[start]) start++;
    while (end > start && taken[end - 1]) end--;
    const streak = streakOf(ids, start, end, pattern.offsets.length);
    // In "100 of each 300", the 60 ids that are left of a broken burst are no change to "every id".
    const isBurstOf = (longer: Pattern): boolean =>
      end - start < longer.offsets.length && explains(longer, ids, start, end);
    if (!streak || bursts.some(isBurstOf)) continue;
    taken.fill(1, start, end);
    chosen.push(streak);
    if (pattern.offsets.length > EQUAL.wideGaps) bursts.push(pattern);
  }
  return chosen.sort((a, b) => a.from - b.from);
}
