// The rows of the merged streams: the ids and times of all their inputs within the range, and the values that they kept.
import type { End } from "../account/account.js";
import type { Ends } from "../account/combine.js";
import { rowBytes } from "../hdf5/types.js";
import { type Point, PULSE_MS } from "../request/range.js";
import { streamGroup } from "../sf-file/names.js";
import { placeFinder, union } from "../sf-file/read/id-lists.js";
import { readColumn, type ScannedFile } from "../sf-file/read/scanned.js";
import { int64Of, readValues } from "../sf-file/read/values.js";
import { INT64 } from "../sf-file/write/channel/dataset.js";
import { readKept } from "../sf-file/write/kept.js";
import { UserError } from "../system/errors.js";
import { firstIndex } from "../system/search.js";
import { areRelated } from "../timeline/legs.js";
import type { Kept } from "./batches.js";
import { type InputStream, readerOf } from "./inputs.js";

interface Timed {
  group: InputStream[];
  ids: Float64Array;
  times: BigInt64Array;
}

export interface MergedStream extends Timed {
  /** The ids as int64. */
  idBytes: Uint8Array;
  /** Those that were given. */
  ends: Ends;
  /** The values that the inputs kept as they came, by their channel's name. */
  kept: Map<string, Kept[]>;
}

const oursOf = (group: readonly InputStream[]): (ScannedFile & { index: number })[] =>
  group.flatMap(({ input, index }) => input.scans.flatMap((scanned) => (scanned.report ? { ...scanned, index } : [])));

/** A source that has no time sends 0, or a time in 1990, from which EPICS counts. */
const FIRST_REAL_TIME = BigInt(Date.UTC(2000, 0)) * 1_000_000n;
const TIMES_AT_ONCE = 65_536;

/** The times are those of the main headers. Another program's file has none, so there they are its channels'. */
export function readTimes(group: InputStream[]): Timed {
  const all = union(group.map(({ ids }) => ids));
  const [times, placeOf] = [new BigInt64Array(all.length), placeFinder(all)];
  const words = new Int32Array(times.buffer);
  let untimed = all.length;
  const take = (ids: Float64Array, least: bigint, read: (first: number, count: number) => Uint8Array): void => {
    const leastHigh = Number(least >> 32n);
    for (let first = 0; first < ids.length && untimed > 0; first += TIMES_AT_ONCE) {
      const own = new Int32Array(read(first, Math.min(TIMES_AT_ONCE, ids.length - first)).buffer);
      for (let at = 0; at < own.length; at += 2) {
        const place = 2 * placeOf(ids[first + at / 2]);
        if (place < 0 || words[place] || words[place + 1] || own[at + 1] < leastHigh || !(own[at] || own[at + 1]))
          continue;
        words[place] = own[at];
        words[place + 1] = own[at + 1];
        untimed--;
      }
    }
  };
  for (const { path, ids, index } of oursOf(group))
    take(ids[index], 0n, (first, count) =>
      readerOf(path).readRows(`${streamGroup(index)}/timestamp`, INT64, first, count),
    );
  for (const { path, channels } of group.flatMap(({ input }) => (input.report ? [] : input.scans))) {
    for (const channel of channels) {
      const info = channel.datasets.get("timestamp");
      const usable =
        info && !info.opaque && !channel.unplaced && info.format.type.endsWith("int64") && rowBytes(info.format) === 8;
      if (!usable || untimed === 0) continue;
      const ids = (channel.sharedIds ?? readColumn(readerOf(path), channel, "pulse_id")).subarray(0, info.rows ?? 0);
      take(
        ids,
        FIRST_REAL_TIME,
        (first, count) => readValues(readerOf(path), `${channel.path}/timestamp`, info, first, count) as Uint8Array,
      );
    }
  }
  return { group, ids: all, times };
}

/** In milliseconds, a time in the middle of the rows. Undefined if they have none. */
export function middleTime(streams: readonly Timed[]): number | undefined {
  const ends = streams.flatMap(({ times }) => [
    times.find((time) => time > FIRST_REAL_TIME),
    times.findLast((time) => time > FIRST_REAL_TIME),
  ]);
  const known = ends.flatMap((time) => (time === undefined ? [] : Number(time) / 1e6));
  return known.length > 0 ? (Math.min(...known) + Math.max(...known)) / 2 : undefined;
}

