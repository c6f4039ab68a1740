// A channel's values in the inputs, as batches: each has one type and shape, and knows where its rows go.
import { FormatError } from "../bsread/channel.js";
import { channelFrom } from "../bsread/headers.js";
import { stringValue } from "../bsread/text.js";
import { decodeValue, shapeOf } from "../bsread/value.js";
import type { DatasetInfo } from "../hdf5/describe.js";
import type { RowFormat } from "../hdf5/types.js";
import { INDEX_NAMES } from "../sf-file/names.js";
import { bytesOf, placeFinder } from "../sf-file/read/id-lists.js";
import { rowsOf, type ScannedChannel, type ScannedFile } from "../sf-file/read/scanned.js";
import { seriesNames } from "../sf-file/read/structure.js";
import { eachWindow, readValues } from "../sf-file/read/values.js";
import { formatOf } from "../sf-file/write/channel/channel-writer.js";
import { INT64 } from "../sf-file/write/channel/dataset.js";
import { type KeptValue, readKeptBytes } from "../sf-file/write/kept.js";
import { readerOf } from "./inputs.js";

export interface Column {
  format: RowFormat;
  rows: number;
  /** Numbers as their bytes, or one text for each row. */
  read(first: number, count: number): Uint8Array | Buffer[];
  /** For a column of bitshuffle_lz4 frames, a row's frame. Null for a row that has none. */
  frames?(row: number): Buffer | null;
}

export interface Batch {
  data: Column;
  /** The other datasets that have a row for each of its rows, by name. */
  companions: Map<string, Column>;
  /** For each row from `firstRow` on, the place of its id among the merged stream's. -1 for a row that is not taken. */
  places: Int32Array;
  firstRow: number;
  /** The rows that are taken. */
  count: number;
}

function columnOf(file: string, path: string, info: DatasetInfo, shape = info.format.shape): Column {
  const frames = (row: number): Buffer | null => {
    const frame = readerOf(file).readCompressedRow(path, info, row);
    return frame.length > 0 ? frame : null;
  };
  return {
    format: { ...info.format, shape: info.format.type === "string" ? [] : shape },
    rows: info.rows ?? 0,
    read: (first, count) => readValues(readerOf(file), path, info, first, count),
    frames: info.compressed ? frames : undefined,
  };
}

/** The datasets of a channel that we do not write ourselves, and that have a row for each of its values. */
export const companionNames = (channel: ScannedChannel): string[] =>
  [...channel.datasets]
    .filter(([name, { rows }]) => rows === rowsOf(channel, "pulse_id") && !isOwnName(name))
    .map(([name]) => name);

export const isOwnName = (name: string): boolean => ["data", ...INDEX_NAMES].includes(name.replace(/\(\d+\)$/, ""));

/** Why a channel's values cannot be handed on exactly, if they cannot. */
export function refusalOf({ report }: ScannedFile, channel: ScannedChannel): string | undefined {
  const [ids, values] = [rowsOf(channel, "pulse_id"), rowsOf(channel, "data")];
  const unreadable = [...channel.data, "timestamp", "is_good_frame"].find((name) => channel.datasets.get(name)?.opaque);
  if (unreadable) return `${unreadable} cannot be read, as ${channel.datasets.get(unreadable)?.opaque}`;
  const uneven = ["data", "is_data_present", "timestamp", "is_good_frame"].find(
    (name) => channel.datasets.has(name) && rowsOf(channel, name) !== ids,
  );
  const rows = uneven === "data" ? values : rowsOf(channel, uneven ?? "");
  return channel.unplaced ?? (!report && uneven ? `it has ${ids} pulse ids, and ${rows} rows of ${uneven}` : undefined);
}

