// Writes one channel of the merged file: its rows in the order of their ids, each id once.
// Each dataset is gathered from its inputs in windows of a megabyte, so memory does not go with the values' size.
import { compress } from "../bsread/codec.js";
import { metadataOf, type RowFormat, rowBytes, sameFormat } from "../hdf5/types.js";
import { int64Of } from "../sf-file/read/values.js";
import { Chunker } from "../sf-file/write/channel/chunking.js";
import { Dataset, FLAG, INT64, type Place } from "../sf-file/write/channel/dataset.js";
import type { Column } from "./batches.js";
import { Cursors, rowsAtOnce } from "./cursors.js";
import type { Join } from "./join.js";

/** For each row of the output, its batch and its row there. */
export interface Order {
  total: number;
  batches: Uint32Array;
  rows: Uint32Array;
  /** The ids for which a later batch, or a later row, has another value. */
  conflicts: { first: number; count: number };
}

/** One serves channel after channel of a stream with so many rows. */
export const orderFor = (rows: number): Pick<Order, "batches" | "rows"> => ({
  batches: new Uint32Array(rows),
  rows: new Uint32Array(rows),
});

const NOBODY = 2 ** 32 - 1;

/** Of the values for one id, the first input's is taken. Until it is closed up, the order has a row for each of `ids`. */
function orderOf(
  { batches, format }: Join,
  ids: Float64Array,
  { batches: owners, rows }: Pick<Order, "batches" | "rows">,
): Order["conflicts"] {
  const conflicts = { first: Number.POSITIVE_INFINITY, count: 0 };
  const [taken, offered] = [0, 1].map(
    () =>
      new Cursors(
        batches.map(({ data }) => data),
        format,
      ),
  );
  owners.fill(NOBODY);
  for (const [batch, { places, firstRow }] of batches.entries()) {
    for (let at = 0; at < places.length; at++) {
      const place = places[at];
      if (place < 0) continue;
      if (owners[place] === NOBODY) {
        owners[place] = batch;
        rows[place] = firstRow + at;
      } else if (Buffer.compare(taken.row(owners[place], rows[place]), offered.row(batch, firstRow + at)) !== 0) {
        conflicts.first = Math.min(conflicts.first, ids[place]);
        conflicts.count++;
      }
    }
  }
  return conflicts;
}

class ChannelCopy {
  private readonly chunker: Chunker;

  constructor(
    private readonly place: Place,
    private readonly order: Order,
  ) {
    this.chunker = new Chunker({ expectedRows: order.total, channels: 1 });
  }

  /** `make` gives the bytes of the rows from `from` up to `to`. */
  writeNumbers(name: string, format: RowFormat, make: (from: number, to: number) => Uint8Array): void {
    const { total } = this.order;
    const dataset = new Dataset(this.place, name, format, this.chunker.chunking(rowBytes(format)));
    if (format.bool) dataset.resize(total, true);
    for (let from = 0; from < total; from += rowsAtOnce(format)) {
      const to = Math.min(total, from + rowsAtOnce(format));
      dataset.write(from, to - from, make(from, to), total);
    }
  }

  /** `columns` has one for each batch. */
  write(name: string, format: RowFormat, columns: readonly Column[], advance: (rows: number) => void = () => {}): void {
    const { place, order } = this;
    const { total, batches, rows } = order;
    const cursors = new Cursors(columns, format);
    const compressed = columns.some((column) => column.frames);
    if (format.type !== "string" && !compressed) {
      this.writeNumbers(name, format, (from, to) => {
        advance(to - from);
        return cursors.gather(order, from, to);
      });
      return;
    }
    const dataset = new Dataset(
      place,
      name,
      format,
      compressed ? () => "compressed" : this.chunker.chunking(rowBytes(format)),
    );
    dataset.resize(total, true);
    const frameAt = (at: number): Buffer => {
      const { frames, format: own } = columns[batches[at]];
      const stored = sameFormat(own, format) && frames?.(rows[at]);
      return (
        stored ||
        compress(Buffer.from(cursors.row(batches[at], rows[at])), "bitshuffle_lz4", metadataOf(format.type).size)
      );
    };
    for (let from = 0, most = compressed ? 1 : rowsAtOnce(format); from < total; from += most) {
      const count = Math.min(most, total - from);
      if (compressed) place.file.writeCompressedRow(dataset.path, format, from, frameAt(from));
      else
        place.file.writeStrings(
          dataset.path,
          from,
          Array.from({ length: count }, (_, at) => cursors.row(batches[from + at], rows[from + at])),
        );
      advance(count);
    }
  }
}

/** `ids` are the stream's. `advance` hears of each share that is done. */
export function writeChannel(
  place: Place,
  join: Join,
  ids: Float64Array,
  room: Pick<Order, "batches" | "rows">,
  advance: (share: number) => void,
): Order["conflicts"] {
  const { batches, rows } = room;
  const conflicts = orderOf(join, ids, room);
  let total = 0;
  for (let at = 0; at < ids.length; at++) if (batches[at] !== NOBODY) total++;
  const copy = new ChannelCopy(place, { total, batches, rows, conflicts });
  // Writing the ids closes the order up.
  let next = 0;
  const own = new Float64Array(Math.min(total, rowsAtOnce(INT64)));
  copy.writeNumbers("pulse_id", INT64, (from, to) => {
    for (let row = from; row < to; row++, next++) {
      while (batches[next] === NOBODY) next++;
      own[row - from] = ids[next];
      batches[row] = batches[next];
      rows[row] = rows[next];
    }
    return int64Of(own.subarray(0, to - from));
  });
  copy.writeNumbers("is_data_present", FLAG, (from, to) => new Uint8Array(to - from).fill(1));
  for (const [name, { format, columns }] of join.companions) copy.write(name, format, columns);
  copy.write(
    "data",
    join.format,
    join.batches.map(({ data }) => data),
    (count) => advance(count / total),
  );
  return conflicts;
}
