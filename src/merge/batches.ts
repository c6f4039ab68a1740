// A channel's values in the inputs, as batches: each has one type and shape, and knows where its rows go.
import { FormatError } from "../bsread/channel.js";
import { channelFrom } from "../bsread/headers.js";
import { stringValue } from "../bsread/text.js";
import { decodeValue, shapeOf } from "../bsread/value.js";
import type { DatasetInfo } from "../hdf5/describe.js";
import type { RowFormat } from "../hdf5/types.js";
import { INDEX_NAMES } from "../sf-file/names.js";
import { bytesOf, placeFinder, sameBytes } from "../sf-file/read/id-lists.js";
import { rowsOf, type ScannedChannel, type ScannedFile } from "../sf-file/read/scanned.js";
import { seriesNames } from "../sf-file/read/structure.js";
import { eachWindow, readValues, WINDOW_ROWS } from "../sf-file/read/values.js";
import type { Rows } from "../sf-file/rows.js";
import { formatOf } from "../sf-file/write/channel/channel-writer.js";
import { INT64 } from "../sf-file/write/channel/dataset.js";
import { type KeptValue, readKeptBytes } from "../sf-file/write/kept.js";
import { readerOf } from "./inputs.js";
import { isWithin, type MergedStream } from "./rows.js";
import { Runs } from "./runs.js";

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
  /** The rows that are taken, and the places of their ids among the merged stream's. */
  runs: Runs;
}

type StreamIds = Pick<MergedStream, "ids" | "idBytes" | "ends">;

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

/** If all these rows have a value, and the stream's ids from some place on: that place. Else -1. It compares bytes, and is quick. */
function placeOfAll(
  path: string,
  channel: ScannedChannel,
  [idName, flagName]: string[],
  [from, to]: Rows,
  { ids, idBytes }: StreamIds,
): number {
  const peek = (name: string, type: string): Uint8Array | null => {
    const info = channel.datasets.get(name);
    const plain = info?.format.type === type && !info.framed && rowsOf(channel, name) >= to;
    return plain ? readerOf(path).peekRows(`${channel.path}/${name}`, info.format, from, to - from) : null;
  };
  if (channel.datasets.has(flagName) && peek(flagName, "uint8")?.includes(0) !== false) return -1;
  const own = peek(idName, "int64");
  const place = own ? placeFinder(ids)(Number(bytesOf(own).readBigInt64LE())) : -1;
  return own && place >= 0 && sameBytes(own, idBytes.subarray(8 * place, 8 * place + own.length)) ? place : -1;
}

function runsOf(path: string, channel: ScannedChannel, names: string[], [first, end]: Rows, stream: StreamIds): Runs {
  const [runs, placeOf] = [new Runs(), placeFinder(stream.ids)];
  for (let from = first; from < end; from += WINDOW_ROWS) {
    const to = Math.min(end, from + WINDOW_ROWS);
    const whole = placeOfAll(path, channel, names, [from, to], stream);
    const visit = (name: string, use: (numbers: Float64Array) => void): void => {
      const info = channel.datasets.get(name);
      const count = Math.min(to, rowsOf(channel, name)) - from;
      if (info && whole < 0) eachWindow(readerOf(path), `${channel.path}/${name}`, info, from, count, use);
    };
    if (whole >= 0) runs.add(0, from, whole, to - from);
    const present = new Uint8Array(whole < 0 ? to - from : 0).fill(1);
    visit(names[1], (flags) => present.set(flags));
    visit(names[0], (own) => {
      for (let row = 0; row < own.length; row++) {
        if (present[row] === 0) continue;
        const place = placeOf(own[row]);
        if (place >= 0) runs.add(0, from + row, place, 1);
        else if (isWithin(stream.ends, own[row])) throw new Error(`it has pulse ${own[row]}, which its stream has not`);
      }
    });
  }
  return runs;
}

export function batchesOf({ path }: ScannedFile, channel: ScannedChannel, stream: StreamIds): Batch[] {
  const { datasets } = channel;
  const column = (name: string): Column => columnOf(path, `${channel.path}/${name}`, datasets.get(name) as DatasetInfo);
  return seriesNames([...datasets.keys()]).flatMap(({ index: [idName, flagName, timeName], data }) =>
    data.flatMap((name, at) => {
      const info = datasets.get(name) as DatasetInfo;
      const rows: Rows = [
        at > 0 ? rowsOf(channel, data[at - 1]) : 0,
        Math.min(rowsOf(channel, idName), rowsOf(channel, name)),
      ];
      const runs = runsOf(path, channel, [idName, flagName], rows, stream);
      const whole = rowsOf(channel, timeName) >= rows[1];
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
      return runs.total > 0 ? [{ data: values, companions, runs }] : [];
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
    const runs = new Runs();
    for (const [row, { pulseId }] of values.entries()) if (placeOf(pulseId) >= 0) runs.add(0, row, placeOf(pulseId), 1);
    return { data: { format, rows, read }, companions, runs };
  });
  return { batches, undecodable };
}
