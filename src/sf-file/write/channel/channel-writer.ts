// Turns one channel's frames into rows of its datasets, through changes of type and shape.
import { type Channel, ELEMENT_BYTES, FormatError } from "../../../bsread/channel.js";
import { checkBitshuffle, compress } from "../../../bsread/codec.js";
import { copyInto } from "../../../bsread/memory.js";
import type { FrameIndex } from "../../../bsread/packed.js";
import { stringValue } from "../../../bsread/text.js";
import { copyTimestamp, decodeValue, shapeOf, TIMESTAMP_BYTES } from "../../../bsread/value.js";
import { type RowFormat, rowBytes, sameFormat } from "../../../hdf5/types.js";
import { formatIn, isCompact } from "../../layouts.js";
import { earlierName } from "../../names.js";
import type { FileOptions } from "../../thread/protocol.js";
import type { Series, StoredChannel } from "../trim.js";
import { Chunker, type Prospect } from "./chunking.js";
import { type Column, DirectColumn, NumberColumn, StringColumn } from "./columns.js";
import { Dataset, FLAG, grown, INT64, type Place } from "./dataset.js";

export const MAX_SHAPE_CHANGES = 1000;
/** Smaller arrays are never compressed: a chunk for each would cost more than it saves. */
const COMPRESS_FROM_BYTES = 4096;
const DIRECT_FROM_BYTES = 128 * 1024;
/** Longer batches gain little time, and cost memory for each channel. */
const MAX_BATCH_ROWS = 1024;
/** What `pulse_id`, `is_data_present` and `timestamp` add to each row. */
const INDEX_BYTES = 17;

export function formatOf({ type }: Channel, shape: number[]): RowFormat {
  return type === "string" ? { type, shape: [] } : { type: type === "bool" ? "uint8" : type, shape };
}

export interface ChannelSetup extends Prospect, Pick<FileOptions, "compression" | "layout"> {
  /** The memory, in bytes, in which the channel may gather rows. */
  budget: number;
}

/** Messages that become a stream's rows together, from `firstRow` on. */
export interface RowBatch {
  firstRow: number;
  frames: readonly FrameIndex[];
  /** Their pulse ids, as the file has them. */
  ids: DataView;
}

/** As two integers, since a float64 might not keep the bits of a NaN. */
function copyEight(from: DataView, start: number, to: DataView, target: number): void {
  to.setInt32(target, from.getInt32(start, true), true);
  to.setInt32(target + 4, from.getInt32(start + 4, true), true);
}

interface IndexColumns {
  pulseIds: NumberColumn;
  present: NumberColumn;
  timestamps: NumberColumn;
}

export class ChannelWriter implements StoredChannel {
  readonly series: Series[] = [];
  /** One more than the last row that has a value. */
  rows = 0;
  private readonly compact: boolean;
  private readonly chunker: Chunker;
  private index: IndexColumns;
  private data: Column | null = null;
  private changes = 0;
  /** The definition whose frames can be copied into `plainColumn` as they are. */
  private plain: Channel | null = null;
  private plainColumn: NumberColumn | null = null;

  constructor(
    readonly place: Place,
    readonly joinedAt: number,
    private readonly setup: ChannelSetup,
  ) {
    this.chunker = new Chunker(setup);
    this.compact = isCompact(setup.layout);
    this.index = this.beginSeries((name) => name);
  }

  /**
   * Stores the value in frame `at` of the batch's row `offset`, and in as many of the following rows as can be copied
   * with it. Returns their number. Throws a `FormatError`, having stored nothing, if the first is undecodable.
   */
  append(channel: Channel, at: number, batch: RowBatch, offset: number): number {
    let row = this.compact ? this.rows : batch.firstRow + offset;
    let count = channel === this.plain ? this.copyPlain(at, batch.frames, offset, row) : 0;
    if (count === 0) {
      row = this.store(channel, batch.frames[offset].frame(at), row);
      count = 1;
    }
    const { pulseIds, present, timestamps } = this.index;
    const [idsAt, flagsAt, timesAt] = [
      pulseIds.slot(row, count),
      present.slot(row, count),
      timestamps.slot(row, count),
    ];
    const [ids, flags, times] = [pulseIds.view, present.bytes, timestamps.view];
    for (let next = 0; next < count; next++) {
      const frames = batch.frames[offset + next];
      copyEight(batch.ids, 8 * (offset + next), ids, idsAt + 8 * next);
      flags[flagsAt + next] = 1;
      if (frames.lengths[at + 1] === TIMESTAMP_BYTES)
        copyTimestamp(frames.view, frames.starts[at + 1], channel.bigEndian, times, timesAt + 8 * next);
    }
    this.rows = row + count;
    return count;
  }

  /** Call it before the frames that were appended go. */
  letGo(): void {
    if (this.data instanceof DirectColumn) this.data.flush();
  }

  /** Writes what is gathered, and grows all datasets alike, so that they line up in a file that is never closed. */
  flush(streamRows: number): void {
    const columns = this.columns();
    for (const column of columns) column.flush();
    const rows = this.compact ? this.rows : streamRows;
    const longest = Math.max(...columns.map(({ dataset }) => dataset.extent));
    for (const { dataset } of columns) dataset.resize(longest >= rows ? longest : grown(rows), false);
  }

  /** Writes what is gathered, for the last time. In the aligned layout, that is up to the stream's row `rows`. */
  finish(rows: number): void {
    for (const column of this.columns()) column.finish(this.compact ? this.rows : rows);
  }

  private columns(): Column[] {
    const { pulseIds, present, timestamps } = this.index;
    return this.data ? [pulseIds, present, timestamps, this.data] : [pulseIds, present, timestamps];
  }

