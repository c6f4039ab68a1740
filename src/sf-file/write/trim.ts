// Removes rows from a stream's datasets: those that a late stop took back, and those that a killed writer had begun.
import { readStored, writeStored } from "../../hdf5/copy.js";
import type { Hdf5File } from "../../hdf5/file.js";
import { isCompact, type Layout } from "../layouts.js";
import { earlierName, INDEX_NAMES, streamGroup } from "../names.js";
import { channelGroups, readFlags, readIds, readStreamIds, seriesNames } from "../read/structure.js";
import { isAmong, keptBefore, type Rows } from "../rows.js";
import { Dataset, type Place } from "./channel/dataset.js";

/**
 * Datasets that count their rows alike: `pulse_id`, `is_data_present` and `timestamp`, and the data datasets, oldest
 * first, each with the row of its first value. An aligned channel is one series. A compact one has one for each span.
 */
export interface Series {
  index: Dataset[];
  spans: { firstRow: number; dataset: Dataset }[];
}

export interface StoredChannel {
  place: Place;
  /** The stream's row at which the channel was first listed. */
  joinedAt: number;
  series: Series[];
}

/** The bytes of values that were removed, and of those that stay. */
export interface Weights {
  removed: number;
  kept: number;
}

/** What a dataset or a group costs beside its values. */
const OBJECT_BYTES = 1024;

/** The rows that follow a removed one move up. */
function removeRows({ dataset, removed, finalRows }: Pick<Cut, "dataset" | "removed" | "finalRows">): void {
  const { place, path, extent } = dataset;
  const moving = removed
    .map(([, from], at): Rows => [from, Math.min(extent, removed[at + 1]?.[0] ?? extent)])
    .filter(([from, to]) => from < to);
  const info = moving.length > 0 && place.file.describe(path);
  const blocks = info ? moving.map(([from, to]) => readStored(place.file, path, info, from, to - from)) : [];
  if (info) dataset.resize(removed[0][0], true);
  dataset.resize(finalRows, true);
  for (const [at, block] of blocks.entries())
    if (info) writeStored(place.file, path, info, keptBefore(moving[at][0], removed), block);
}

/** Gives the datasets that stay the names that they would have had without the others, which are unlinked. */
function rename(place: Place, all: readonly Dataset[], groups: readonly Dataset[][]): void {
  const changes = new Map<string, string | null>(all.map(({ name }) => [name, null]));
  for (const [at, group] of groups.entries()) {
    for (const dataset of group) {
      const plain = dataset.name.replace(/\(\d+\)$/, "");
      const name = at === groups.length - 1 ? plain : earlierName(plain, at + 1);
      changes.set(name, dataset.name);
      dataset.name = name;
    }
  }
  place.file.relink(place.path, new Map([...changes].filter(([name, source]) => name !== source)));
}

/** What is to become of a dataset. It has values from `firstRow` on, of which `kept` stay. */
interface Cut {
  dataset: Dataset;
  removed: readonly Rows[];
  finalRows: number;
  firstRow: number;
  kept: number;
}
type SeriesCuts = Record<"data" | "index", Cut[]>;

/** `rows` is what an aligned channel is to be left with. The newest data that stay reach to the end. */
function planCuts({ index, spans }: Series, removed: readonly Rows[], rows?: number): SeriesCuts {
  const finalRows = rows ?? keptBefore(index[0].extent, removed);
  const data = spans.map(({ firstRow, dataset }): Cut => {
    const end = keptBefore(dataset.extent, removed);
    const kept = Math.max(0, end - keptBefore(firstRow, removed));
    return { dataset, removed, finalRows: kept > 0 ? end : 0, firstRow, kept };
  });
  const latest = data.findLast(({ kept }) => kept > 0);
  if (latest) latest.finalRows = finalRows;
  return { data, index: index.map((dataset) => ({ dataset, removed, finalRows, firstRow: 0, kept: finalRows })) };
}

function weigh({ data, index }: SeriesCuts, weights: Weights): void {
  for (const { dataset, firstRow, kept } of [...data, ...index]) {
    weights.kept += kept * dataset.rowBytes;
    weights.removed += Math.max(0, Math.max(dataset.extent, dataset.filled) - firstRow - kept) * dataset.rowBytes;
  }
  weights.kept += OBJECT_BYTES * index.length;
  weights.removed += OBJECT_BYTES * data.filter(({ kept }) => kept === 0).length;
}

function trimChannel(place: Place, plan: readonly SeriesCuts[]): void {
  const datasetsOf = (cuts: readonly Cut[]): Dataset[] => cuts.map(({ dataset }) => dataset);
  const all = plan.flatMap(({ data, index }) => [...data, ...index]);
  for (const cut of all) removeRows(cut);
  const staying = plan.flatMap(({ data, index }) =>
    data
      .filter(({ kept }) => kept > 0)
      .map((cut, at, { length }) => datasetsOf(at === length - 1 ? [cut, ...index] : [cut])),
  );
  rename(place, datasetsOf(all), staying.length > 0 ? staying : [datasetsOf(plan[0].index)]);
}

