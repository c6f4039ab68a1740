// Writes the datasets of one channel of the merged file. Each is gathered from its inputs in windows of half a megabyte,
// so memory does not go with the values' size.
import { compress } from "../bsread/codec.js";
import { metadataOf, type RowFormat, rowBytes, sameFormat } from "../hdf5/types.js";
import { Chunker } from "../sf-file/write/channel/chunking.js";
import { Dataset, FLAG, INT64, type Place } from "../sf-file/write/channel/dataset.js";
import type { Column } from "./batches.js";
import { Cursors, rowsAtOnce } from "./cursors.js";
import type { Join } from "./join.js";
import type { Runs } from "./runs.js";

/** Hears of each share of the dataset that is done. */
type Advance = (share: number) => void;

function datasetOf(place: Place, name: string, format: RowFormat, rows: number): Dataset {
  return new Dataset(place, name, format, new Chunker({ expectedRows: rows, channels: 1 }).chunking(rowBytes(format)));
}

/** `next` gives the bytes of so many more rows. */
function writeNumbers(dataset: Dataset, total: number, next: (count: number) => Uint8Array, advance?: Advance): void {
  if (dataset.format.bool) dataset.resize(total, true);
  for (let from = 0; from < total; from += rowsAtOnce(dataset.format)) {
    const count = Math.min(total - from, rowsAtOnce(dataset.format));
    dataset.write(from, count, next(count), total);
    advance?.(count / total);
  }
}

function writeTexts({ place, path, format }: Dataset, runs: Runs, cursors: Cursors, advance?: Advance): void {
  const texts: Uint8Array[] = [];
  let written = 0;
  runs.each((batch, row) => {
    const count = texts.push(cursors.row(batch, row));
    if (count < rowsAtOnce(format) && written + count < runs.total) return;
    place.file.writeStrings(path, written, texts.splice(0));
    written += count;
    advance?.(count / runs.total);
  });
}

/** Frames that are stored as they are wanted are copied as they are. */
function writeFrames(
  { place, path, format }: Dataset,
  runs: Runs,
  columns: readonly Column[],
  cursors: Cursors,
  advance?: Advance,
): void {
  let written = 0;
  runs.each((batch, row) => {
    const stored = sameFormat(columns[batch].format, format) && columns[batch].frames?.(row);
    const frame =
      stored || compress(Buffer.from(cursors.row(batch, row)), "bitshuffle_lz4", metadataOf(format.type).size);
    place.file.writeCompressedRows(path, format, written++, [frame]);
    advance?.(1 / runs.total);
  });
}

/** `columns` has one for each batch of the runs. */
function writeColumns(
  place: Place,
  name: string,
  format: RowFormat,
  columns: readonly Column[],
  runs: Runs,
  advance?: Advance,
): void {
  const compressed = columns.some((column) => column.frames);
  const dataset = compressed
    ? new Dataset(place, name, format, () => "compressed")
    : datasetOf(place, name, format, runs.total);
  if (compressed || format.type === "string") dataset.resize(runs.total, true);
  const cursors = new Cursors(columns, format);
  if (compressed) writeFrames(dataset, runs, columns, cursors, advance);
  else if (format.type === "string") writeTexts(dataset, runs, cursors, advance);
  else writeNumbers(dataset, runs.total, cursors.gatherer(runs), advance);
  cursors.release();
}

/** `ids` are the stream's, as int64. */
export function writeChannel(
  place: Place,
  { data, companions }: Join,
  runs: Runs,
  ids: Uint8Array,
  advance: Advance,
): void {
  const { total, length, lengths, slots, endSlot } = runs;
  const read = (first: number, count: number): Uint8Array => ids.subarray(8 * first, 8 * (first + count));
  const cursors = new Cursors([{ format: INT64, rows: ids.length / 8, read }], INT64);
  // A channel without a gap has one run of the stream's ids, however many its values take.
  const hasGap = endSlot - slots[0] > total;
  const ofStream = { batches: new Int32Array(length), rows: slots, lengths: hasGap ? lengths : Int32Array.of(total) };
  writeNumbers(datasetOf(place, "pulse_id", INT64, total), total, cursors.gatherer(ofStream));
  cursors.release();
  writeNumbers(datasetOf(place, "is_data_present", FLAG, total), total, (count) => new Uint8Array(count).fill(1));
  for (const [name, companion] of companions) writeColumns(place, name, companion.format, companion.columns, runs);
  writeColumns(place, "data", data.format, data.columns, runs, advance);
}
