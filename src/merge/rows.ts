// The rows of the merged streams: the ids and times of all their inputs within the range, and the values that they kept.

import type { End } from "../account/account.js";
import type { Ends } from "../account/combine.js";
import type { Point } from "../request/range.js";
import { distinctIds, slotFinder } from "../sf-file/read/id-lists.js";
import { readerOf } from "../sf-file/read/readers.js";
import { readColumn, type ScannedFile } from "../sf-file/read/scanned.js";
import { clockAmong, headerTimes, isSet, outermostTimes } from "../sf-file/read/times.js";
import { int64Of } from "../sf-file/read/values.js";
import { readKept } from "../sf-file/write/kept.js";
import { UserError } from "../system/errors.js";
import { firstIndex } from "../system/search.js";
import { areRelated } from "../timeline/legs.js";
import { PULSE_MS } from "../timeline/pattern.js";
import type { Kept } from "./batches.js";
import type { InputStream } from "./inputs.js";

/** A source whose times are off by no more than this many ids is taken to agree with its buffer. */
const AGREEING_IDS = 20;

interface Timed {
  group: InputStream[];
  ids: Float64Array;
  /** For each id. 0 where no input tells. */
  times: BigInt64Array;
}

export interface MergedStream extends Timed {
  /** An id's index among `ids`, or -1. */
  slotOf(id: number): number;
  /** The ids as int64. */
  idBytes: Uint8Array;
  /** Those that were given. */
  ends: Ends;
  /** The values that the inputs kept as they came, by their channel's name. */
  kept: Map<string, Kept[]>;
}

const oursOf = (group: readonly InputStream[]): (ScannedFile & { index: number })[] =>
  group.flatMap(({ input, index }) => input.scans.flatMap((scanned) => (scanned.report ? { ...scanned, index } : [])));

/** A file's ids with their times: those of the main headers, or in another program's file those of its clock. */
function timesIn({ path, report, ids, channels }: ScannedFile, stream: number): Omit<Timed, "group"> | null {
  const file = readerOf(path);
  if (report) return { ids: ids[stream], times: headerTimes(file, stream) };
  const clock = clockAmong(file, channels);
  return clock && { ids: clock.channel.sharedIds ?? readColumn(file, clock.channel, "pulse_id"), times: clock.times };
}

/** Each id gets the first time that an input has for it. Our own files are asked first. */
export function readTimes(group: InputStream[]): Timed {
  const ids = distinctIds(group.map((stream) => stream.ids));
  const [times, slotOf] = [new BigInt64Array(ids.length), slotFinder(ids)];
  // Copying halves is several times as quick as copying bigints.
  const halves = new Int32Array(times.buffer);
  for (const { input, index } of group.toSorted((a, b) => Number(!a.report) - Number(!b.report))) {
    for (const scanned of input.scans) {
      const own = timesIn(scanned, index);
      if (!own) continue;
      const ownHalves = new Int32Array(own.times.buffer);
      for (let row = 0, rows = Math.min(own.ids.length, own.times.length); row < rows; row++) {
        const at = 2 * slotOf(own.ids[row]);
        if (at < 0 || halves[at] || halves[at + 1]) continue;
        halves[at] = ownHalves[2 * row];
        halves[at + 1] = ownHalves[2 * row + 1];
      }
    }
  }
  return { group, ids, times };
}

/** In milliseconds, a time in the middle of the rows. Undefined if they have none. */
export function middleTime(streams: readonly Timed[]): number | undefined {
  const ends = streams.map(({ times }) => BigInt64Array.of(times.find(isSet) ?? 0n, times.findLast(isSet) ?? 0n));
  const outermost = outermostTimes(ends);
  return outermost ? (outermost[0] + outermost[1]) / 2 : undefined;
}

/**
 * The outermost id that was due by this time. `outward` is -1 for a start and 1 for a stop. Between two rows the ids are
 * taken to advance evenly, and beyond the rows at their mean pace, which is at most the machine's. So with the rows
 * 100 at 1.0 s and 110 at 1.1 s, a start at 1.025 s is 103, and a stop is 102. Undefined if the stream has no times.
 */
function idByTimes({ ids, times }: Timed, wall: number, outward: 1 | -1): number | undefined {
  const timed = new Uint32Array(ids.length).map((_, row) => row).filter((row) => isSet(times[row]));
  if (timed.length === 0) return undefined;
  const rowsOutward = outward < 0 ? timed.reverse() : timed;
  const asked = BigInt(Math.round(wall * 1000)) * 1000n;
  /** How far a row's time is from the end. It is negative for a row outside the range. */
  const msToEnd = (row: number): number => (outward * Number(asked - times[row])) / 1e6;
  const msPerId = (a: number, b: number): number => Math.abs((msToEnd(a) - msToEnd(b)) / (ids[a] - ids[b]));
  const lastInside = rowsOutward.findLastIndex((row) => msToEnd(row) >= 0);
  const nearest = rowsOutward[Math.max(0, lastInside)];
  const isBetweenRows = lastInside >= 0 && lastInside < timed.length - 1;
  const pace = isBetweenRows
    ? msPerId(nearest, rowsOutward[lastInside + 1])
    : Math.max(PULSE_MS, msPerId(timed[0], timed[timed.length - 1]) || 0);
  return ids[nearest] + outward * Math.floor(msToEnd(nearest) / pace);
}

/** By how many ids the source's times miss each end that an input was given as a time, on its buffer's clock. */
function offsetsOf(stream: Timed, { input, accounts }: InputStream): number[] {
  const { start_timestamp, stop_timestamp } = input.report?.file ?? {};
  const ends = [
    [accounts[0].start, start_timestamp, -1],
    [accounts[accounts.length - 1].stop, stop_timestamp, 1],
  ] as const;
  return ends.flatMap(([end, seconds, outward]) => {
    if (seconds === undefined || end.open) return [];
    const offset = end.id - (idByTimes(stream, 1000 * seconds, outward) ?? end.id);
    return Math.abs(offset) > AGREEING_IDS ? offset : 0;
  });
}

/**
 * The same, but within an input that was itself asked for by time, a time means what it meant then, however wrong the
 * source's clock is. That input has also shown that nothing beyond its own end was due.
 */
function idAt(stream: Timed, wall: number, outward: 1 | -1): number | undefined {
  const id = idByTimes(stream, wall, outward);
  if (id === undefined) return undefined;
  const covering = stream.group.filter(({ input }) => {
    const { start_timestamp = Number.NaN, stop_timestamp = Number.NaN } = input.report?.file ?? {};
    return wall >= 1000 * start_timestamp - 1 && wall <= 1000 * stop_timestamp + 1;
  });
  if (covering.length === 0) return Math.max(0, id);
  const offsets = covering.flatMap((each) => offsetsOf(stream, each));
  const meant = id + (offsets.length === 0 ? 0 : outward < 0 ? Math.min(...offsets) : Math.max(...offsets));
  if (outward < 0) return Math.max(meant, Math.min(...covering.map(({ accounts }) => accounts[0].start.id)));
  return Math.min(meant, Math.max(...covering.map(({ accounts }) => accounts[accounts.length - 1].stop.id)));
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
      slotOf: slotFinder(ids.subarray(from, to)),
      idBytes: int64Of(ids.subarray(from, to)),
      times: times.subarray(from, to),
      kept,
    };
  });
}
