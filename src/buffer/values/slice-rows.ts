// Reads the rows of one slice, in rising order, as values.
import type { Presence } from "../../account/presence.js";
import type { ArrayAdapter } from "../../bsread/array.js";
import type { Channel } from "../../bsread/channel.js";
import { hold, release } from "../../bsread/memory.js";
import type { MessageParser } from "../../bsread/message.js";
import { type Packed, viewOf } from "../../bsread/packed.js";
import { frameAt, type Slice } from "../../bsread/slice.js";
import { parseOrDrop } from "../../feeds/feed.js";
import type { ChannelFilter } from "../../request/channel-filter.js";
import type { Columns } from "../../values/columns.js";
import { type Row, scalarAt, scalarBytes, valueIn } from "../../values/value.js";

/** What the slices of one answer share. */
export interface Reading {
  columns: Columns;
  filter: ChannelFilter;
  parser: MessageParser;
  adapter: ArrayAdapter;
  undecodable: number;
}

export class SliceRows {
  private readonly views: DataView[];
  /** The lengths of the present row's frames. */
  private readonly lengths: DataView;
  /** For each column, the next of its definitions. */
  private readonly next: number[];
  /** The channels as they are defined up to the row `until`. */
  private selection: (Channel | null)[];
  private picked: { index: number; number: number; channel: Channel; scalar: number }[] = [];
  private until = 0;

  constructor(
    readonly slice: Slice,
    private readonly reading: Reading,
  ) {
    this.views = slice.columns.map(({ values }) => viewOf(values.bytes));
    this.lengths = new DataView(new ArrayBuffer(8 * slice.columns.length));
    this.next = slice.columns.map(() => 0);
    this.selection = slice.columns.map(() => null);
  }

  /** It notes in `presence` which channels have a value. Null for a stored message that no longer parses. */
  read(at: number, arrival: number, presence: Presence): Row | null {
    const { slice, lengths } = this;
    const whole = slice.whole.size > 0 && slice.whole.get(at);
    if (whole) return this.readWhole(whole, arrival, presence);
    if (at >= this.until) this.define(at);
    const values: Row["values"] = new Array(this.reading.columns.count);
    for (const { index, number, channel, scalar } of this.picked) {
      const frames = slice.columns[index].values;
      const offset = frames.offsets[at];
      const frame = frames.offsets[at + 1] - offset === scalar ? null : frameAt(frames, at);
      const value = frame ? valueIn(frame, channel) : scalarAt(this.views[index], offset, channel);
      lengths.setUint32(8 * index, frame ? frame.length : scalar, true);
      if (value === null) this.reading.undecodable++;
      else values[number] ??= value;
    }
    presence.addRow(slice.pulseId[at], this.selection, lengths, 0);
    return { pulseId: slice.pulseId[at], sec: slice.sec[at], ns: slice.ns[at], arrival, values };
  }

  private define(at: number): void {
    const { next } = this;
    this.until = Number.POSITIVE_INFINITY;
    this.selection = this.slice.columns.map(({ definitions }, index) => {
      while (definitions[next[index]]?.row <= at) next[index]++;
      this.until = Math.min(this.until, definitions[next[index]]?.row ?? this.until);
      return definitions[next[index] - 1].channel;
    });
    this.picked = this.reading.columns.bind(this.selection).map(({ index, number }) => {
      const channel = this.selection[index] as Channel;
      return { index, number, channel, scalar: scalarBytes(channel) };
    });
  }

  private readWhole(packed: Packed, arrival: number, presence: Presence): Row | null {
    const { parser, adapter, filter, columns } = this.reading;
    const own = [...packed];
    hold(own);
    const parsed = parseOrDrop(parser, own);
    if (!parsed || "type" in parsed) return null;
    const message = parsed.kind === "array" ? adapter.adapt(parsed) : parsed;
    const selection = filter.select(message.channels);
    const { row, undecodable } = columns.rowOf(message, selection, arrival);
    presence.add(message, selection);
    this.reading.undecodable += undecodable;
    release(message.packed);
    return row;
  }
}
