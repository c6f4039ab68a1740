// Turns one channel's frames into rows of its datasets, through changes of type and shape.
import { type Channel, ELEMENT_BYTES, FormatError } from "../bsread/channel.js";
import { checkBitshuffle, compress } from "../bsread/codec.js";
import type { FlatFrames } from "../bsread/packed.js";
import { copyTimestamp, decodeValue, TIMESTAMP_BYTES } from "../bsread/value.js";
import { type RowFormat, rowBytes } from "../hdf5/types.js";
import { type Column, DirectColumn, NumberColumn, StringColumn } from "./columns.js";
import { Dataset, FLAG, grown, INT64, type Place } from "./dataset.js";
import type { FileOptions } from "./protocol.js";
import type { StoredChannel } from "./trim.js";

export const MAX_SHAPE_CHANGES = 1000;
/** Smaller arrays are never compressed: a chunk for each would cost more than it saves. */
const COMPRESS_FROM_BYTES = 4096;
const DIRECT_FROM_BYTES = 128 * 1024;
/** Longer batches gain little time, and cost memory for each channel. */
const MAX_BATCH_ROWS = 1280;
/** What `pulse_id`, `is_data_present` and `timestamp` add to each row. */
const INDEX_BYTES = 17;

function formatOf({ type, shape }: Channel): RowFormat {
  return type === "string" ? { type, shape: [] } : { type: type === "bool" ? "uint8" : type, shape };
}

const sameFormat = (a: RowFormat, b: RowFormat): boolean =>
  a.type === b.type && a.shape.length === b.shape.length && a.shape.every((length, axis) => length === b.shape[axis]);

export class ChannelWriter implements StoredChannel {
  readonly index: Dataset[];
  readonly spans: StoredChannel["spans"] = [];
  /** One more than the last row that has a value. */
  rows = 0;
  private readonly pulseIds: NumberColumn;
  private readonly present: NumberColumn;
  private readonly timestamps: NumberColumn;
  private data: Column | null = null;
  /** The definition whose frames can be copied into `plainColumn` as they are. */
  private plain: Channel | null = null;
  private plainColumn: NumberColumn | null = null;

  /** `budget` is the memory, in bytes, in which this channel may gather rows. */
  constructor(
    readonly place: Place,
    readonly joinedAt: number,
    private readonly options: FileOptions,
    private readonly budget: number,
  ) {
    this.pulseIds = this.numberColumn("pulse_id", INT64);
    this.present = this.numberColumn("is_data_present", FLAG);
    this.timestamps = this.numberColumn("timestamp", INT64);
    this.index = [this.pulseIds.dataset, this.present.dataset, this.timestamps.dataset];
  }

  /** Stores the value in frame `at`. Throws a `FormatError`, having stored nothing, if it is undecodable. */
  append(channel: Channel, frames: FlatFrames, at: number, streamRow: number, idLow: number, idHigh: number): void {
    const row = this.options.layout === "compact" ? this.rows : streamRow;
    const length = frames.lengths[at];
    const column = this.plainColumn;
    if (column && channel === this.plain && length === column.dataset.rowBytes) {
      const start = frames.starts[at];
      if (length === 8) {
        column.putInt64(row, frames.view.getInt32(start, true), frames.view.getInt32(start + 4, true));
      } else if (length <= 32) {
        const slot = column.slot(row);
        for (let byte = 0; byte < length; byte++) column.bytes[slot + byte] = frames.bytes[start + byte];
      } else {
        column.put(row, frames.frame(at));
      }
    } else {
      this.store(channel, frames.frame(at), row);
    }
    this.pulseIds.putInt64(row, idLow, idHigh);
    const flag = this.present.slot(row);
    this.present.bytes[flag] = 1;
    if (frames.lengths[at + 1] === TIMESTAMP_BYTES) {
      const slot = this.timestamps.slot(row);
      copyTimestamp(frames.view, frames.starts[at + 1], channel.bigEndian, this.timestamps.view, slot);
    }
    this.rows = row + 1;
  }

