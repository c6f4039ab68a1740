// Finds the times at which a file's rows begin and end, for an entry's start_time and end_time.
import type { Hdf5Reader } from "../../hdf5/reader.js";
import { localIso } from "../../system/times.js";
import { streamGroup } from "../names.js";
import { readIds, readReport } from "../read/structure.js";

/** A time that was never set counts from 1970, or in EPICS from 1990. One that is all ones lies in 2106. */
const SET_BETWEEN_MS = [Date.UTC(2000, 0), Date.UTC(2100, 0)];

interface Span {
  first: number;
  last: number;
  /** How often the time moved on. */
  ticks: number;
}

function spanIn(file: Hdf5Reader, group: string): Span {
  const path = `${group}/timestamp`;
  const span = { first: Number.POSITIVE_INFINITY, last: 0, ticks: 0 };
  if (!file.list(group).includes("timestamp")) return span;
  for (const nanoseconds of readIds(file, path, 0, file.describe(path).rows ?? 0)) {
    const time = Math.round(nanoseconds / 1e3) / 1e3;
    if (time < SET_BETWEEN_MS[0] || time > SET_BETWEEN_MS[1]) continue;
    if (time > span.last) span.ticks++;
    span.first = Math.min(span.first, time);
    span.last = Math.max(span.last, time);
  }
  return span;
}

/** By the main headers, or else by the channels in these groups, or else as asked for. Empty if no time is known. */
export function entryTimes(file: Hdf5Reader, channels: readonly string[]): Record<string, string> {
  const report = readReport(file);
  const spansIn = (groups: readonly string[]): Span[] =>
    groups.map((group) => spanIn(file, group)).filter(({ ticks }) => ticks > 0);
  let spans = spansIn(report?.streams.map((_, stream) => streamGroup(stream)) ?? []);
  // A slow channel bears the time of its last change, which may be long ago. So the liveliest channel is the clock.
  if (spans.length === 0)
    spans = spansIn(channels)
      .sort((a, b) => b.ticks - a.ticks)
      .slice(0, 1);
  const times = spans.flatMap(({ first, last }) => [first, last]);
  const asked = [report?.file.start_timestamp, report?.file.stop_timestamp].map((seconds) => 1000 * (seconds ?? 0));
  const [start, end] = times.length > 0 ? [Math.min(...times), Math.max(...times)] : asked;
  return { ...(start > 0 && { start_time: localIso(start) }), ...(end > 0 && { end_time: localIso(end) }) };
}
