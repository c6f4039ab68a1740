// Writes one channel of the merged file: its rows in the order of their ids, each id once.
import { compress } from "../bsread/codec.js";
import type { StoredRows } from "../hdf5/copy.js";
import { metadataOf, type RowFormat, rowBytes, sameFormat } from "../hdf5/types.js";
import { Chunker } from "../sf-file/write/channel/chunking.js";
import { Dataset, FLAG, INT64, type Place } from "../sf-file/write/channel/dataset.js";
import type { Batch } from "./batches.js";
import { type Join, READ_BYTES, readPlain, reformatted } from "./join.js";

const READ_STRINGS = 4096;
const READ_BATCHES = 8;

/** For each row of the output, its batch and its index among that batch's values. */
interface Order {
  batches: Uint32Array;
  places: Uint32Array;
  /** The first id for which two batches have different values. */
  conflict: number | null;
}

const rowsAtOnce = (format: RowFormat): number =>
  format.type === "string" ? READ_STRINGS : Math.ceil(READ_BYTES / rowBytes(format));

/** Gives a batch's values one by one, in this format. It reads many at once, and keeps those of a few batches. */
function readerIn(format: RowFormat): (batch: Batch, place: number) => Uint8Array {
  const windows = new Map<Batch, { first: number; count: number; rows: StoredRows }>();
  return (batch, place) => {
    const row = batch.rows[place];
    let window = windows.get(batch);
    if (!window || row < window.first || row >= window.first + window.count) {
      const count = Math.min(rowsAtOnce(format), batch.rows[batch.rows.length - 1] + 1 - row);
      const rows =
        format.type === "string"
          ? batch.read(row, count)
          : reformatted(readPlain(batch, row, count), batch.format, format);
      window = { first: row, count, rows };
      if (windows.size >= READ_BATCHES) windows.clear();
      windows.set(batch, window);
    }
    const [{ rows }, at, size] = [window, row - window.first, rowBytes(format)];
    return Array.isArray(rows) ? rows[at] : rows.subarray(at * size, (at + 1) * size);
  };
}

/** Of the values for one id, the first input's is taken. */
function orderOf({ batches, format }: Join): Order {
  const total = batches.reduce((sum, { ids }) => sum + ids.length, 0);
  const [batchOf, placeOf, idOf] = [new Uint32Array(total), new Uint32Array(total), new Float64Array(total)];
  let next = 0;
  for (const [batch, { ids }] of batches.entries()) {
    idOf.set(ids, next);
    batchOf.fill(batch, next);
    for (let place = 0; place < ids.length; place++) placeOf[next++] = place;
  }
  const sorted = new Uint32Array(total).map((_, at) => at);
  if (idOf.some((id, at) => id < idOf[at - 1])) sorted.sort((a, b) => idOf[a] - idOf[b] || a - b);
  const readers = [readerIn(format), readerIn(format)];
  const bytesOf = (value: number, reader: number): Uint8Array =>
    readers[reader](batches[batchOf[value]], placeOf[value]);
  let [conflict, taken] = [null as number | null, 0];
  const kept = sorted.filter((value, at) => {
    const again = at > 0 && idOf[value] === idOf[sorted[at - 1]];
    if (!again) taken = value;
    else if (conflict === null && Buffer.compare(bytesOf(taken, 0), bytesOf(value, 1)) !== 0) conflict = idOf[value];
    return !again;
  });
  return { batches: kept.map((value) => batchOf[value]), places: kept.map((value) => placeOf[value]), conflict };
}

/** Writes some values that lie near each other in one batch. `rows` are their rows there, in rising order. */
function copyRows(
  data: Dataset,
  compressed: boolean,
  batch: Batch,
  rows: Uint32Array,
  at: number,
  total: number,
): void {
  const { format, path, place } = data;
  const [first, count] = [rows[0], rows[rows.length - 1] - rows[0] + 1];
  data.reach(total, total);
  if (format.type === "string" || (compressed && batch.compressed && sameFormat(batch.format, format))) {
    const stored = batch.read(first, count) as Buffer[];
    const picked = Array.from(rows, (row) => stored[row - first]);
    if (format.type === "string") place.file.writeStrings(path, at, picked);
    else
      for (const [row, frame] of picked.entries())
        if (frame.length > 0) place.file.writeCompressedRow(path, format, at + row, frame);
    return;
  }
  const [stored, size] = [readPlain(batch, first, count), rowBytes(batch.format)];
  const rowOf = (row: number): Uint8Array => stored.subarray((row - first) * size, (row - first + 1) * size);
  const bytes = reformatted(
    count === rows.length ? stored : Buffer.concat(Array.from(rows, rowOf)),
    batch.format,
    format,
  );
  if (!compressed) data.write(at, rows.length, bytes, total);
  for (let row = 0; compressed && row < rows.length; row++) {
    const plain = Buffer.from(bytes.buffer, bytes.byteOffset + row * data.rowBytes, data.rowBytes);
    place.file.writeCompressedRow(
      path,
      format,
      at + row,
      compress(plain, "bitshuffle_lz4", metadataOf(format.type).size),
    );
  }
}

/** Returns an id for which the inputs have different values, or null. `advance` hears of each share that is done. */
export function writeChannel(place: Place, join: Join, advance: (share: number) => void): number | null {
  const { format, batches } = join;
  const order = orderOf(join);
  const total = order.batches.length;
  const chunker = new Chunker({ expectedRows: total, channels: 1 });
  const dataset = (name: string, of: RowFormat): Dataset =>
    new Dataset(place, name, of, chunker.chunking(rowBytes(of)));
  const column = (
    name: string,
    of: RowFormat,
    values: (batch: Batch, at: number) => bigint | readonly number[],
  ): void => {
    const width = rowBytes(of) / 8;
    const all = new BigInt64Array(total * width);
    for (let row = 0; row < total; row++) {
      const value = values(batches[order.batches[row]], order.places[row]);
      if (typeof value === "bigint") all[row] = value;
      else all.set(value.map(BigInt), row * width);
    }
    dataset(name, of).write(0, total, new Uint8Array(all.buffer), total);
  };
  column("pulse_id", INT64, ({ ids }, at) => BigInt(ids[at]));
  column("timestamp", INT64, ({ times }, at) => times[at]);
  dataset("is_data_present", FLAG).write(0, total, new Uint8Array(total).fill(1), total);
  if (batches.some((batch) => batch.format.shape.join() !== format.shape.join())) {
    column("shape", { type: "int64", shape: [format.shape.length] }, (batch) => batch.format.shape);
  }

  const compressed = batches.some((batch) => batch.compressed);
  const data = compressed ? new Dataset(place, "data", format, () => "compressed") : dataset("data", format);
  const most = rowsAtOnce(format);
  for (let from = 0, to = 1; from < total; from = to++) {
    const batch = batches[order.batches[from]];
    const rowAt = (at: number): number => batch.rows[order.places[at]];
    const joins = (at: number): boolean =>
      order.batches[at] === order.batches[from] && rowAt(at) > rowAt(at - 1) && rowAt(at) - rowAt(from) < most;
    while (to < total && joins(to)) to++;
    copyRows(
      data,
      compressed,
      batch,
      order.places.slice(from, to).map((at) => batch.rows[at]),
      from,
      total,
    );
    advance((to - from) / total);
  }
  return order.conflict;
}
