// Finds the times at which a file's rows begin and end, for an entry's start_time and end_time.
import type { Hdf5Reader } from "../../hdf5/reader.js";
import { localIso } from "../../system/times.js";
import type { ScannedChannel } from "../read/scanned.js";
import { readReport } from "../read/structure.js";
import { clockAmong, headerTimes, outermostTimes } from "../read/times.js";

/** By the main headers, or else by these channels, or else as asked for. Empty if no time is known. */
export function entryTimes(file: Hdf5Reader, channels: readonly ScannedChannel[]): Record<string, string> {
  const report = readReport(file);
  const asked = [report?.file.start_timestamp, report?.file.stop_timestamp].map((seconds) => 1000 * (seconds ?? 0));
  const [start, end] =
    outermostTimes(report?.streams.map((_, stream) => headerTimes(file, stream)) ?? []) ??
    outermostTimes([clockAmong(file, channels)?.times ?? new BigInt64Array(0)]) ??
    asked;
  return { ...(start > 0 && { start_time: localIso(start) }), ...(end > 0 && { end_time: localIso(end) }) };
}
