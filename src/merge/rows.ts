// The rows of one merged stream: the ids and times of all its inputs within the range, and the values that they kept.

import type { Point } from "../request/range.js";
import { streamGroup } from "../sf-file/names.js";
import { union } from "../sf-file/read/scan.js";
import { INT64 } from "../sf-file/write/channel/dataset.js";
import { readKept } from "../sf-file/write/kept.js";
import { UserError } from "../system/errors.js";
import { firstIndex } from "../system/search.js";
import type { Kept } from "./batches.js";
import { type InputStream, readerOf } from "./inputs.js";
import type { IdRange } from "./verdict.js";

type Ends = Record<"start" | "stop", Point | null>;

export interface MergedStream {
  group: InputStream[];
  range: Partial<IdRange>;
  ids: Float64Array;
  times: BigInt64Array;
  /** The values that the inputs kept as they came, by their channel's name. */
  kept: Map<string, Kept[]>;
}

/** A time stands for the ids whose main headers lie on the range's side of it. */
function rangeOf({ start, stop }: Ends, ids: Float64Array, times: BigInt64Array): Partial<IdRange> {
  const idAt = (point: Point | null, side: "first" | "last"): number | undefined => {
    if (!point || "pulseId" in point) return point?.pulseId;
    if (!times.some(Boolean)) throw new UserError("a stream has no times, so give the range as pulse ids");
    const ns = BigInt(Math.round(point.moment.wall * 1000)) * 1000n;
    if (side === "first") return ids[times.findIndex((time) => time >= ns)] ?? Number.MAX_SAFE_INTEGER;
    return ids[times.findLastIndex((time) => time > 0n && time <= ns)] ?? -1;
  };
  return { first: idAt(start, "first"), last: idAt(stop, "last") };
}

export function mergeStream(group: InputStream[], ends: Ends): MergedStream {
  const all = union(group.map(({ ids }) => ids));
  const times = new BigInt64Array(all.length);
  const ours = group.flatMap(({ input, index }) =>
    input.scans.flatMap((scanned) => (scanned.report ? { ...scanned, index } : [])),
  );
  for (const { path, ids, index } of ours.toReversed()) {
    const stored = readerOf(path).readRows(`${streamGroup(index)}/timestamp`, INT64, 0, ids[index].length);
    for (const [row, time] of new BigInt64Array(stored.buffer).entries())
      times[firstIndex(all.length, (at) => all[at] >= ids[index][row])] = time;
  }
  const range = rangeOf(ends, all, times);
  const [from, to] = [(range.first ?? 0) - 1, range.last ?? Number.POSITIVE_INFINITY].map((id) =>
    firstIndex(all.length, (at) => all[at] > id),
  );
  const kept = new Map<string, Kept[]>();
  for (const { path, index } of ours) {
    for (const value of readKept(readerOf(path), index).filter(({ pulseId }) => isWithin(range, pulseId))) {
      if (!kept.has(value.name)) kept.set(value.name, []);
      kept.get(value.name)?.push({ ...value, path });
    }
  }
  return { group, range, ids: all.slice(from, to), times: times.slice(from, to), kept };
}

export const isWithin = ({ first = 0, last = Number.POSITIVE_INFINITY }: Partial<IdRange>, id: number): boolean =>
  id >= first && id <= last;
