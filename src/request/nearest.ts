// The channel names that are most like one that was mistyped.
import { distance } from "fastest-levenshtein";

const NEAREST = 3;
/** The edit distance is too slow for a facility's names, so it is taken of those whose ends agree best. */
const SHORTLIST = 1000;

/** How many characters two names share at their start and at their end. */
function sharedEnds(a: string, b: string): number {
  const most = Math.min(a.length, b.length);
  let [start, end] = [0, 0];
  while (start < most && a.charCodeAt(start) === b.charCodeAt(start)) start++;
  while (start + end < most && a.charCodeAt(a.length - 1 - end) === b.charCodeAt(b.length - 1 - end)) end++;
  return start + end;
}

export function nearestAmong(names: readonly string[]): (pattern: string) => string[] {
  const plain = names.map((name) => name.toLowerCase().slice(0, 200));
  return (pattern) => {
    const wanted = pattern.toLowerCase().replace(/[*?]/g, "").slice(0, 200);
    const byLikeness: number[][] = [];
    for (let at = 0; at < plain.length; at++) {
      const likeness = sharedEnds(wanted, plain[at]);
      byLikeness[likeness] ??= [];
      if (byLikeness[likeness].length < SHORTLIST) byLikeness[likeness].push(at);
    }
    const shortlist = byLikeness.reverse().flat().slice(0, SHORTLIST);
    return shortlist
      .map((at) => ({ at, far: distance(wanted, plain[at]) }))
      .sort((a, b) => a.far - b.far || a.at - b.at)
      .slice(0, NEAREST)
      .map(({ at }) => names[at]);
  };
}
