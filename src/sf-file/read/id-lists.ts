// Lists of pulse ids, one for each row.
import { firstIndex } from "../../system/search.js";

export const bytesOf = ({ buffer, byteOffset, byteLength }: ArrayBufferView): Buffer =>
  Buffer.from(buffer, byteOffset, byteLength);

export const sameBytes = (a: ArrayBufferView, b: ArrayBufferView): boolean => a === b || bytesOf(a).equals(bytesOf(b));

export function joined(lists: readonly Float64Array[]): Float64Array {
  if (lists.length === 1) return lists[0];
  const all = new Float64Array(lists.reduce((sum, { length }) => sum + length, 0));
  let at = 0;
  for (const list of lists) {
    all.set(list, at);
    at += list.length;
  }
  return all;
}

export function rises(ids: Float64Array): boolean {
  for (let at = 1; at < ids.length; at++) if (ids[at] <= ids[at - 1]) return false;
  return true;
}

/** In rising order, each once. */
export function union(lists: readonly Float64Array[]): Float64Array {
  const filled = lists.filter(({ length }) => length > 0);
  const all = joined(filled);
  if (rises(all)) return all;
  const sorted = (filled.length === 1 ? all.slice() : all).sort();
  let count = 0;
  for (let at = 0; at < sorted.length; at++)
    if (count === 0 || sorted[at] !== sorted[count - 1]) sorted[count++] = sorted[at];
  return sorted.subarray(0, count);
}

/** Gives an id's place among rising ids, or -1. It is quickest if the ids are asked for in order. */
export function placeFinder(ids: Float64Array): (id: number) => number {
  let place = -1;
  return (id) => {
    for (let next = place + 1; next < place + 12 && ids[next] <= id; next++) {
      if (ids[next] < id) continue;
      place = next;
      return place;
    }
    place = firstIndex(ids.length, (at) => ids[at] >= id);
    return ids[place] === id ? place : -1;
  };
}