  /** Writes what is gathered, and grows all datasets alike, so that they line up in a file that is never closed. */
  flush(streamRows: number): void {
    const extent = grown(this.options.layout === "compact" ? this.rows : streamRows);
    for (const column of this.columns()) {
      column.flush();
      column.dataset.resize(extent, false);
    }
  }

  /** Writes what is gathered of the first `rows` rows, for the last time. */
  finish(rows: number): void {
    for (const column of this.columns()) {
      column.flush(rows);
      column.dataset.resize(rows, true);
    }
  }

  private columns(): Column[] {
    return [this.pulseIds, this.present, this.timestamps, ...(this.data ? [this.data] : [])];
  }

  private store(channel: Channel, frame: Buffer, row: number): void {
    const format = formatOf(channel);
    const width = ELEMENT_BYTES[channel.type];
    const current = this.data && sameFormat(format, this.data.dataset.format) ? this.data : null;
    const compressed = current
      ? current instanceof DirectColumn && current.compressed
      : this.compresses(channel, format);
    let value = frame;
    if (compressed && channel.compression === "bitshuffle_lz4" && !(channel.bigEndian && width > 1)) {
      checkBitshuffle(frame, width, { exact: rowBytes(format) });
    } else {
      value = decodeValue(frame, channel);
      if (compressed) value = compress(value, "bitshuffle_lz4", width);
    }
    const column = current ?? this.redefine(format, compressed, row);
    column.put(row, value);
    this.plain = channel.compression === "none" && !channel.bigEndian ? channel : null;
    this.plainColumn = column instanceof NumberColumn ? column : null;
  }

  private compresses(channel: Channel, format: RowFormat): boolean {
    const { compression } = this.options;
    const wanted = compression === "keep" ? channel.compression : compression;
    return wanted === "bitshuffle_lz4" && rowBytes(format) >= COMPRESS_FROM_BYTES;
  }

  /** Starts a new `data`. The one before it ends at this row, and takes the next name of `data(1)`, `data(2)`… */
  private redefine(format: RowFormat, compressed: boolean, row: number): Column {
    const previous = this.data;
    if (this.spans.length > MAX_SHAPE_CHANGES) {
      throw new FormatError(`its type or shape has changed more than ${MAX_SHAPE_CHANGES} times`);
    }
    const name = previous ? `data(${this.spans.length})` : "data";
    const column = this.dataColumn(name, format, compressed);
    if (previous) {
      previous.flush(row);
      previous.dataset.resize(row, true);
      column.dataset.reach(row + 1);
      this.place.file.relink(
        this.place.path,
        new Map([
          ["data", name],
          [name, "data"],
        ]),
      );
      previous.dataset.name = name;
      column.dataset.name = "data";
    }
    this.spans.push({ firstRow: row, dataset: column.dataset });
    this.data = column;
    return column;
  }

  private dataColumn(name: string, format: RowFormat, compressed: boolean): Column {
    if (format.type === "string") return new StringColumn(new Dataset(this.place, name, format, 4096), this.budget);
    if (!compressed && rowBytes(format) < Math.min(DIRECT_FROM_BYTES, this.budget / 2))
      return this.numberColumn(name, format);
    return new DirectColumn(new Dataset(this.place, name, format, compressed ? "compressed" : 1), compressed);
  }

  private numberColumn(name: string, format: RowFormat): NumberColumn {
    const bytes = rowBytes(format);
    // A flush rewrites each dataset's last chunk, so chunks shrink with the budget as channels grow in number.
    const chunkRows = Math.min(1024, Math.max(128, this.budget / 256));
    const chunkBytes = Math.min(chunkRows * Math.max(bytes, 8), this.budget / 2, 256 * 1024);
    const batchRows = Math.floor(this.budget / (Math.max(bytes, 8) + INDEX_BYTES));
    const perChunk = Math.max(1, Math.floor(chunkBytes / bytes));
    const maxRows = Math.max(perChunk, Math.floor(Math.min(batchRows, MAX_BATCH_ROWS) / perChunk) * perChunk);
    return new NumberColumn(new Dataset(this.place, name, format, chunkBytes), maxRows);
  }
}
