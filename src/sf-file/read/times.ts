// When a file's pulses were. Our files have that from the main headers, and in any other a channel serves as the clock.
// All times are nanoseconds since 1970.
import type { DatasetInfo } from "../../hdf5/describe.js";
import type { Hdf5Reader } from "../../hdf5/reader.js";
import { rowBytes } from "../../hdf5/types.js";
import { streamGroup } from "../names.js";
import { rowsOf, type ScannedChannel } from "./scanned.js";
import { readValues, WINDOW_ROWS } from "./values.js";

/** A time that was never set counts from 1970, or in EPICS from 1990. One that is all ones lies in 2106. */
const [EARLIEST, LATEST] = [2000, 2100].map((year) => BigInt(Date.UTC(year, 0)) * 1_000_000n);

export const isSet = (time: bigint): boolean => time >= EARLIEST && time < LATEST;

/** In milliseconds, the earliest and the latest of the times that are set. Null if none is. */
export function outermostTimes(lists: readonly BigInt64Array[]): [number, number] | null {
  let [first, last] = [LATEST, 0n];
  for (const times of lists) {
    for (const time of times) {
      if (!isSet(time)) continue;
      if (time < first) first = time;
      if (time > last) last = time;
    }
  }
  const inMs = (time: bigint): number => Math.round(Number(time) / 1e3) / 1e3;
  return last > 0n ? [inMs(first), inMs(last)] : null;
}

function readTimes(file: Hdf5Reader, path: string, info: DatasetInfo, first: number, count: number): BigInt64Array {
  const bytes = new Uint8Array(8 * count);
  for (let done = 0; done < count; done += WINDOW_ROWS)
    bytes.set(readValues(file, path, info, first + done, Math.min(WINDOW_ROWS, count - done)) as Uint8Array, 8 * done);
  return new BigInt64Array(bytes.buffer);
}

/** For each row of a stream in a file of ours. */
export function headerTimes(file: Hdf5Reader, stream: number): BigInt64Array {
  const path = `${streamGroup(stream)}/timestamp`;
  const info = file.isDataset(path) ? file.describe(path) : null;
  return info ? readTimes(file, path, info, 0, info.rows ?? 0) : new BigInt64Array(0);
}

/**
 * A channel bears the time of its last change, which may be long ago. So a time is that of its pulse only where it has
 * just moved on, and at the first row only if it does so at the second. Sets all others to 0, and counts those that stay.
 */
function keepFresh(times: BigInt64Array): number {
  const first = times.findIndex(isSet);
  let before = first >= 0 && times[first] === (times[first + 1] ?? times[first]) ? times[first] : 0n;
  let fresh = 0;
  for (let row = 0; row < times.length; row++) {
    const time = times[row];
    if (time !== before && isSet(time)) {
      before = time;
      fresh++;
    } else times[row] = 0n;
  }
  return fresh;
}

interface Clock {
  channel: ScannedChannel;
  /** For each of the channel's rows. It is 0 where the channel does not tell when the pulse was. */
  times: BigInt64Array;
  /** How many are not 0. */
  ticks: number;
}

/** The channel whose time moves on most often, and of equals the one that ends latest. Null if no time ever moves. */
export function clockAmong(file: Hdf5Reader, channels: readonly ScannedChannel[]): Clock | null {
  const candidates = channels.flatMap((channel) => {
    const info = channel.datasets.get("timestamp");
    const rows = Math.min(rowsOf(channel, "timestamp"), rowsOf(channel, "pulse_id"));
    const usable = info && !info.opaque && info.format.type.endsWith("int64") && rowBytes(info.format) === 8;
    if (!usable || channel.unplaced || rows === 0) return [];
    const read = (first: number): BigInt64Array =>
      readTimes(file, `${channel.path}/timestamp`, info, first, rows - first);
    return { channel, rows, read, end: Number(read(rows - 1)[0]) };
  });
  let best: Clock | null = null;
  for (const { channel, rows, read } of candidates.sort((a, b) => b.end - a.end)) {
    const toBeat: number = best?.ticks ?? 0;
    if (rows <= toBeat) continue;
    const times = read(0);
    const ticks = keepFresh(times);
    if (ticks > toBeat) best = { channel, times, ticks };
  }
  return best;
}