/** `ids` are the merged stream's. `wanted` tells those of the range, which must all be among them. */
export function batchesOf(
  { path }: ScannedFile,
  channel: ScannedChannel,
  ids: Float64Array,
  wanted: (id: number) => boolean,
): Batch[] {
  const { datasets } = channel;
  const column = (name: string): Column => columnOf(path, `${channel.path}/${name}`, datasets.get(name) as DatasetInfo);
  const placeOf = placeFinder(ids);
  return seriesNames([...datasets.keys()]).flatMap(({ index: [idName, flagName, timeName], data }) =>
    data.flatMap((name, at) => {
      const info = datasets.get(name) as DatasetInfo;
      const firstRow = at > 0 ? rowsOf(channel, data[at - 1]) : 0;
      const places = new Int32Array(Math.max(0, Math.min(rowsOf(channel, idName), rowsOf(channel, name)) - firstRow));
      const windows = (dataset: string, visit: (numbers: Float64Array, done: number) => void): void => {
        const found = datasets.get(dataset);
        const count = Math.min(places.length, rowsOf(channel, dataset) - firstRow);
        if (found) eachWindow(readerOf(path), `${channel.path}/${dataset}`, found, firstRow, count, visit);
      };
      let count = 0;
      windows(flagName, (flags, done) => {
        for (let row = 0; row < flags.length; row++) if (flags[row] === 0) places[done + row] = -1;
      });
      windows(idName, (own, done) => {
        for (let row = 0; row < own.length; row++) {
          if (places[done + row] < 0) continue;
          places[done + row] = placeOf(own[row]);
          if (places[done + row] >= 0) count++;
          else if (wanted(own[row])) throw new Error(`it has pulse ${own[row]}, which its stream has not`);
        }
      });
      const whole = rowsOf(channel, timeName) >= firstRow + places.length;
      const companions = new Map(
        companionNames(channel).flatMap((each) => (datasets.get(each)?.opaque ? [] : [[each, column(each)]])),
      );
      if (whole && datasets.has(timeName)) companions.set("timestamp", column(timeName));
      // Other programs store a scalar without the dimension that we give it.
      const values = columnOf(
        path,
        `${channel.path}/${name}`,
        info,
        info.format.shape.length > 0 ? info.format.shape : [1],
      );
      return count > 0 ? [{ data: values, companions, places, firstRow, count }] : [];
    }),
  );
}

export type Kept = KeptValue & { path: string };

function decodeKept(kept: Kept): { format: RowFormat; bytes: Buffer } | null {
  try {
    const channel = channelFrom(kept.definition);
    const bytes = decodeValue(readKeptBytes(readerOf(kept.path), kept), channel);
    const format = formatOf(channel, shapeOf(channel, bytes.length));
    return { format, bytes: Buffer.from(channel.type === "string" ? stringValue(bytes) : bytes) };
  } catch (error) {
    if (error instanceof FormatError) return null;
    throw error;
  }
}

/** Sorts a channel's kept values into those that can be decoded after all, as batches, and the others. */
export function batchesOfKept(all: readonly Kept[], ids: Float64Array): { batches: Batch[]; undecodable: Kept[] } {
  const byFormat = new Map<string, { format: RowFormat; values: Kept[] }>();
  const undecodable = all.filter((kept) => {
    const format = decodeKept(kept)?.format;
    const key = JSON.stringify(format);
    if (format && !byFormat.has(key)) byFormat.set(key, { format, values: [] });
    return !format || !byFormat.get(key)?.values.push(kept);
  });
  const placeOf = placeFinder(ids);
  const batches = [...byFormat.values()].map(({ format, values }): Batch => {
    const read = (first: number, count: number): Uint8Array | Buffer[] => {
      const rows = values.slice(first, first + count).map((kept) => decodeKept(kept)?.bytes as Buffer);
      return format.type === "string" ? rows : Buffer.concat(rows);
    };
    const times = (first: number, count: number): Uint8Array =>
      bytesOf(BigInt64Array.from(values.slice(first, first + count), ({ timestamp }) => timestamp));
    const rows = values.length;
    const companions = new Map([["timestamp", { format: INT64, rows, read: times }]]);
    const places = Int32Array.from(values, ({ pulseId }) => placeOf(pulseId));
    return { data: { format, rows, read }, companions, places, firstRow: 0, count: rows };
  });
  return { batches, undecodable };
}
