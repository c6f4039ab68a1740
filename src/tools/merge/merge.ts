// Makes one compact file of several: the streams' rows, then channel after channel, then the verdict.
import { rowBytes } from "../../hdf5/types.js";
import { INT64 } from "../../sf-file/dataset.js";
import { ChannelGroups } from "../../sf-file/groups.js";
import { KeptValues, readKept, readKeptBytes } from "../../sf-file/kept.js";
import { freeName, streamGroup } from "../../sf-file/names.js";
import type { Nexus } from "../../sf-file/nexus/template.js";
import type { Head } from "../../sf-file/protocol.js";
import { type Asked, type Outcome, provisional } from "../../sf-file/report.js";
import { SfFile } from "../../sf-file/sf-file.js";
import type { Warn } from "../../sf-file/stream-table.js";
import { UserError } from "../../system/errors.js";
import { firstIndex } from "../../system/search.js";
import { absentChannels, type ChannelFilter } from "../../writer/channel-filter.js";
import type { Point } from "../../writer/feeds/feed.js";
import { union } from "../stored/scan.js";
import { writeChannel } from "./copy.js";
import { type Input, type InputStream, type MergedChannel, matchChannels, matchStreams, readerOf } from "./inputs.js";
import { joinSpans } from "./join.js";
import { type Kept, spansOf, spansOfKept } from "./spans.js";
import { accountOf, type IdRange, objectionsTo } from "./verdict.js";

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

interface MergedStream {
  group: InputStream[];
  range: Partial<IdRange>;
  ids: Float64Array;
  times: BigInt64Array;
  /** The values that the inputs kept as they came, by their channel's name. */
  kept: Map<string, Kept[]>;
}

const COMMIT_MS = 5000;

/** A time stands for the ids whose main headers lie on the range's side of it. */
function rangeOf({ start, stop }: MergeSetup, ids: Float64Array, times: BigInt64Array): Partial<IdRange> {
  const idAt = (point: Point | null, side: "first" | "last"): number | undefined => {
    if (!point || "pulseId" in point) return point?.pulseId;
    if (!times.some(Boolean)) throw new UserError("a stream has no times, so give the range as pulse ids");
    const ns = BigInt(Math.round(point.moment.wall * 1000)) * 1000n;
    if (side === "first") return ids[times.findIndex((time) => time >= ns)] ?? Number.MAX_SAFE_INTEGER;
    return ids[times.findLastIndex((time) => time > 0n && time <= ns)] ?? -1;
  };
  return { first: idAt(start, "first"), last: idAt(stop, "last") };
}

function mergeStream(setup: MergeSetup, group: InputStream[]): MergedStream {
  const all = union(group.map(({ ids }) => ids));
  const times = new BigInt64Array(all.length);
  const ours = group.flatMap(({ input, index }) =>
    input.pieces.flatMap((piece) => (piece.report ? { ...piece, index } : [])),
  );
  for (const { path, ids, index } of ours.toReversed()) {
    const stored = readerOf(path).readRows(`${streamGroup(index)}/timestamp`, INT64, 0, ids[index].length);
    for (const [row, time] of new BigInt64Array(stored.buffer).entries())
      times[firstIndex(all.length, (at) => all[at] >= ids[index][row])] = time;
  }
  const range = rangeOf(setup, all, times);
  const [from, to] = [(range.first ?? 0) - 1, range.last ?? Number.POSITIVE_INFINITY].map((id) =>
    firstIndex(all.length, (at) => all[at] > id),
  );
  const kept = new Map<string, Kept[]>();
  for (const { path, index } of ours) {
    for (const value of readKept(readerOf(path), index).filter(({ pulseId }) => isWithin(range, pulseId))) {
      if (!kept.has(value.name)) kept.set(value.name, []);
      kept.get(value.name)?.push({ ...value, path });
    }
  }
  return { group, range, ids: all.slice(from, to), times: times.slice(from, to), kept };
}

const isWithin = ({ first = 0, last = Number.POSITIVE_INFINITY }: Partial<IdRange>, id: number): boolean =>
  id >= first && id <= last;

function askedOf({ inputs, start, stop }: MergeSetup): Asked {
  const reports = inputs.map(({ report }) => report);
  const end = (
    key: "start_pulse_id" | "stop_pulse_id" | "start_timestamp" | "stop_timestamp",
    point: Point | null,
  ): number | undefined => {
    if (point)
      return "pulseId" in point === key.endsWith("id")
        ? "pulseId" in point
          ? point.pulseId
          : point.moment.wall / 1000
        : undefined;
    const values = reports.map((report) => report?.[key] ?? Number.NaN);
    const outermost = key.startsWith("start") ? Math.min(...values) : Math.max(...values);
    return Number.isNaN(outermost) ? undefined : outermost;
  };
  return {
    start_pulse_id: end("start_pulse_id", start),
    stop_pulse_id: end("stop_pulse_id", stop),
    start_timestamp: end("start_timestamp", start),
    stop_timestamp: end("stop_timestamp", stop),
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
      const restored = spansOfKept(kept.get(name)?.splice(0) ?? []);
      const spans = sources.flatMap((source) => spansOf(source.piece, source.channel, (id) => isWithin(range, id)));
      const joins = joinSpans([...spans, ...restored.spans]);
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
  const streams = groups.map((group) => mergeStream(setup, group));
  const accounts = streams.map(({ group, ids, range }) => accountOf(group, ids, range));
  const all = matchChannels(groups);
  const picked = filter.select(all);
  for (const text of filter.hints()) warn(text, text);
  const head = { asked: askedOf(setup), parameters: setup.parameters, fields: setup.fields, objections: [] };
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
  output.setHead({
    ...head,
    objections: [...inputs.flatMap(objectionsTo), ...merger.objections.slice(0, 3), ...absent],
  });
  output.state = "closed";
  await output.close(setup.nexus);
  if (output.trouble) throw new UserError(output.trouble);
  return output.report;
}
