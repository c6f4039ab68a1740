// A channel's values in the inputs, as batches: each has one type and shape, and knows where its rows go.
import { FormatError } from "../bsread/channel.js";
import { channelFrom } from "../bsread/headers.js";
import { stringValue } from "../bsread/text.js";
import { decodeValue, shapeOf } from "../bsread/value.js";
import type { DatasetInfo } from "../hdf5/describe.js";
import type { Hdf5Reader } from "../hdf5/reader.js";
import type { RowFormat } from "../hdf5/types.js";
import { bytesOf, sameBytes } from "../sf-file/read/id-lists.js";
import { presentRows, type Segment, segmentsOf } from "../sf-file/read/presence.js";
import { readerOf } from "../sf-file/read/readers.js";
import { rowsOf, type ScannedChannel } from "../sf-file/read/scanned.js";
import { eachWindow, readValues, WINDOW_ROWS } from "../sf-file/read/values.js";
import type { Rows } from "../sf-file/rows.js";
import { formatOf } from "../sf-file/write/channel/channel-writer.js";
import { INT64 } from "../sf-file/write/channel/dataset.js";
import { type KeptValue, readKeptBytes } from "../sf-file/write/kept.js";
import type { Source } from "./inputs.js";
import { isWithin, type MergedStream } from "./rows.js";
import { Runs } from "./runs.js";

export interface Column {
  format: RowFormat;
  rows: number;
  /** Numbers as their bytes, perhaps `into` memory of just their size, or one text for each row. */
  read(first: number, count: number, into?: Uint8Array): Uint8Array | Buffer[];
  /** For a column of bitshuffle_lz4 frames, a row's frame. Null for a row that has none. */
  frames?(row: number): Buffer | null;
  /** Whether it stands in for a companion that its input does not have. */
  madeUp?: boolean;
}

export interface Batch {
  data: Column;
  /** The other datasets that have a row for each of its rows, by name. */
  companions: Map<string, Column>;
  /** The rows that are taken, and the slots of their ids in the merged stream. */
  runs: Runs;
  /** The names of the channel's datasets that it is made of. */
  datasets: string[];
}

type StreamIds = Pick<MergedStream, "slotOf" | "idBytes" | "ends">;

function columnOf(file: string, path: string, info: DatasetInfo, shape = info.format.shape): Column {
  const frames = (row: number): Buffer | null => {
    const frame = readerOf(file).readCompressedRow(path, info, row);
    return frame.length > 0 ? frame : null;
  };
  return {
    format: { ...info.format, shape: info.format.type === "string" ? [] : shape },
    rows: info.rows ?? 0,
    read: (first, count, into) => readValues(readerOf(file), path, info, first, count, into),
    frames: info.compressed ? frames : undefined,
  };
}

/** If the ids of these rows are the stream's from some slot on: that slot. Else -1. It compares bytes, and is quick. */
function slotOfAll(
  file: Hdf5Reader,
  channel: ScannedChannel,
  name: string,
  [from, to]: Rows,
  stream: StreamIds,
): number {
  const { format, framed } = channel.datasets.get(name) as DatasetInfo;
  if (format.type !== "int64" || framed) return -1;
  const own = bytesOf(file.peekRows(`${channel.path}/${name}`, format, from, to - from));
  const slot = stream.slotOf(Number(own.readBigInt64LE()));
  return slot >= 0 && sameBytes(own, stream.idBytes.subarray(8 * slot, 8 * slot + own.length)) ? slot : -1;
}

/** Adds the rows from `from` on that have a value within the range. */
function addPresent(runs: Runs, from: number, own: Float64Array, present: Uint8Array, stream: StreamIds): void {
  for (let row = 0; row < own.length; row++) {
    if (present[row] === 0) continue;
    const slot = stream.slotOf(own[row]);
    if (slot >= 0) runs.add(0, from + row, slot, 1);
    else if (isWithin(stream.ends, own[row])) throw new Error(`it has pulse ${own[row]}, which its stream has not`);
  }
}

/** The segment's rows that have a value within the range. */
function takenRows(file: Hdf5Reader, channel: ScannedChannel, { ids, flags, rows }: Segment, stream: StreamIds): Runs {
  const [runs, path, info] = [new Runs(), `${channel.path}/${ids}`, channel.datasets.get(ids) as DatasetInfo];
  for (let from = rows[0]; from < rows[1]; from += WINDOW_ROWS) {
    const to = Math.min(rows[1], from + WINDOW_ROWS);
    const present = presentRows(file, channel, flags, [from, to]);
    const firstSlot = bytesOf(present).includes(0) ? -1 : slotOfAll(file, channel, ids, [from, to], stream);
    if (firstSlot >= 0) runs.add(0, from, firstSlot, to - from);
    else eachWindow(file, path, info, from, to - from, (own) => addPresent(runs, from, own, present, stream));
  }
  return runs;
}

export function batchesOf({ scanned: { path }, channel }: Source, stream: StreamIds): Batch[] {
  const column = (name: string, shape?: readonly number[]): Column =>
    columnOf(path, `${channel.path}/${name}`, channel.datasets.get(name) as DatasetInfo, shape);
  return segmentsOf(channel).flatMap((segment) => {
    const { data, info, ids, flags, times, rows } = segment;
    const runs = takenRows(readerOf(path), channel, segment, stream);
    if (runs.total === 0) return [];
    const companions = new Map(segment.companions.map((name) => [name, column(name)]));
    const timed = rowsOf(channel, times) >= rows[1];
    if (timed) companions.set("timestamp", column(times));
    const datasets = [data, ids, flags, ...(timed ? [times] : []), ...segment.companions];
    // Other programs store a scalar without the dimension that we give it.
    return { data: column(data, info.format.shape.length > 0 ? undefined : [1]), companions, runs, datasets };
  });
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
export function batchesOfKept(all: readonly Kept[], { slotOf }: StreamIds): { batches: Batch[]; undecodable: Kept[] } {
  const byFormat = new Map<string, { format: RowFormat; values: Kept[] }>();
  const undecodable: Kept[] = [];
  for (const kept of all) {
    const format = decodeKept(kept)?.format;
    const key = JSON.stringify(format);
    if (format && !byFormat.has(key)) byFormat.set(key, { format, values: [] });
    (byFormat.get(key)?.values ?? undecodable).push(kept);
  }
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
    for (const [row, { pulseId }] of values.entries()) if (slotOf(pulseId) >= 0) runs.add(0, row, slotOf(pulseId), 1);
    return { data: { format, rows, read }, companions, runs, datasets: [] };
  });
  return { batches, undecodable };
}
