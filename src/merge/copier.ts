// Writes the merged file's channels one after the other, and notes what could not be handed on.
import type { Objection } from "../account/account.js";
import type { Hdf5File } from "../hdf5/file.js";
import { causeOf } from "../hdf5/library.js";
import { rowBytes } from "../hdf5/types.js";
import { freeName, streamGroup } from "../sf-file/names.js";
import { ChannelGroups } from "../sf-file/write/groups.js";
import { KeptValues, readKeptBytes } from "../sf-file/write/kept.js";
import type { Warn } from "../sf-file/write/stream-table.js";
import { UserError } from "../system/errors.js";
import { plural } from "../system/format.js";
import { firstIndex } from "../system/search.js";
import { batchesOf, batchesOfKept } from "./batches.js";
import { writeChannel } from "./copy.js";
import { copyExtras, type Leave } from "./extras.js";
import { type MergedChannel, readerOf } from "./inputs.js";
import { joinBatches } from "./join.js";
import { orderOf } from "./order.js";
import type { MergedStream } from "./rows.js";

const COMMIT_MS = 5000;

/** The bytes of its values, by which the progress is measured. */
const weightOf = ({ sources }: MergedChannel): number =>
  sources
    .flatMap(({ channel }) => [...channel.datasets.values()])
    .reduce((sum, { rows, format }) => sum + 1000 + (rows ?? 0) * rowBytes(format), 0);

export class Copier {
  readonly objections: Objection[] = [];
  readonly undecodable: (KeptValues | undefined)[] = [];
  /** By its file, what was left behind. */
  readonly left = new Map<string, Set<string>>();
  private readonly groups: ChannelGroups;
  private done = 0;
  private committedAt = performance.now();

  constructor(
    private readonly listener: { warn: Warn; progress(share: number): void },
    private readonly file: Hdf5File,
    private readonly streams: readonly MergedStream[],
  ) {
    this.groups = new ChannelGroups(file, streams.length > 1);
  }

  readonly leave: Leave = (file, what) => {
    this.left.set(file, (this.left.get(file) ?? new Set<string>()).add(what));
  };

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

  private write(channel: MergedChannel, names: Set<string>, weight: number): void {
    const { name, stream, sources } = channel;
    const { kept, ids, idBytes } = this.streams[stream];
    const warn = (words: string): void => this.listener.warn(words, words);
    const restored = batchesOfKept(kept.get(name)?.splice(0) ?? [], ids);
    const batches = sources.flatMap((source) => batchesOf(source.scanned, source.channel, this.streams[stream]));
    const joins = joinBatches([...batches, ...restored.batches], (words) => warn(`In ${name}, ${words}.`));
    if (joins.length === 0 && !sources[0].scanned.report)
      this.leave(sources[0].scanned.path, `${name}, which has no value in the range`);
    for (const [at, join] of joins.entries()) {
      const label = at === 0 ? name : freeName(`${name}.${join.format.type}`, names);
      names.add(label);
      if (at > 0) warn(`Some values of ${name} do not fit its dataset, and are the channel ${label}.`);
      const [place] = this.groups.create(stream, [label]);
      if (!place) throw new Error("the merged file would have too many channels");
      const splitFrom = sources[0].channel.splitFrom ?? (at > 0 ? name : undefined);
      if (splitFrom !== undefined) this.file.setAttributes(place.path, { split_from: JSON.stringify(splitFrom) });
      const { runs, conflicts } = orderOf(join.batches, join.format, ids.length);
      const [first, count] = [ids[conflicts.place], conflicts.count];
      writeChannel(place, join, runs, idBytes, (share) => this.advance((share * weight) / joins.length));
      if (at === 0) copyExtras(place, channel, this.leave);
      if (count === 0) continue;
      this.objections.push({ kind: "conflict", names: [name], number: first });
      warn(
        `Left behind: ${plural(count, "other value")} of ${name} for pulse ids that are repeated, the first for ${first}.`,
      );
    }
    for (const value of restored.undecodable) {
      const row = firstIndex(ids.length, (at) => ids[at] >= value.pulseId);
      this.undecodable[stream] ??= new KeptValues(this.file, `${streamGroup(stream)}/kept`);
      this.undecodable[stream].copy(value, readKeptBytes(readerOf(value.path), value), row);
    }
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
