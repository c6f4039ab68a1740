// One stream's rows in one file: matches channels by name, and keeps their rows aligned.
import { FormatError, quote } from "../bsread/channel.js";
import type { FlatFrames } from "../bsread/packed.js";
import type { Hdf5File } from "../hdf5/file.js";
import { ChannelWriter } from "./channel-writer.js";
import { NumberColumn } from "./columns.js";
import { Dataset, INT64 } from "./dataset.js";
import { type ChannelGroups, MAX_GROUPS } from "./groups.js";
import { streamGroup } from "./names.js";
import type { FileOptions, Selection } from "./protocol.js";
import { type Cut, compactRows, removeLateChannels, trimChannel } from "./trim.js";

export interface Row {
  pulseId: number;
  nanoseconds: bigint;
  channels: Selection;
  frames: FlatFrames;
}

export type Warn = (topic: string, text: string) => void;

/** The memory in which a stream's channels gather rows, all together. */
const BATCH_BYTES = 64 * 2 ** 20;
const MAX_CHANNEL_BYTES = 2 * 2 ** 20;
/** How many of the latest undecodable values are remembered by row, for a late stop to take back. */
const RECENT_FAULTS = 100_000;

export class StreamTable {
  rows = 0;
  undecodable = 0;
  private faultRows: number[] = [];
  private readonly writers = new Map<string, ChannelWriter>();
  private readonly bindings = new WeakMap<Selection, (ChannelWriter | null)[]>();
  private readonly pulseIds: NumberColumn;
  private readonly timestamps: NumberColumn;

  constructor(
    private readonly file: Hdf5File,
    private readonly groups: ChannelGroups,
    private readonly stream: number,
    private readonly options: FileOptions,
    private readonly warn: Warn,
  ) {
    const column = (name: string): NumberColumn =>
      new NumberColumn(new Dataset({ file, path: streamGroup(stream) }, name, INT64, 1, 0), Number.MAX_SAFE_INTEGER);
    this.pulseIds = column("pulse_id");
    this.timestamps = column("timestamp");
  }

  append({ pulseId, nanoseconds, channels, frames }: Row): void {
    const writers = this.bindings.get(channels) ?? this.bind(channels);
    const row = this.rows++;
    const low = pulseId | 0;
    const high = Math.floor(pulseId / 2 ** 32);
    for (let index = 0; index < channels.length; index++) {
      const channel = channels[index];
      const at = 2 + 2 * index;
      if (!channel || frames.lengths[at] === 0) continue;
      try {
        const writer = writers[index];
        if (!writer) throw new FormatError(`the file has ${MAX_GROUPS} channels already`);
        writer.append(channel, frames, at, row, low, high);
      } catch (error) {
        if (!(error instanceof FormatError)) throw error;
        this.undecodable++;
        if (this.faultRows.push(row) > 2 * RECENT_FAULTS) this.faultRows = this.faultRows.slice(RECENT_FAULTS);
        this.warn("undecodable", `Undecodable value of ${quote(channel.name)} in pulse ${pulseId}: ${error.message}.`);
      }
    }
    this.pulseIds.putInt64(row, low, high);
    const slot = this.timestamps.slot(row);
    this.timestamps.view.setBigInt64(slot, nanoseconds, true);
  }

  flushChannels(superseded: () => boolean): void {
    for (const writer of this.writers.values()) if (!superseded()) writer.flush(this.rows);
  }

  /** The stream's own datasets always have their true length. Committed last, they say which rows are whole. */
  flushRows(rows = this.rows): void {
    for (const column of [this.timestamps, this.pulseIds]) {
      column.flush(rows);
      column.dataset.resize(rows, true);
    }
  }

  /** Compacts the channels, to the cut if there is one. Follow it with `flushRows`. */
  finishChannels({ rows, highest }: Cut = { rows: this.rows, highest: Number.POSITIVE_INFINITY }): void {
    const writers = [...this.writers.values()];
    for (const writer of writers) {
      const compact = this.options.layout === "compact";
      let length = compact ? writer.rows : rows;
      writer.finish(length);
      if (compact && rows < this.rows) length = compactRows(writer.place, length, this.rows - rows, highest);
      trimChannel(writer, length);
    }
    removeLateChannels(this.file, writers, rows);
    this.undecodable -= this.faultRows.filter((row) => row >= rows).length;
    this.rows = rows;
  }

  private bind(channels: Selection): (ChannelWriter | null)[] {
    // A header may list a name twice. The second keeps a group of its own.
    const seen = new Map<string, number>();
    const entries = channels.map((channel) => {
      if (!channel) return null;
      const copy = seen.get(channel.name) ?? 0;
      seen.set(channel.name, copy + 1);
      return { key: `${copy} ${channel.name}`, name: channel.name };
    });
    const fresh = entries.filter((entry) => entry !== null).filter(({ key }) => !this.writers.has(key));
    const budget = Math.max(4096, Math.min(MAX_CHANNEL_BYTES, BATCH_BYTES / (this.writers.size + fresh.length)));
    const places = this.groups.create(
      this.stream,
      fresh.map(({ name }) => name),
    );
    for (const [index, place] of places.entries()) {
      if (place) this.writers.set(fresh[index].key, new ChannelWriter(place, this.rows, this.options, budget));
    }
    const writers = entries.map((entry) => (entry && this.writers.get(entry.key)) ?? null);
    this.bindings.set(channels, writers);
    return writers;
  }
}
