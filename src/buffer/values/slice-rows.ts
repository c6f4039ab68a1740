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
import { type Row, scalarAt, scalarBytes, type Value, valueIn } from "../../values/value.js";

/** What the slices of one answer share. */
export interface Reading {
  columns: Columns;
  filter: ChannelFilter;
  parser: MessageParser;
  adapter: ArrayAdapter;
}

export class SliceRows {
  private readonly views: DataView[];
  /** The lengths of the present row's frames. */
  private readonly lengths: DataView;
  /** For each column, the next of its definitions. */
  private readonly next: number[];
  /** The channels as they are defined up to the row `until`. */
  private selection: (Channel | null)[];
  private scalars: number[] = [];
  private until = 0;
  private at = 0;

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
    const { slice } = this;
    const whole = slice.whole.size > 0 && slice.whole.get(at);
    if (whole) return this.readWhole(whole, arrival, presence);
    if (at >= this.until) this.define(at);
    this.at = at;
    const { columns } = this.reading;
    const row = {
      pulseId: slice.pulseId[at],
      sec: slice.sec[at],
      ns: slice.ns[at],
      arrival,
      values: new Array(columns.count),
    };
    columns.fill(row, this.selection, this.valueInColumn);
    presence.addRow(row.pulseId, this.selection, this.lengths, 0);
    return row;
  }

  /** That of a column in the present row. It also notes the frame's length. */
  private readonly valueInColumn = (index: number, channel: Channel): Value | undefined | null => {
    const frames = this.slice.columns[index].values;
    const offset = frames.offsets[this.at];
    const length = frames.offsets[this.at + 1] - offset;
    const frame = length === this.scalars[index] ? null : frameAt(frames, this.at);
    this.lengths.setUint32(8 * index, frame ? frame.length : length, true);
    return frame ? valueIn(frame, channel) : scalarAt(this.views[index], offset, channel);
  };

  private define(at: number): void {
    const { next } = this;
    this.until = Number.POSITIVE_INFINITY;
    this.selection = this.slice.columns.map(({ definitions }, index) => {
      while (definitions[next[index]]?.row <= at) next[index]++;
      this.until = Math.min(this.until, definitions[next[index]]?.row ?? this.until);
      return definitions[next[index] - 1].channel;
    });
    this.scalars = this.selection.map((channel) => (channel ? scalarBytes(channel) : -1));
  }

  private readWhole(packed: Packed, arrival: number, presence: Presence): Row | null {
    const { parser, adapter, filter, columns } = this.reading;
    const own = [...packed];
    hold(own);
    const parsed = parseOrDrop(parser, own);
    if (!parsed || "type" in parsed) return null;
    const message = parsed.kind === "array" ? adapter.adapt(parsed) : parsed;
    const selection = filter.select(message.channels);
    const row = columns.rowOf(message, selection, arrival);
    presence.add(message, selection);
    release(message.packed);
    return row;
  }
}
