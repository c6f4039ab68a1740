// Reads what one file says of its streams and channels, but no values. It is ours, the Python writer's, or one of
// today's DAQ, which has its channels at the root or under /data, each with only its own pulses.
import { statSync } from "node:fs";
import { causeOf } from "../../hdf5/library.js";
import { type DatasetInfo, Hdf5Reader } from "../../hdf5/reader.js";
import { UserError } from "../../system/errors.js";
import { numbersOf } from "./numbers.js";
import {
  type ChannelGroup,
  channelGroups,
  dataNames,
  readFlags,
  readReport,
  readStreamIds,
  type StoredReport,
  seriesNames,
} from "./structure.js";

export interface ScannedChannel extends ChannelGroup {
  datasets: Map<string, DatasetInfo>;
  /** Its data datasets, oldest first. */
  data: string[];
}

/** A file that has rows. */
export interface ScannedFile {
  path: string;
  report: StoredReport | null;
  channels: ScannedChannel[];
  /** Whether a channel has rows only where it had a value. */
  compact: boolean;
  /** The pulse id of each row, for each stream. */
  ids: Float64Array[];
}

export function withReader<T>(path: string, use: (file: Hdf5Reader) => T): T {
  try {
    if (statSync(path).isDirectory()) throw new Error("it is a folder");
    const file = Hdf5Reader.read(path);
    try {
      return use(file);
    } finally {
      file.close();
    }
  } catch (error) {
    const cause = causeOf(error).replace("HDF5: file signature not found", "it is no HDF5 file");
    throw new UserError(`cannot read ${path}: ${cause}`);
  }
}

export const rowsOf = (channel: ScannedChannel, dataset: string): number => channel.datasets.get(dataset)?.rows ?? 0;

/** The first rows of a dataset that has one number in each. */
export function readColumn(
  file: Hdf5Reader,
  channel: ScannedChannel,
  dataset: string,
  rows = rowsOf(channel, dataset),
): Float64Array {
  const info = channel.datasets.get(dataset);
  if (!info || rows === 0) return new Float64Array(0);
  const path = `${channel.path}/${dataset}`;
  if (info.format.type === "string" || info.opaque || info.compressed)
    throw new Error(`${path} holds no plain numbers`);
  return numbersOf(file.readRows(path, info.format, 0, rows), info.format.type);
}

/** The Python writer makes nested groups of a name with slashes. A channel's own further groups are no channels. */
function scanChannels(file: Hdf5Reader, parent: string): ScannedChannel[] {
  return channelGroups(file, parent).flatMap((group) => {
    if (group.path === "/general") return [];
    const links = file.list(group.path);
    const names = links.filter((link) => file.isDataset(`${group.path}/${link}`));
    const inner = names.length < links.length ? scanChannels(file, group.path) : [];
    const nested = inner.filter(({ datasets }) => datasets.has("is_data_present"));
    if (names.length === 0 && nested.length > 0) return nested;
    const datasets = new Map(names.map((name) => [name, file.describe(`${group.path}/${name}`)]));
    return [{ ...group, datasets, data: dataNames(names) }, ...nested];
  });
}

/** The Python writer keeps no list of its pulses, so the channels' own are laid over each other. */
function overlaid(file: Hdf5Reader, channels: readonly ScannedChannel[]): Float64Array {
  const ids = new Float64Array(channels.reduce((most, channel) => Math.max(most, rowsOf(channel, "pulse_id")), 0));
  for (const channel of channels) {
    if (!ids.includes(0)) break;
    for (const [row, id] of readColumn(file, channel, "pulse_id").entries()) ids[row] ||= id;
  }
  return ids;
}

export function joined(lists: readonly Float64Array[]): Float64Array {
  const all = new Float64Array(lists.reduce((sum, { length }) => sum + length, 0));
  let at = 0;
  for (const list of lists) {
    all.set(list, at);
    at += list.length;
  }
  return all;
}

/** In rising order, each once. */
export const union = (lists: readonly Float64Array[]): Float64Array =>
  joined(lists)
    .sort()
    .filter((id, at, all) => at === 0 || id !== all[at - 1]);

export function scanFile(path: string): ScannedFile {
  return withReader(path, (file) => {
    const report = readReport(file);
    const underData = file.list("/").includes("data") && file.isGroup("/data");
    const all = scanChannels(file, underData ? "/data" : "");
    if (report) {
      const ids = report.streams.map((_, stream) => readStreamIds(file, stream));
      return { path, report, channels: all, compact: report.file.layout === "compact", ids };
    }
    const flagged = all.filter(({ datasets }) => datasets.has("is_data_present"));
    const aligned = underData && flagged.length > 0 && flagged.length === all.length && file.isGroup("/general");
    if (aligned) return { path, report, channels: all, compact: false, ids: [overlaid(file, all)] };
    const channels = all.filter(({ datasets }) => datasets.has("data") && datasets.has("pulse_id"));
    if (channels.length === 0)
      throw new Error("it has no channel, which is a group with the datasets data and pulse_id");
    const ids = channels.reduce<Float64Array>(
      (known, channel) => union([known, readColumn(file, channel, "pulse_id")]),
      new Float64Array(0),
    );
    const placeholders = flagged.length > 0 && ids[0] === 0;
    return { path, report, channels, compact: true, ids: [ids.slice(placeholders ? 1 : 0)] };
  });
}

/** For each of the stream's rows, whether the channel has a value there. */
export function presence(file: Hdf5Reader, channel: ScannedChannel, { ids, compact, report }: ScannedFile): Uint8Array {
  const all = ids[channel.stream];
  const present = new Uint8Array(all.length);
  const rowsIn = (dataset: string): number => Math.min(all.length, rowsOf(channel, dataset));
  if (!compact) {
    const rows = rowsIn("is_data_present");
    if (rows > 0) present.set(readFlags(file, `${channel.path}/is_data_present`, 0, rows));
    return present;
  }
  if (!report) {
    const flags = readColumn(file, channel, "is_data_present");
    const own = new Set(readColumn(file, channel, "pulse_id").filter((_, row) => flags[row] !== 0));
    return present.map((_, row) => Number(own.has(all[row])));
  }
  let row = 0;
  for (const { index } of seriesNames([...channel.datasets.keys()])) {
    const own = readColumn(file, channel, index[0], rowsIn(index[0]));
    for (let next = 0; row < all.length && next < own.length; row++) {
      if (all[row] === own[next]) present[row] = 1;
      next += present[row];
    }
  }
  return present;
}
