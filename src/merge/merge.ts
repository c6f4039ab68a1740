// Makes one compact file of several: the streams' rows, then channel after channel, then the verdict.
import type { Account } from "../account/account.js";
import { ChannelFilter } from "../request/channel-filter.js";
import { patternMatcher } from "../request/globs.js";
import type { Point } from "../request/range.js";
import { endsOf } from "../request/range.js";
import type { Layout } from "../sf-file/layouts.js";
import { streamGroup } from "../sf-file/names.js";
import type { Nexus } from "../sf-file/nexus/template.js";
import { bytesOf } from "../sf-file/read/id-lists.js";
import { type Recorded, streamEndOf } from "../sf-file/read/recorded.js";
import { refusalOf, unreachableIn } from "../sf-file/read/refusals.js";
import { type Asked, listOf, noCounts, patternsIn, provisional } from "../sf-file/report.js";
import type { Closed } from "../sf-file/thread/protocol.js";
import { absentChannels, valuedIn } from "../sf-file/verdict.js";
import { INT64 } from "../sf-file/write/channel/dataset.js";
import { SfFile } from "../sf-file/write/sf-file.js";
import type { Warn } from "../sf-file/write/stream-table.js";
import { UserError } from "../system/errors.js";
import { mergedAccount, objectionsTo } from "./accounts.js";
import { Copier } from "./copier.js";
import { type MergedChannel, matchChannels, matchStreams, streamsOf } from "./inputs.js";
import { Leftovers } from "./leftovers.js";
import { mergeParameters, writeParameters } from "./parameters.js";
import { mergeStreams, middleTime, readTimes } from "./rows.js";

interface MergeSetup {
  inputs: Recorded[];
  path: string;
  /** Those of `--channels` and `--optional_channels`. Where there are none, the inputs' hold. */
  patterns: string[];
  optional: string[];
  /** A time of day is taken to be `near` the rows'. */
  range(near: number | undefined): Record<"start" | "stop", Point | null>;
  /** Those of `--parameter`, which go before the inputs'. */
  parameters: Record<string, string>;
  nexus: Nexus | null;
  layout: Layout;
  warn: Warn;
  /** Hears which share of the work is done. */
  progress(share: number): void;
}

/** An end that was not given is the outermost of the inputs', if they all have one of that kind. */
function askedOfMerge(
  { inputs, patterns, optional, layout }: MergeSetup,
  { start, stop }: ReturnType<MergeSetup["range"]>,
  [{ step }]: readonly Account[],
): Asked {
  const reports = inputs.map(({ report }) => report?.file);
  const finest = reports.find((report) => (report?.rate_multiplicator ?? report?.pulse_id_step) === step);
  const stored = (key: "channels" | "optional_channels"): string[] => [
    ...new Set(reports.flatMap((report) => patternsIn(report?.[key]))),
  ];
  // What one input calls optional does not excuse the holes of another.
  const isOptionalInAll = (pattern: string): boolean => {
    const matching = patternMatcher([pattern]);
    const concerned = inputs.filter(({ scans }) =>
      scans.some(({ channels }) => channels.some(({ name }) => matching(name).length > 0)),
    );
    return concerned.every(
      ({ report }) => !report || patternMatcher(patternsIn(report.file.optional_channels))(pattern).length > 0,
    );
  };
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
    layout,
    channels: listOf(patterns.length > 0 ? patterns : stored("channels")),
    optional_channels: listOf(optional.length > 0 ? optional : stored("optional_channels").filter(isOptionalInAll)),
  };
}

/** Throws unless every channel that is wanted can be handed on exactly. */
function refuseUnreadable(
  inputs: readonly Recorded[],
  picked: readonly MergedChannel[],
  wanted: (name: string) => boolean,
): void {
  const unreadable = picked.flatMap(({ name, sources }) =>
    sources.flatMap(({ scanned, channel }) => {
      const refusal = refusalOf(scanned, channel);
      return refusal ? `${name} in ${scanned.path}: ${refusal}` : [];
    }),
  );
  const lost = inputs
    .flatMap(({ scans }) => scans)
    .flatMap((scanned) =>
      unreachableIn(scanned).flatMap(({ name, refusal }) =>
        wanted(name) ? `${name} in ${scanned.path}: ${refusal}` : [],
      ),
    );
  const refusals = [...unreadable, ...lost];
  if (refusals.length > 0)
    throw new UserError(`cannot merge ${refusals.join("; ")}. With --channels the others can be merged`);
}

export async function merge(setup: MergeSetup): Promise<Pick<Closed, "outcome" | "streams">> {
  const { inputs, patterns, warn } = setup;
  const given = inputs.flatMap(streamsOf);
  const groups = matchStreams(given);
  const timed = groups.map(readTimes);
  const range = setup.range(middleTime(timed));
  const streams = mergeStreams(timed, range);
  const filter = new ChannelFilter(patterns);
  const picked = filter.select(matchChannels(groups)).filter((channel) => channel !== null);
  refuseUnreadable(inputs, picked, (name) => patterns.length === 0 || filter.picks(name));
  for (const text of filter.hints()) warn(text, text);
  const picks = patterns.length > 0 ? (name: string): boolean => filter.picks(name) : null;
  const accounts = streams.map(({ group, ends }) => mergedAccount(group, given, ends, picks));
  const ends = streams.map(({ group, ids }, at) => {
    const { address, transport } = group.find(({ report }) => report)?.report ?? {};
    return streamEndOf(ids, [accounts[at]], { address, transport });
  });
  const parameters = mergeParameters(inputs, streams, setup.parameters, setup.nexus);
  const head = {
    asked: askedOfMerge(setup, range, accounts),
    parameters: {},
    fields: parameters.fields,
    objections: [],
  };
  const reports = ends.map(({ origin, counts }) => provisional({ ...noCounts(), ...origin, ...counts, step: 1 }));
  const output = SfFile.create(setup.path, head, reports, false, warn);
  writeParameters(output.file, parameters);
  const leftovers = new Leftovers(inputs);
  const copier = new Copier(setup, output.file, streams, leftovers, setup.layout);
  copier.writeChannels(picked);
  for (const words of leftovers.warnings()) warn(words, words);

  for (const [stream, { ids, idBytes, times }] of streams.entries()) {
    for (const [name, values] of Object.entries({ pulse_id: idBytes, timestamp: bytesOf(times) })) {
      output.file.resize(`${streamGroup(stream)}/${name}`, INT64, ids.length);
      if (ids.length > 0) output.file.writeRows(`${streamGroup(stream)}/${name}`, INT64, 0, ids.length, values);
    }
    copier.undecodable[stream]?.flush();
    output.streams[stream].undecodable_values = copier.undecodable[stream]?.count ?? 0;
    output.finishStream(stream, ends[stream]);
  }
  const absent = absentChannels(head.asked, () => valuedIn(accounts));
  output.setHead({
    ...head,
    objections: [...inputs.flatMap(objectionsTo), ...copier.objections.slice(0, 3), ...absent],
  });
  output.state = "closed";
  await output.close(setup.nexus);
  if (output.trouble) throw new UserError(output.trouble);
  return { outcome: output.report, streams: output.streams };
}
