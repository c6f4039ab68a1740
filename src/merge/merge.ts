// Makes one compact file of several: the streams' rows, then channel after channel, then the verdict.
import type { Account, Objection } from "../account/account.js";
import { rowBytes } from "../hdf5/types.js";
import { ChannelFilter } from "../request/channel-filter.js";
import type { Point } from "../request/range.js";
import { endsOf } from "../request/range.js";
import { freeName, streamGroup } from "../sf-file/names.js";
import type { Nexus } from "../sf-file/nexus/template.js";
import { type Recorded, streamEndOf } from "../sf-file/read/recorded.js";
import { type Asked, listOf, noCounts, patternsIn, provisional } from "../sf-file/report.js";
import type { Closed, Head } from "../sf-file/thread/protocol.js";
import { absentChannels, valuedIn } from "../sf-file/verdict.js";
import { INT64 } from "../sf-file/write/channel/dataset.js";
import { ChannelGroups } from "../sf-file/write/groups.js";
import { KeptValues, readKeptBytes } from "../sf-file/write/kept.js";
import { SfFile } from "../sf-file/write/sf-file.js";
import type { Warn } from "../sf-file/write/stream-table.js";
import { UserError } from "../system/errors.js";
import { firstIndex } from "../system/search.js";
import { mergedAccount, objectionsTo } from "./accounts.js";
import { batchesOf, batchesOfKept, type Kept } from "./batches.js";
import { writeChannel } from "./copy.js";
import { type MergedChannel, matchChannels, matchStreams, readerOf, streamsOf } from "./inputs.js";
import { joinBatches } from "./join.js";
import { isWithin, type MergedStream, mergeStreams } from "./rows.js";

export interface MergeSetup extends Pick<Head, "parameters" | "fields"> {
  inputs: Recorded[];
  path: string;
  /** Those of `--channels` and `--optional_channels`. Where there are none, the inputs' hold. */
  patterns: string[];
  optional: string[];
  start: Point | null;
  stop: Point | null;
  nexus: Nexus | null;
  warn: Warn;
  /** Hears which share of the work is done. */
  progress(share: number): void;
}

const COMMIT_MS = 5000;

/** An end that was not given is the outermost of the inputs', if they all have one of that kind. */
function askedOfMerge({ inputs, start, stop, patterns, optional }: MergeSetup, [{ step }]: readonly Account[]): Asked {
  const reports = inputs.map(({ report }) => report?.file);
  const finest = reports.find((report) => (report?.rate_multiplicator ?? report?.pulse_id_step) === step);
  const listed = (given: string[], key: "channels" | "optional_channels"): string | undefined =>
    listOf(given.length > 0 ? given : [...new Set(reports.flatMap((report) => patternsIn(report?.[key])))]);
  const given = endsOf(start, stop);
  const end = (key: keyof typeof given, point: Point | null, outermost: typeof Math.min): number | undefined => {
    if (point) return given[key];
    const found = outermost(...reports.map((report) => report?.[key] ?? Number.NaN));
    return Number.isNaN(found) ? undefined : found;
  };
  return {
    start_pulse_id: end("start_pulse_id", start, Math.min),
    stop_pulse_id: end("stop_pulse_id", stop, Math.max),
    start_timestamp: end("start_timestamp", start, Math.min),
    stop_timestamp: end("stop_timestamp", stop, Math.max),
    pulse_id_step: finest?.pulse_id_step ?? 1,
    rate_multiplicator: finest?.rate_multiplicator,
    cadence: reports[0]?.cadence,
    layout: "compact",
    channels: listed(patterns, "channels"),
    optional_channels: listed(optional, "optional_channels"),
  };
}

/** The bytes of its values, by which the progress is measured. */
const weightOf = ({ sources }: MergedChannel): number =>
  sources.reduce(
    (sum, { channel }) =>
      sum +
      [...channel.datasets.values()].reduce((own, { rows, format }) => own + 1000 + (rows ?? 0) * rowBytes(format), 0),
    0,
  );

class Merger {
  readonly objections: Objection[] = [];
  readonly undecodable: (KeptValues | undefined)[] = [];
  private readonly groups: ChannelGroups;
  private done = 0;
  private committedAt = performance.now();

  constructor(
    private readonly setup: MergeSetup,
    private readonly output: SfFile,
    private readonly streams: readonly MergedStream[],
  ) {
    this.groups = new ChannelGroups(output.file, streams.length > 1);
  }

