// One stream's rows in one file: matches channels by name, and keeps their rows aligned.
import type { Selection } from "../../bsread/channel.js";
import { type Channel, canHoldValue, FormatError, isAbsent, quote } from "../../bsread/channel.js";
import type { FrameIndex } from "../../bsread/packed.js";
import type { Hdf5File } from "../../hdf5/file.js";
import { ID_CHUNK_ROWS, streamGroup } from "../names.js";
import type { Aside } from "../thread/protocol.js";
import { type ChannelSetup, ChannelWriter, type RowBatch } from "./channel/channel-writer.js";
import { NumberColumn } from "./channel/columns.js";
import { Dataset, INT64 } from "./channel/dataset.js";
import { type ChannelGroups, MAX_GROUPS } from "./groups.js";
import { KeptValues } from "./kept.js";

export interface TableRow {
  pulseId: number;
  nanoseconds: bigint;
  channels: Selection;
  frames: FrameIndex;
}

/** A value that cannot be decoded: its frame, and its row among those that are being appended. */
type Refused = { channel: Channel; at: number; offset: number; cause: string };

export type TableSetup = Omit<ChannelSetup, "budget" | "channels">;

export type Warn = (topic: string, text: string) => void;

/** The memory in which a stream's channels gather rows, all together. */
const BATCH_BYTES = 64 * 2 ** 20;
const MAX_CHANNEL_BYTES = 512 * 1024;
const ASIDE_CAUSES = { stray: "a stray pulse id", variant: "a twin has another message for this pulse" };

export class StreamTable {
  rows = 0;
  /** By the channel's name, after the number of its copy. */
  readonly writers = new Map<string, ChannelWriter>();
  private readonly bindings = new WeakMap<Selection, (ChannelWriter | null)[]>();
  private readonly pulseIds: NumberColumn;
  private readonly timestamps: NumberColumn;
  private kept: KeptValues | null = null;
  private strays: KeptValues | null = null;

  constructor(
    private readonly file: Hdf5File,
    private readonly groups: ChannelGroups,
    private readonly stream: number,
    private readonly setup: TableSetup,
    private readonly warn: Warn,
  ) {
    const column = (name: string): NumberColumn => {
      const dataset = new Dataset({ file, path: streamGroup(stream) }, name, INT64, undefined, 0, ID_CHUNK_ROWS);
      return new NumberColumn(dataset, Number.MAX_SAFE_INTEGER);
    };
    this.pulseIds = column("pulse_id");
    this.timestamps = column("timestamp");
  }

  get undecodable(): number {
    return this.kept?.count ?? 0;
  }

  /** Takes rows that have the same channels. It goes channel by channel, since fetching a column costs more than a value. */
  append(rows: readonly TableRow[]): void {
    const { channels } = rows[0];
    const writers = this.bindings.get(channels) ?? this.bind(channels);
    const firstRow = this.rows;
    const ids = new DataView(BigInt64Array.from(rows, ({ pulseId }) => BigInt(pulseId)).buffer);
    const batch: RowBatch = { firstRow, frames: rows.map(({ frames }) => frames), ids };
    const refused: Refused[] = [];
    for (let index = 0; index < channels.length; index++) {
      const channel = channels[index];
      const writer = writers[index];
      const at = 2 + 2 * index;
      for (let offset = 0; channel && offset < rows.length; offset++) {
        const { frames } = rows[offset];
        if (frames.lengths[at] === 0) continue;
        if (!canHoldValue(channel, frames.lengths[at]) && isAbsent(channel, frames.frame(at))) continue;
        try {
          if (!writer) throw new FormatError(`the file has ${MAX_GROUPS} channels already`);
          offset += writer.append(channel, at, batch, offset) - 1;
        } catch (error) {
          if (!(error instanceof FormatError)) throw error;
          refused.push({ channel, at, offset, cause: error.message });
        }
      }
      writer?.letGo();
    }
    for (const each of refused.sort((a, b) => a.offset - b.offset)) this.keep(each, rows[each.offset], firstRow);
    for (const [offset, { pulseId, nanoseconds }] of rows.entries()) {
      this.pulseIds.putInt64(firstRow + offset, pulseId);
      this.timestamps.putInt64(firstRow + offset, nanoseconds);
    }
    this.rows += rows.length;
  }

  /** The message is no row, but its values are not thrown away. */
  keepAside({ pulseId, channels, frames }: TableRow, why: Aside): void {
    for (const [index, channel] of channels.entries()) {
      if (!channel || frames.lengths[2 + 2 * index] === 0) continue;
      this.strays ??= new KeptValues(this.file, `${streamGroup(this.stream)}/strays`);
      this.strays.add(channel, ASIDE_CAUSES[why], frames, 2 + 2 * index, pulseId, this.rows);
    }
  }

  flushChannels(superseded: () => boolean): void {
    for (const writer of this.writers.values()) if (!superseded()) writer.flush(this.rows);
  }

  /** The stream's own datasets always have their true length. Committed last, they say which rows are whole. */
  flushRows(): void {
    for (const table of [this.kept, this.strays]) table?.flush();
    for (const column of [this.timestamps, this.pulseIds]) column.finish(this.rows);
  }

  /** Compacts the channels. The rows from `needed` on are about to be removed, so they need not be written. */
  finishChannels(needed = this.rows): void {
    for (const writer of this.writers.values()) writer.finish(needed);
  }

  private keep({ channel, at, offset, cause }: Refused, { frames, pulseId }: TableRow, firstRow: number): void {
    this.kept ??= new KeptValues(this.file, `${streamGroup(this.stream)}/kept`);
    this.kept.add(channel, cause, frames, at, pulseId, firstRow + offset);
    const value = `Undecodable value of ${quote(channel.name)} in pulse ${pulseId}`;
    this.warn("undecodable", `${value}: ${cause}. It is kept as it came.`);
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
    const count = this.writers.size + fresh.length;
    const setup = {
      ...this.setup,
      channels: count,
      budget: Math.max(4096, Math.min(MAX_CHANNEL_BYTES, BATCH_BYTES / count)),
    };
    const places = this.groups.create(
      this.stream,
      fresh.map(({ name }) => name),
    );
    for (const [index, place] of places.entries()) {
      if (place) this.writers.set(fresh[index].key, new ChannelWriter(place, this.rows, setup));
    }
    const writers = entries.map((entry) => (entry && this.writers.get(entry.key)) ?? null);
    this.bindings.set(channels, writers);
    return writers;
  }
}
