// Cuts a stream's datasets to a number of rows: the compaction on close, the pruning after a late stop, and recovery.
import type { Hdf5File } from "../hdf5/file.js";
import { Dataset, INT64, type Place } from "./dataset.js";
import { streamGroup } from "./names.js";
import { channelGroups, dataNames, readFlags, readIds } from "./read.js";
import type { Layout } from "./report.js";

export interface StoredChannel {
  place: Place;
  /** The stream's row at which the channel was first listed. */
  joinedAt: number;
  index: Dataset[];
  /** The data datasets, oldest first, each with the row of its first value. */
  spans: { firstRow: number; dataset: Dataset }[];
}

/** What stays of a stream: its first `rows` rows, in which no pulse id is above `highest`. */
export interface Cut {
  rows: number;
  highest: number;
}

/** How many rows of a compact channel stay, when it has `length` and at most `suspects` of them go. */
export function compactRows({ file, path }: Place, length: number, suspects: number, highest: number): number {
  const first = Math.max(0, length - suspects);
  const present = readFlags(file, `${path}/is_data_present`, first, length - first);
  const cut = readIds(file, `${path}/pulse_id`, first, length - first).findIndex(
    (id, row) => id > highest || !present[row],
  );
  return cut < 0 ? length : first + cut;
}

/** Datasets whose values all lie beyond the cut go, and the last that remains becomes `data`. */
export function trimChannel({ place, index, spans }: StoredChannel, rows: number): void {
  const kept = spans.filter(({ firstRow }) => firstRow < rows);
  const latest = kept.at(-1)?.dataset;
  if (kept.length < spans.length) {
    const changes = new Map<string, string | null>();
    for (const { dataset } of spans.slice(Math.max(0, kept.length - 1))) changes.set(dataset.name, null);
    if (latest) changes.set("data", latest.name);
    // Shrunk first, so that HDF5 can use their space again.
    for (const { dataset } of spans.slice(kept.length)) dataset.resize(0, true);
    place.file.relink(place.path, changes);
    if (latest) latest.name = "data";
  }
  for (const dataset of latest ? [...index, latest] : index) dataset.resize(rows, true);
}

/** Removes the channels that joined only after the cut. */
export function removeLateChannels(file: Hdf5File, channels: readonly StoredChannel[], rows: number): void {
  const late = channels.filter(({ joinedAt }) => joinedAt >= rows);
  file.relink("/data", new Map(late.map(({ place }) => [place.path.slice("/data/".length), null])));
}

function loadDataset(place: Place, name: string): Dataset {
  const { rows, format } = place.file.describe(`${place.path}/${name}`);
  return new Dataset(place, name, format, 1, rows ?? 0);
}

/** Null for a channel whose datasets were never all committed. */
function loadChannel(place: Place): StoredChannel | null {
  const names = place.file.list(place.path);
  const indexNames = ["pulse_id", "is_data_present", "timestamp"];
  if (!indexNames.every((name) => names.includes(name))) return null;
  const index = indexNames.map((name) => loadDataset(place, name));
  const datasets = dataNames(names).map((name) => loadDataset(place, name));
  const firstValue = readFlags(place.file, index[1].path, 0, index[1].extent).indexOf(1);
  const firstRows = [firstValue < 0 ? Number.POSITIVE_INFINITY : firstValue, ...datasets.map(({ extent }) => extent)];
  return { place, joinedAt: 0, index, spans: datasets.map((dataset, at) => ({ firstRow: firstRows[at], dataset })) };
}

/** Cuts a stream of which nothing is known but the file. */
export function trimStored(file: Hdf5File, stream: number, layout: Layout, cut: Cut): void {
  const channels: StoredChannel[] = [];
  for (const group of channelGroups(file).filter((group) => group.stream === stream)) {
    const place = { file, path: group.path };
    const channel = loadChannel(place);
    channels.push(channel ?? { place, joinedAt: cut.rows, index: [], spans: [] });
    if (!channel) continue;
    const length = Math.min(channel.index[0].extent, channel.index[1].extent);
    trimChannel(channel, layout === "compact" ? compactRows(place, length, length, cut.highest) : cut.rows);
  }
  removeLateChannels(file, channels, cut.rows);
  for (const name of ["pulse_id", "timestamp"]) file.resize(`${streamGroup(stream)}/${name}`, INT64, cut.rows);
}
