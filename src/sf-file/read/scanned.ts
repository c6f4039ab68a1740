// What a scan of a file has found, and the columns of its channels.
import type { DatasetInfo } from "../../hdf5/describe.js";
import type { Hdf5Reader } from "../../hdf5/reader.js";
import { INDEX_NAMES } from "../names.js";
import type { ChannelGroup, StoredReport } from "./structure.js";
import { readNumbers } from "./values.js";

export interface ScannedChannel extends ChannelGroup {
  /** A header may list a name twice. How many channels of its name and stream come before it in its file. */
  copy: number;
  datasets: Map<string, DatasetInfo>;
  /** Its data datasets, oldest first. */
  data: string[];
  /** Its datasets that are not of our layout and have a row for each of its rows, such as `is_good_frame`. */
  companions: string[];
  /** Its links that are neither datasets nor channels, such as the group `meta`. */
  others: string[];
  /** In another program's file: why its values cannot be given their pulses, if they cannot. */
  unplaced?: string;
  /** The same: its `pulse_id`, if that is kept in memory. */
  sharedIds?: Float64Array;
  /** Whether its `is_data_present` has been read, and is set in every row. */
  alwaysPresent?: boolean;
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
  /** In another program's file: those of the rows that have one. The Python writer's have none without a value. */
  usedIds?: Float64Array;
  /** The paths of the links that lead nowhere. */
  broken: string[];
}

/** Whether a dataset of this name is one of our layout's. */
export const isLayoutName = (name: string): boolean => ["data", ...INDEX_NAMES].includes(name.replace(/\(\d+\)$/, ""));

export const rowsOf = (channel: ScannedChannel, dataset: string): number => channel.datasets.get(dataset)?.rows ?? 0;

/** The first rows of a dataset that has one number in each. If they are those of a `known` list, it is that list. */
export function readColumn(
  file: Hdf5Reader,
  channel: ScannedChannel,
  dataset: string,
  rows = rowsOf(channel, dataset),
  known: readonly Float64Array[] = [],
): Float64Array {
  const info = channel.datasets.get(dataset);
  return info ? readNumbers(file, `${channel.path}/${dataset}`, info, rows, known) : new Float64Array(0);
}