/**
 * The outermost id that was due by this time, from the times of the rows. `outward` is -1 for a start and 1 for
 * a stop. Between two rows the ids are taken to advance evenly, and beyond the rows at their mean pace, which is at
 * most the machine's. Undefined if the stream has no times.
 */
function idAt({ group, ids, times }: Timed, wall: number, outward: 1 | -1): number | undefined {
  const rows = new Uint32Array(ids.length).map((_, row) => row).filter((row) => times[row] > 0n);
  if (rows.length === 0) return undefined;
  if (outward < 0) rows.reverse();
  const asked = BigInt(Math.round(wall * 1000)) * 1000n;
  const insideMs = (row: number): number => (outward * Number(asked - times[row])) / 1e6;
  const paceOf = (a: number, b: number): number => Math.abs((insideMs(a) - insideMs(b)) / (ids[a] - ids[b]));
  const at = rows.findLastIndex((row) => insideMs(row) >= 0);
  const [row, next] = [rows[Math.max(0, at)], at < 0 ? undefined : rows[at + 1]];
  const pace = next === undefined ? Math.max(PULSE_MS, paceOf(rows[0], rows[rows.length - 1]) || 0) : paceOf(row, next);
  const id = Math.max(0, ids[row] + outward * Math.floor(insideMs(row) / pace));
  // An input that was itself asked for this time has shown that nothing more was due.
  const covering = group.filter(({ input }) => {
    const { start_timestamp = Number.NaN, stop_timestamp = Number.NaN } = input.report?.file ?? {};
    return wall >= 1000 * start_timestamp - 1 && wall <= 1000 * stop_timestamp + 1;
  });
  const bounds = covering.map(({ accounts }) =>
    outward < 0 ? -accounts[0].start.id : accounts[accounts.length - 1].stop.id,
  );
  return bounds.length > 0 ? outward * Math.min(outward * id, Math.max(...bounds)) : id;
}

/** For each stream. Streams that count the same pulses get the same id, the outermost of theirs. */
function endsAt(streams: readonly Timed[], point: Point | null, outward: 1 | -1): (End | undefined)[] {
  if (!point || "pulseId" in point) return streams.map(() => (point ? { id: point.pulseId } : undefined));
  const own = streams.map((stream) => idAt(stream, point.moment.wall, outward));
  const known = own.filter((id) => id !== undefined);
  return streams.map(({ ids }, at) => {
    const near = own[at] ?? (ids.length > 0 ? ids.at(outward < 0 ? 0 : -1) : known[0]) ?? Number.NaN;
    const related = known.filter((id) => areRelated(id, near));
    if (related.length === 0) throw new UserError("a stream has no times, so give the range as pulse ids");
    return { id: outward < 0 ? Math.min(...related) : Math.max(...related), byTime: true };
  });
}

export const isWithin = ({ start, stop }: Ends, id: number): boolean =>
  id >= (start?.id ?? 0) && id <= (stop?.id ?? id);

export function mergeStreams(streams: readonly Timed[], range: Record<"start" | "stop", Point | null>): MergedStream[] {
  const [starts, stops] = [endsAt(streams, range.start, -1), endsAt(streams, range.stop, 1)];
  return streams.map(({ group, ids, times }, at) => {
    const ends = { start: starts[at], stop: stops[at] };
    const kept = new Map<string, Kept[]>();
    for (const { path, index } of oursOf(group)) {
      for (const value of readKept(readerOf(path), index).filter(({ pulseId }) => isWithin(ends, pulseId))) {
        if (!kept.has(value.name)) kept.set(value.name, []);
        kept.get(value.name)?.push({ ...value, path });
      }
    }
    const [from, to] = [(ends.start?.id ?? 0) - 1, ends.stop?.id ?? Number.POSITIVE_INFINITY].map((id) =>
      firstIndex(ids.length, (row) => ids[row] > id),
    );
    return {
      group,
      ends,
      ids: ids.subarray(from, to),
      idBytes: int64Of(ids.subarray(from, to)),
      times: times.subarray(from, to),
      kept,
    };
  });
}
