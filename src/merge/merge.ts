// Makes one compact file of several: the streams' rows, then channel after channel, then the verdict.
import { rowBytes } from "../hdf5/types.js";
import { absentChannels, type ChannelFilter } from "../request/channel-filter.js";
import type { Point } from "../request/range.js";
import { endsOf } from "../request/range.js";
import { freeName, streamGroup } from "../sf-file/names.js";
import type { Nexus } from "../sf-file/nexus/template.js";
import { type Asked, type Outcome, provisional } from "../sf-file/report.js";
import type { Head } from "../sf-file/thread/protocol.js";
import { INT64 } from "../sf-file/write/channel/dataset.js";
import { ChannelGroups } from "../sf-file/write/groups.js";
import { KeptValues, readKeptBytes } from "../sf-file/write/kept.js";
import { SfFile } from "../sf-file/write/sf-file.js";
import type { Warn } from "../sf-file/write/stream-table.js";
import { UserError } from "../system/errors.js";
import { firstIndex } from "../system/search.js";
import { batchesOf, batchesOfKept, type Kept } from "./batches.js";
import { writeChannel } from "./copy.js";
import { type Input, type MergedChannel, matchChannels, matchStreams, readerOf } from "./inputs.js";
import { joinBatches } from "./join.js";
import { isWithin, type MergedStream, mergeStream } from "./rows.js";
import { accountOf, objectionsTo, unfilledChannels } from "./verdict.js";

export interface MergeSetup extends Pick<Head, "parameters" | "fields"> {
  inputs: Input[];
  path: string;
  filter: ChannelFilter;
  start: Point | null;
  stop: Point | null;
  nexus: Nexus | null;
  warn: Warn;
  /** Hears which share of the work is done. */
  progress(share: number): void;
}

const COMMIT_MS = 5000;

/** An end that was not given is the outermost of the inputs', if they all have one of that kind. */
function askedOfMerge({ inputs, start, stop }: MergeSetup): Asked {
  const reports = inputs.map(({ report }) => report);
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
    pulse_id_step: reports[0]?.pulse_id_step ?? 1,
    rate_multiplicator: reports[0]?.rate_multiplicator,
    cadence: reports[0]?.cadence,
    layout: "compact",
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
  readonly objections: string[] = [];
  readonly written = new Set<string>();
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
      const { range, kept, ids } = this.streams[stream];
      const restored = batchesOfKept(kept.get(name)?.splice(0) ?? []);
      const batches = sources.flatMap((source) =>
        batchesOf(source.scanned, source.channel, (id) => isWithin(range, id)),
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
        const conflict = writeChannel(place, join, (share) =>
          this.advance((share * weightOf(channel)) / total / joins.length),
        );
        if (conflict !== null)
          this.objections.push(
            `the inputs have different values of ${name} for pulse ${conflict}, and the first was taken`,
          );
        this.written.add(name);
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

export async function merge(setup: MergeSetup): Promise<Outcome> {
  const { inputs, filter, warn } = setup;
  const groups = matchStreams(inputs);
  const streams = groups.map((group) => mergeStream(group, setup));
  const accounts = streams.map(({ group, ids, range }) => accountOf(group, ids, range));
  const all = matchChannels(groups);
  const picked = filter.select(all);
  for (const text of filter.hints()) warn(text, text);
  const head = { asked: askedOfMerge(setup), parameters: setup.parameters, fields: setup.fields, objections: [] };
  const output = SfFile.create(
    setup.path,
    head,
    accounts.map(({ report }) => provisional(report)),
    false,
    warn,
  );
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
    output.finishStream(stream, accounts[stream]);
  }
  const absent = absentChannels(filter.notAmong(merger.written));
  const unfilled = streams.flatMap(({ group, ids }) => unfilledChannels(group, ids, merger.written));
  output.setHead({
    ...head,
    objections: [...inputs.flatMap(objectionsTo), ...[...unfilled, ...merger.objections].slice(0, 3), ...absent],
  });
  output.state = "closed";
  await output.close(setup.nexus);
  if (output.trouble) throw new UserError(output.trouble);
  return output.report;
}
