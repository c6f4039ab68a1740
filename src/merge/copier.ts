// Writes the merged file's channels one after the other, and notes what could not be handed on.
import type { Objection } from "../account/account.js";
import type { Hdf5File } from "../hdf5/file.js";
import { causeOf } from "../hdf5/library.js";
import { rowBytes } from "../hdf5/types.js";
import { formatIn, type Layout } from "../sf-file/layouts.js";
import { freeName, streamGroup } from "../sf-file/names.js";
import { readerOf } from "../sf-file/read/readers.js";
import { ChannelGroups } from "../sf-file/write/groups.js";
import { KeptValues, readKeptBytes } from "../sf-file/write/kept.js";
import type { Warn } from "../sf-file/write/stream-table.js";
import { UserError } from "../system/errors.js";
import { plural } from "../system/format.js";
import { firstIndex } from "../system/search.js";
import { batchesOf, batchesOfKept } from "./batches.js";
import { conflictsIn } from "./conflicts.js";
import { writeChannel } from "./copy.js";
import { copyExtras } from "./extras.js";
import type { MergedChannel } from "./inputs.js";
import { type Join, joinBatches } from "./join.js";
import type { Leftovers } from "./leftovers.js";
import { orderOf, type Repeats } from "./order.js";
import type { MergedStream } from "./rows.js";

const COMMIT_MS = 5000;

/** The bytes of its values, by which the progress is measured. */
const weightOf = ({ sources }: MergedChannel): number =>
  sources
    .flatMap(({ channel }) => [...channel.datasets.values()])
    .reduce((sum, { rows, format }) => sum + 1000 + (rows ?? 0) * rowBytes(format), 0);

function laidOut({ data, companions }: Join, layout: Layout): Join {
  const format = formatIn(layout, data.format);
  if (format === data.format) return { data, companions };
  const columns = data.columns.map((column) => ({ ...column, format: formatIn(layout, column.format) }));
  return { data: { format, columns }, companions };
}

export class Copier {
  readonly objections: Objection[] = [];
  readonly undecodable: (KeptValues | undefined)[] = [];
  private readonly groups: ChannelGroups;
  private done = 0;
  private committedAt = performance.now();

  constructor(
    private readonly listener: { warn: Warn; progress(share: number): void },
    private readonly file: Hdf5File,
    private readonly streams: readonly MergedStream[],
    private readonly leftovers: Leftovers,
    private readonly layout: Layout,
  ) {
    this.groups = new ChannelGroups(file, streams.length > 1, false);
  }

  writeChannels(channels: readonly MergedChannel[]): void {
    const total = channels.reduce((sum, channel) => sum + weightOf(channel), 0);
    const names = new Set(channels.map(({ name }) => name));
    for (const channel of channels) {
      try {
        this.write(channel, names, weightOf(channel) / total);
      } catch (error) {
        const files = new Set(channel.sources.map(({ scanned }) => scanned.path));
        throw new UserError(`cannot merge ${channel.name} of ${[...files].slice(0, 3).join(", ")}: ${causeOf(error)}`);
      }
    }
  }

  /** `names` are those that the output's channels have, or will have. */
  private write({ name, stream, sources }: MergedChannel, names: Set<string>, weight: number): void {
    const { kept, ids, idBytes } = this.streams[stream];
    const restored = batchesOfKept(kept.get(name)?.splice(0) ?? [], this.streams[stream]);
    const taken = sources
      .map((source) => ({ ...source, batches: batchesOf(source, this.streams[stream]) }))
      .filter(({ batches }) => batches.length > 0);
    const batches = [...taken.flatMap((source) => source.batches), ...restored.batches];
    if (batches.length === 0 && !sources[0].scanned.report)
      this.leftovers.remark(sources[0].scanned.path, `${name}, which has no value in the range`);
    const [order, joins] = [orderOf(batches, ids.length), joinBatches(batches)];
    // The join with the most values keeps the channel's name.
    const filled = joins
      .map((join) => ({
        join,
        runs: joins.length > 1 ? order.runs.filter((at) => at in join.data.columns) : order.runs,
      }))
      .filter(({ runs }) => runs.total > 0)
      .sort((a, b) => b.runs.total - a.runs.total);
    for (const [at, { join, runs }] of filled.entries()) {
      const label = at === 0 ? name : freeName(`${name}.${join.data.format.type}`, names);
      names.add(label);
      const [place] = this.groups.create(stream, [label]);
      if (!place) throw new Error("the merged file would have too many channels");
      writeChannel(place, laidOut(join, this.layout), runs, idBytes, (share) =>
        this.advance((share * weight) / filled.length),
      );
      this.tellOfStandIns(label, join);
      if (at === 0) copyExtras(place, taken, [...join.companions.keys()], this.leftovers);
      else {
        this.file.setAttributes(place.path, { split_from: JSON.stringify(name) });
        this.warn(`Some values of ${name} do not fit its dataset, and are the channel ${label}.`);
      }
    }
    if (order.repeats) this.tellOfConflicts(name, order.repeats, joins, ids);
    for (const value of restored.undecodable) {
      const row = firstIndex(ids.length, (at) => ids[at] >= value.pulseId);
      this.undecodable[stream] ??= new KeptValues(this.file, `${streamGroup(stream)}/kept`);
      this.undecodable[stream].copy(value, readKeptBytes(readerOf(value.path), value), row);
    }
  }

  private tellOfStandIns(channel: string, { companions }: Join): void {
    for (const [name, { columns }] of companions) {
      if (name !== "timestamp" && columns.some(({ madeUp }) => madeUp))
        this.warn(
          `In ${channel}, ${name} is filled with ${name === "is_good_frame" ? "ones" : "zeros"} where an input has none.`,
        );
    }
  }

  private tellOfConflicts(channel: string, repeats: Repeats, joins: readonly Join[], ids: Float64Array): void {
    for (const { dataset, count, slot, contradicts } of conflictsIn(repeats, joins)) {
      const name = dataset === "data" ? channel : `${channel}/${dataset}`;
      if (contradicts) this.objections.push({ kind: "conflict", names: [name], number: ids[slot] });
      this.warn(
        `Left behind: ${plural(count, "other value")} of ${name} for pulse ids that are repeated, the first for ${ids[slot]}.`,
      );
    }
  }

  private warn(words: string): void {
    this.listener.warn(words, words);
  }

  /** Changed pages wait in memory for a commit, so there is one now and then. */
  private advance(share: number): void {
    this.done += share;
    this.listener.progress(this.done);
    if (performance.now() - this.committedAt < COMMIT_MS) return;
    this.file.commit();
    this.committedAt = performance.now();
  }
}
