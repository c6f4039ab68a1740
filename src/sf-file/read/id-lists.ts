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

function rises(ids: Float64Array): boolean {
  for (let at = 1; at < ids.length; at++) if (ids[at] <= ids[at - 1]) return false;
  return true;
}

/** In rising order, each once. */
export function distinctIds(lists: readonly Float64Array[]): Float64Array {
  const filled = lists.filter(({ length }) => length > 0);
  const all = joined(filled);
  if (rises(all)) return all;
  const sorted = (filled.length === 1 ? all.slice() : all).sort();
  let count = 0;
  for (let at = 0; at < sorted.length; at++)
    if (count === 0 || sorted[at] !== sorted[count - 1]) sorted[count++] = sorted[at];
  return sorted.subarray(0, count);
}

/** Gives an id's slot, which is its index among these rising ids, or -1. It is quickest if they are asked for in order. */
export function slotFinder(ids: Float64Array): (id: number) => number {
  let slot = -1;
  return (id) => {
    for (let next = slot + 1; next < slot + 12 && ids[next] <= id; next++) {
      if (ids[next] < id) continue;
      slot = next;
      return slot;
    }
    slot = firstIndex(ids.length, (at) => ids[at] >= id);
    return ids[slot] === id ? slot : -1;
  };
}
