// Reads what one file says of its streams and channels. It is ours or the Python writer's; values are not read.
import type { DatasetInfo, Hdf5Reader } from "../../hdf5/reader.js";
import {
  type ChannelGroup,
  channelGroups,
  dataNames,
  readFlags,
  readIds,
  readStreamIds,
  type StoredReport,
  seriesNames,
} from "../../sf-file/read.js";

export interface ScannedChannel extends ChannelGroup {
  datasets: Map<string, DatasetInfo>;
  /** Its data datasets, oldest first. */
  data: string[];
}

export const rowsOf = (channel: ScannedChannel, dataset: string): number => channel.datasets.get(dataset)?.rows ?? 0;

/** The Python writer makes nested groups of a name with slashes. */
export function scanChannels(file: Hdf5Reader, parent = "/data"): ScannedChannel[] {
  return channelGroups(file, parent).flatMap((group) => {
    const links = file.list(group.path);
    const names = links.filter((link) => !file.isGroup(`${group.path}/${link}`));
    const nested = names.length < links.length ? scanChannels(file, group.path) : [];
    if (names.length === 0 && nested.length > 0) return nested;
    const datasets = new Map(names.map((name) => [name, file.describe(`${group.path}/${name}`)]));
    return [{ ...group, datasets, data: dataNames(names) }, ...nested];
  });
}

/** The Python writer keeps no list of its pulses, so the channels' own are laid over each other. */
function idsOfChannels(file: Hdf5Reader, channels: readonly ScannedChannel[]): Float64Array {
  const ids = new Float64Array(channels.reduce((most, channel) => Math.max(most, rowsOf(channel, "pulse_id")), 0));
  for (const channel of channels) {
    if (!ids.includes(0)) break;
    if (!channel.datasets.has("pulse_id")) continue;
    for (const [row, id] of readIds(file, `${channel.path}/pulse_id`, 0, rowsOf(channel, "pulse_id")).entries())
      ids[row] ||= id;
  }
  return ids;
}

/** The pulse id of each row, for each stream. */
export function scanStreams(file: Hdf5Reader, report: StoredReport | null): Float64Array[] {
  return report
    ? report.streams.map((_, stream) => readStreamIds(file, stream))
    : [idsOfChannels(file, scanChannels(file))];
}

/** For each of the stream's rows, whether the channel has a value there. */
export function presence(file: Hdf5Reader, channel: ScannedChannel, ids: Float64Array, compact: boolean): Uint8Array {
  const present = new Uint8Array(ids.length);
  const rowsIn = (dataset: string): number => Math.min(ids.length, rowsOf(channel, dataset));
  if (!compact) {
    const rows = rowsIn("is_data_present");
    if (rows > 0) present.set(readFlags(file, `${channel.path}/is_data_present`, 0, rows));
    return present;
  }
  let row = 0;
  for (const { index } of seriesNames([...channel.datasets.keys()])) {
    const rows = rowsIn(index[0]);
    const own = rows > 0 ? readIds(file, `${channel.path}/${index[0]}`, 0, rows) : [];
    for (let next = 0; row < ids.length && next < own.length; row++) {
      if (ids[row] === own[next]) present[row] = 1;
      next += present[row];
    }
  }
  return present;
}