/** Finds the rows of a compact channel that are among those removed, by matching its ids from the end. */
function compactRows({ place, series }: StoredChannel, tail: Float64Array, removed: readonly Rows[]): Rows[][] {
  const first = removed[0][0];
  let at = tail.length - 1;
  const found = series.toReversed().map(({ index: [pulseIds] }) => {
    const count = Math.min(pulseIds.extent, at + 1);
    const ids = readIds(place.file, pulseIds.path, pulseIds.extent - count, count);
    const rows: Rows[] = [];
    for (let own = count - 1; own >= 0 && at >= 0; own--, at--) {
      at = tail.lastIndexOf(ids[own], at);
      const row = pulseIds.extent - count + own;
      if (at < 0 || !isAmong(first + at, removed)) continue;
      if (rows[0]?.[0] === row + 1) rows[0][0] = row;
      else rows.unshift([row, row + 1]);
    }
    at = Math.max(at, -1);
    return rows;
  });
  return found.reverse();
}

function removeChannels(file: Hdf5File, channels: readonly Pick<StoredChannel, "place">[]): void {
  file.relink("/data", new Map(channels.map(({ place }) => [place.path.slice("/data/".length), null])));
}

function loadDataset(place: Place, name: string): Dataset {
  const { rows, format } = place.file.describe(`${place.path}/${name}`);
  return new Dataset(place, name, format, undefined, rows ?? 0);
}

/** Null for a channel whose datasets were never all committed. */
function loadChannel(place: Place, joinedAt: number): StoredChannel | null {
  const names = place.file.list(place.path);
  if (!INDEX_NAMES.every((name) => names.includes(name))) return null;
  const series = seriesNames(names).map(({ index: indexNames, data }) => {
    const index = indexNames.map((name) => loadDataset(place, name));
    const datasets = data.map((name) => loadDataset(place, name));
    const firstValue = readFlags(place.file, index[1].path, 0, index[1].extent).indexOf(1);
    const firstRows = [firstValue < 0 ? index[1].extent : firstValue, ...datasets.map(({ extent }) => extent)];
    return { index, spans: datasets.map((dataset, at) => ({ firstRow: firstRows[at], dataset })) };
  });
  return { place, joinedAt, series };
}

/** A stream's channels as the file has them. `joinedAt` tells at which row each was first listed. */
export function loadChannels(file: Hdf5File, stream: number, joinedAt: (name: string) => number): StoredChannel[] {
  const groups = channelGroups(file).filter((group) => group.stream === stream);
  const loaded = groups.map(({ path, name }) => loadChannel({ file, path }, joinedAt(name)));
  removeChannels(
    file,
    groups.filter((_, at) => !loaded[at]).map(({ path }) => ({ place: { file, path } })),
  );
  return loaded.filter((channel) => channel !== null);
}

/** Removes the rows that a late stop took back, and the channels that were only listed in those. */
export function takeBack(
  file: Hdf5File,
  stream: number,
  layout: Layout,
  channels: readonly StoredChannel[],
  removed: readonly Rows[],
): Weights {
  const weights = { removed: 0, kept: 0 };
  const own = ["timestamp", "pulse_id"].map((name) => loadDataset({ file, path: streamGroup(stream) }, name));
  const total = own[1].extent;
  const rows = keptBefore(total, removed);
  const tail = readIds(file, own[1].path, removed[0][0], total - removed[0][0]);
  for (const channel of channels) {
    const plan = isCompact(layout)
      ? compactRows(channel, tail, removed).map((own, at) => planCuts(channel.series[at], own))
      : channel.series.map((series) => planCuts(series, removed, rows));
    for (const cuts of plan) weigh(cuts, weights);
    trimChannel(channel.place, plan);
  }
  const late = channels.filter(({ joinedAt }) => keptBefore(joinedAt, removed) === rows);
  weights.removed += 8 * OBJECT_BYTES * late.length;
  removeChannels(file, late);
  for (const dataset of own) removeRows({ dataset, removed, finalRows: keptBefore(dataset.extent, removed) });
  return weights;
}

/** Cuts each channel of a killed writer's stream to the rows that the stream's own `pulse_id` vouches for. */
export function cutToCommitted(file: Hdf5File, stream: number, layout: Layout): void {
  const ids = readStreamIds(file, stream);
  const channels = loadChannels(file, stream, () => 0);
  for (const channel of channels) {
    let next = 0;
    const soundRows = ({ index: [pulseIds, present] }: Series): number => {
      const count = Math.min(pulseIds.extent, present.extent);
      const flags = readFlags(file, present.path, 0, count);
      const unsound = readIds(file, pulseIds.path, 0, count).findIndex((id, row) => {
        next = flags[row] && next >= 0 ? ids.indexOf(id, next) + 1 || -1 : -1;
        return next < 0;
      });
      return unsound < 0 ? count : unsound;
    };
    const plan = channel.series.map((series) =>
      isCompact(layout)
        ? planCuts(series, [[soundRows(series), Number.POSITIVE_INFINITY]])
        : planCuts(series, [[ids.length, Number.POSITIVE_INFINITY]], ids.length),
    );
    trimChannel(channel.place, plan);
  }
  if (ids.length === 0) removeChannels(file, channels);
}
