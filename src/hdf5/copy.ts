// Carries rows from one dataset to another as they are stored, and whole files likewise.

import type { DatasetInfo } from "./describe.js";
import type { Hdf5File } from "./file.js";
import type { Hdf5Reader } from "./reader.js";
import { rowBytes } from "./types.js";

const BATCH_BYTES = 4 * 2 ** 20;
const BATCH_STRINGS = 4096;

/** Numbers as their bytes; strings, or compressed frames, one for each row. An empty frame is a row of zeros. */
export type StoredRows = Uint8Array | Buffer[];

export function readStored(
  file: Hdf5Reader,
  path: string,
  info: DatasetInfo,
  first: number,
  count: number,
): StoredRows {
  if (info.format.type === "string") return file.readStrings(path, first, count);
  if (!info.compressed) return file.readRows(path, info.format, first, count);
  return Array.from({ length: count }, (_, row) => file.readCompressedRow(path, info, first + row));
}

const isZero = (bytes: Uint8Array): boolean =>
  bytes[0] === 0 && Buffer.compare(bytes.subarray(1), bytes.subarray(0, -1)) === 0;

/** The rows must read as zeros so far. Those that are to stay so are given no room in the file. */
export function writeStored(
  file: Hdf5File,
  path: string,
  { format }: DatasetInfo,
  first: number,
  rows: StoredRows,
): void {
  if (rows instanceof Uint8Array) {
    if (!isZero(rows)) file.writeRows(path, format, first, rows.length / rowBytes(format), rows);
  } else if (format.type === "string") {
    file.writeStrings(path, first, rows);
  } else {
    for (const [row, frame] of rows.entries())
      if (frame.length > 0) file.writeCompressedRows(path, format, first + row, [frame]);
  }
}

function copyDataset(from: Hdf5Reader, to: Hdf5File, path: string): void {
  const info = from.describe(path);
  const { rows, format, compressed } = info;
  if (rows === null) {
    to.createText(path, from.readStrings(path, 0, null)[0]);
    return;
  }
  const most = format.type === "string" ? BATCH_STRINGS : Math.floor(BATCH_BYTES / rowBytes(format));
  const chunks = Math.ceil(rows / Math.max(1, Math.min(info.chunkRows, most)));
  const chunkRows = Math.max(1, Math.ceil(rows / Math.max(1, chunks)));
  to.createRows(path, format, compressed ? "compressed" : chunkRows, rows);
  for (let first = 0; first < rows; first += chunkRows) {
    writeStored(to, path, info, first, readStored(from, path, info, first, Math.min(chunkRows, rows - first)));
  }
}

/** Copies all groups, datasets and attributes into an empty file, which so has no room that was freed in the other. */
export function copyFile(
  from: Hdf5Reader,
  to: Hdf5File,
  floatAttributes: readonly string[],
  skipped: ReadonlySet<string>,
): void {
  const groups = [""];
  const datasets: string[] = [];
  for (const group of groups) {
    for (const name of from.list(group || "/").filter((each) => !skipped.has(`${group}/${each}`)))
      (from.isGroup(`${group}/${name}`) ? groups : datasets).push(`${group}/${name}`);
  }
  to.createGroups(groups.slice(1));
  for (const path of ["/", ...groups.slice(1)]) to.setAttributes(path, from.attributes(path), {}, floatAttributes);
  for (const path of datasets) copyDataset(from, to, path);
}