  writeChannels(channels: readonly MergedChannel[]): void {
    const total = channels.reduce((sum, channel) => sum + weightOf(channel), 0);
    const names = new Set(channels.map(({ name }) => name));
    for (const channel of channels) {
      const { name, stream, sources } = channel;
      const { ends, kept, ids } = this.streams[stream];
      const restored = batchesOfKept(kept.get(name)?.splice(0) ?? []);
      const batches = sources.flatMap((source) =>
        batchesOf(source.scanned, source.channel, (id) => isWithin(ends, id)),
      );
      const joins = joinBatches([...batches, ...restored.batches]);
      const labels = joins.map(({ format }, at) => (at === 0 ? name : freeName(`${name}.${format.type}`, names)));
      for (const [at, join] of joins.entries()) {
        const label = at === 0 ? name : freeName(labels[at], names);
        names.add(label);
        if (at > 0)
          this.setup.warn(label, `Some values of ${name} do not fit its dataset, and are the channel ${label}.`);
        const [place] = this.groups.create(stream, [label]);
        if (!place) throw new UserError("the merged file would have too many channels");
        const splitFrom = sources[0].channel.splitFrom ?? (at > 0 ? name : undefined);
        if (splitFrom !== undefined) place.file.setAttributes(place.path, { split_from: JSON.stringify(splitFrom) });
        const conflict = writeChannel(place, join, (share) =>
          this.advance((share * weightOf(channel)) / total / joins.length),
        );
        if (conflict !== null) this.objections.push({ kind: "conflict", names: [name], number: conflict });
      }
      for (const value of restored.undecodable)
        this.keep(
          stream,
          value,
          firstIndex(ids.length, (at) => ids[at] >= value.pulseId),
        );
    }
  }

  private keep(stream: number, value: Kept, row: number): void {
    this.undecodable[stream] ??= new KeptValues(this.output.file, `${streamGroup(stream)}/kept`);
    this.undecodable[stream].copy(value, readKeptBytes(readerOf(value.path), value), row);
  }

  /** Changed pages wait in memory for a commit, so there is one now and then. */
  private advance(share: number): void {
    this.done += share;
    this.setup.progress(this.done);
    if (performance.now() - this.committedAt < COMMIT_MS) return;
    this.output.file.commit();
    this.committedAt = performance.now();
  }
}

export async function merge(setup: MergeSetup): Promise<Pick<Closed, "outcome" | "streams">> {
  const { inputs, patterns, warn } = setup;
  const given = inputs.flatMap(streamsOf);
  const groups = matchStreams(given);
  const streams = mergeStreams(groups, setup);
  const filter = new ChannelFilter(patterns);
  const picked = filter.select(matchChannels(groups));
  for (const text of filter.hints()) warn(text, text);
  const picks = patterns.length > 0 ? (name: string): boolean => filter.picks(name) : null;
  const accounts = streams.map(({ group, ends }) => mergedAccount(group, given, ends, picks));
  const ends = streams.map(({ group, ids }, at) => {
    const { address, transport } = group.find(({ report }) => report)?.report ?? {};
    return streamEndOf(ids, [accounts[at]], { address, transport });
  });
  const head = {
    asked: askedOfMerge(setup, accounts),
    parameters: setup.parameters,
    fields: setup.fields,
    objections: [],
  };
  const reports = ends.map(({ origin, counts }) => provisional({ ...noCounts(), ...origin, ...counts, step: 1 }));
  const output = SfFile.create(setup.path, head, reports, false, warn);
  const merger = new Merger(setup, output, streams);
  merger.writeChannels(picked.filter((channel) => channel !== null));

  for (const [stream, { ids, times }] of streams.entries()) {
    for (const [name, values] of Object.entries({ pulse_id: BigInt64Array.from(ids, BigInt), timestamp: times })) {
      output.file.resize(`${streamGroup(stream)}/${name}`, INT64, ids.length);
      if (ids.length > 0)
        output.file.writeRows(`${streamGroup(stream)}/${name}`, INT64, 0, ids.length, new Uint8Array(values.buffer));
    }
    merger.undecodable[stream]?.flush();
    output.streams[stream].undecodable_values = merger.undecodable[stream]?.count ?? 0;
    output.finishStream(stream, ends[stream]);
  }
  const absent = absentChannels(head.asked, () => valuedIn(accounts));
  output.setHead({
    ...head,
    objections: [...inputs.flatMap(objectionsTo), ...merger.objections.slice(0, 3), ...absent],
  });
  output.state = "closed";
  await output.close(setup.nexus);
  if (output.trouble) throw new UserError(output.trouble);
  return { outcome: output.report, streams: output.streams };
}
