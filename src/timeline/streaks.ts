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

function candidates(ids: readonly number[]): Streak[] {
  const gaps = new Float64Array(ids.length - 1).map((_, at) => ids[at + 1] - ids[at]);
  const changes: number[] = [];
  for (let at = 1; at < gaps.length; at++) if (gaps[at] !== gaps[at - 1]) changes.push(at);
  const found = [0, ...changes].flatMap((from, index) => streakOf(ids, from, changes[index] ?? gaps.length, 1) ?? []);
  const nextChange = new Uint32Array(gaps.length).fill(gaps.length);
  for (const [index, change] of changes.entries()) nextChange.fill(change, (changes[index - 1] ?? -1) + 1, change + 1);
  // In a pattern of several gaps, the gap changes in each period. A few such places are enough to grow it from.
  for (let size = 2; size < MAX_PERIOD && REPEATS.ifAlone * size - 1 <= gaps.length; size++) {
    for (let change = nextChange[0], next = 0; change < gaps.length; change = nextChange[next] ?? gaps.length) {
      next = change + (size >> 1);
      if (gaps[change] !== gaps[change + size] || gaps[change - 1] !== gaps[change + size - 1]) continue;
      let [from, to] = [change, change + size];
      while (from > 0 && gaps[from - 1] === gaps[from - 1 + size]) from--;
      while (to < gaps.length && gaps[to] === gaps[to - size]) to++;
      const streak = streakOf(ids, from, to, size);
      if (streak && to - from === gaps.length) return [streak];
      if (streak) found.push(streak);
      next = Math.max(next, to - size + 1);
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