  /** Copies frames for as long as they need no decoding and the column has room. Returns how many those were. */
  private copyPlain(at: number, rows: readonly FrameIndex[], offset: number, row: number): number {
    const column = this.plainColumn;
    if (!column) return 0;
    const length = column.rowBytes;
    const most = Math.min(rows.length - offset, column.roomAt(row));
    let count = 0;
    while (count < most && rows[offset + count].lengths[at] === length) count++;
    if (count === 0) return 0;
    const first = column.slot(row, count);
    const { bytes, view } = column;
    for (let next = 0, slot = first; next < count; next++, slot += length) {
      const frames = rows[offset + next];
      const start = frames.starts[at];
      if (length === 8) copyEight(frames.view, start, view, slot);
      else if (length > 32) copyInto(bytes, slot, frames.frame(at));
      else for (let byte = 0; byte < length; byte++) bytes[slot + byte] = frames.bytes[start + byte];
    }
    return count;
  }

  /** Returns the row that the value got. */
  private store(channel: Channel, frame: Buffer, row: number): number {
    const width = ELEMENT_BYTES[channel.type];
    const unchanged = channel.compression === "bitshuffle_lz4" && !(channel.bigEndian && width > 1) && !channel.half;
    let value = unchanged && !channel.anyLength ? null : decodeValue(frame, channel);
    const shape = value ? shapeOf(channel, value.length) : channel.shape;
    const format = formatIn(this.setup.layout, formatOf(channel, shape));
    const current = this.data && sameFormat(format, this.data.dataset.format) ? this.data : null;
    const compressed = current
      ? current instanceof DirectColumn && current.compressed
      : this.compresses(channel, format);
    if (compressed && unchanged) {
      checkBitshuffle(frame, width, { exact: rowBytes(format) });
      value = frame;
    } else {
      value ??= decodeValue(frame, channel);
      if (compressed) value = compress(value, "bitshuffle_lz4", width);
    }
    const target = current || !this.compact ? row : 0;
    const column = current ?? this.redefine(format, compressed, row);
    if (value === frame && column instanceof DirectColumn) column.lend(target, frame);
    else column.put(target, format.type === "string" ? stringValue(value) : value);
    this.plain = channel.compression === "none" && !channel.bigEndian && !channel.half ? channel : null;
    this.plainColumn = column instanceof NumberColumn ? column : null;
    return target;
  }

  private compresses(channel: Channel, format: RowFormat): boolean {
    const { compression } = this.setup;
    const wanted = compression === "keep" ? channel.compression : compression;
    return wanted === "bitshuffle_lz4" && rowBytes(format) >= COMPRESS_FROM_BYTES;
  }

  /**
   * Starts a new `data`. The one before it ends at this row, and takes the next name of `data(1)`, `data(2)`…
   * In the compact layout its ids and times go with it, and the new ones start from row 0.
   */
  private redefine(format: RowFormat, compressed: boolean, row: number): Column {
    if (!this.data) return this.beginData("data", format, compressed, row);
    if (this.changes === MAX_SHAPE_CHANGES) {
      throw new FormatError(`its type or shape has changed more than ${MAX_SHAPE_CHANGES} times`);
    }
    const spareName = (name: string): string => earlierName(name, this.changes);
    this.changes++;
    const ended = this.compact ? this.columns() : [this.data];
    for (const column of ended) column.finish(row);
    // A channel that has just changed may well change again as soon, so its chunks are kept as short.
    const likely = row - (this.series.at(-1)?.spans.at(-1)?.firstRow ?? 0);
    if (this.compact) this.index = this.beginSeries(spareName, likely);
    const firstRow = this.compact ? 0 : row;
    const data = this.beginData(spareName("data"), format, compressed, firstRow, likely);
    const swaps = new Map<string, string>();
    for (const [at, { dataset }] of (this.compact ? this.columns() : [data]).entries()) {
      const old = ended[at].dataset;
      dataset.reach(firstRow + 1);
      swaps.set(old.name, dataset.name).set(dataset.name, old.name);
      [old.name, dataset.name] = [dataset.name, old.name];
    }
    this.place.file.relink(this.place.path, swaps);
    return data;
  }

  private beginSeries(nameOf: (name: string) => string, likely?: number): IndexColumns {
    const index = {
      pulseIds: this.numberColumn(nameOf("pulse_id"), INT64, likely),
      present: this.numberColumn(nameOf("is_data_present"), FLAG, likely),
      timestamps: this.numberColumn(nameOf("timestamp"), INT64, likely),
    };
    this.series.push({ index: Object.values(index).map(({ dataset }) => dataset), spans: [] });
    return index;
  }

  private beginData(name: string, format: RowFormat, compressed: boolean, firstRow: number, likely?: number): Column {
    const { budget } = this.setup;
    if (format.type === "string") {
      this.data = new StringColumn(new Dataset(this.place, name, format, this.chunker.chunking(16, likely)), budget);
    } else if (!compressed && rowBytes(format) < Math.min(DIRECT_FROM_BYTES, budget / 2)) {
      this.data = this.numberColumn(name, format, likely);
    } else {
      this.data = new DirectColumn(
        new Dataset(this.place, name, format, () => (compressed ? "compressed" : 1)),
        compressed,
      );
    }
    this.series[this.series.length - 1].spans.push({ firstRow, dataset: this.data.dataset });
    return this.data;
  }

  private numberColumn(name: string, format: RowFormat, likely?: number): NumberColumn {
    const { budget } = this.setup;
    const bytes = rowBytes(format);
    const batchRows = Math.min(MAX_BATCH_ROWS, Math.ceil(budget / (Math.max(bytes, 8) + INDEX_BYTES)));
    return new NumberColumn(new Dataset(this.place, name, format, this.chunker.chunking(bytes, likely)), batchRows);
  }
}
