// A channel's values in the inputs, as batches: each has one type and shape, and can be read row by row.
import { FormatError } from "../bsread/channel.js";
import { channelFrom } from "../bsread/headers.js";
import { stringValue } from "../bsread/text.js";
import { decodeValue, shapeOf } from "../bsread/value.js";
import { readStored, type StoredRows } from "../hdf5/copy.js";
import type { RowFormat } from "../hdf5/types.js";
import { readColumn, rowsOf, type ScannedChannel, type ScannedFile } from "../sf-file/read/scan.js";
import { seriesNames } from "../sf-file/read/structure.js";
import { formatOf } from "../sf-file/write/channel/channel-writer.js";
import { INT64 } from "../sf-file/write/channel/dataset.js";
import { type KeptValue, readKeptBytes } from "../sf-file/write/kept.js";
import { UserError } from "../system/errors.js";
import { readerOf } from "./inputs.js";

export interface Batch {
  format: RowFormat;
  /** Whether `read` gives bitshuffle_lz4 frames. */
  compressed: boolean;
  /** The rows that have a value, and the pulse id and the time of each. */
  rows: Uint32Array;
  ids: Float64Array;
  times: BigInt64Array;
  read(first: number, count: number): StoredRows;
}

function readTimes(path: string, channel: ScannedChannel, name: string): BigInt64Array {
  const info = channel.datasets.get(name);
  const usable = info?.format.type.endsWith("int64") && info.format.shape.length === 0 && !info.opaque;
  return new BigInt64Array(
    usable ? readerOf(path).readRows(`${channel.path}/${name}`, INT64, 0, info?.rows ?? 0).buffer : new ArrayBuffer(0),
  );
}

export function batchesOf(
  { path }: ScannedFile,
  channel: ScannedChannel,
  wanted: (pulseId: number) => boolean,
): Batch[] {
  return seriesNames([...channel.datasets.keys()]).flatMap(({ index: [idName, flagName, timeName], data }) => {
    const [ids, flags] = [idName, flagName].map((name) => readColumn(readerOf(path), channel, name));
    const times = readTimes(path, channel, timeName);
    return data.flatMap((name, at) => {
      const [info, dataset] = [channel.datasets.get(name), `${channel.path}/${name}`];
      if (!info || info.opaque)
        throw new UserError(`cannot merge ${path}: ${dataset} is of a type or a compression that cannot be read`);
      const [from, to] = [at > 0 ? rowsOf(channel, data[at - 1]) : 0, Math.min(ids.length, rowsOf(channel, name))];
      const rows = Uint32Array.from({ length: Math.max(0, to - from) }, (_, row) => from + row).filter(
        (row) => flags[row] !== 0 && wanted(ids[row]),
      );
      const { type, shape } = info.format;
      const batch = {
        // Other programs store a scalar without the dimension that we give it.
        format: { type, shape: type === "string" ? [] : shape.length === 0 ? [1] : shape },
        compressed: info.compressed,
        rows,
        ids: Float64Array.from(rows, (row) => ids[row]),
        times: BigInt64Array.from(rows, (row) => times[row] ?? 0n),
        read: (first: number, count: number) => readStored(readerOf(path), dataset, info, first, count),
      };
      return rows.length > 0 ? [batch] : [];
    });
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
export function batchesOfKept(all: readonly Kept[]): { batches: Batch[]; undecodable: Kept[] } {
  const byFormat = new Map<string, { format: RowFormat; values: Kept[] }>();
  const undecodable = all.filter((kept) => {
    const format = decodeKept(kept)?.format;
    const key = JSON.stringify(format);
    if (format && !byFormat.has(key)) byFormat.set(key, { format, values: [] });
    return !format || !byFormat.get(key)?.values.push(kept);
  });
  const batches = [...byFormat.values()].map(({ format, values }) => ({
    format,
    compressed: false,
    rows: Uint32Array.from(values.keys()),
    ids: Float64Array.from(values, ({ pulseId }) => pulseId),
    times: BigInt64Array.from(values, ({ timestamp }) => timestamp),
    read(first: number, count: number): StoredRows {
      const rows = values.slice(first, first + count).map((kept) => decodeKept(kept)?.bytes as Buffer);
      return format.type === "string" ? rows : Buffer.concat(rows);
    },
  }));
  return { batches, undecodable };
}
