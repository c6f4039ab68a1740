// Sums up a file, or a master with its parts, as plain data.
import { statSync } from "node:fs";
import { basename } from "node:path";
import { withChannels } from "../../sf-file/read/channels.js";
import type { Problem } from "../../sf-file/read/checks.js";
import { textsOf } from "../../sf-file/read/parameters.js";
import { type Recorded, readRecorded, streamEndOf } from "../../sf-file/read/recorded.js";
import { refusalOf } from "../../sf-file/read/refusals.js";
import { combine, type FileReport } from "../../sf-file/report.js";
import { absentChannels, judgeStream, valuedIn } from "../../sf-file/verdict.js";
import { Picture } from "./picture.js";
import { LISTED, type StreamSummary, type SummedStream, sumUpStream } from "./stream-summary.js";

export interface ChannelSummary {
  name: string;
  stream: number;
  /** Null if it never had a value. */
  type: string | null;
  shape: readonly number[] | null;
  compressed: boolean;
  shape_changes: number;
  values: number;
  /** In another program's file: its further values for ids that it has already. */
  repeated_pulse_ids: number;
  share_present: number;
  /** The pulses that were due, from left to right. The height of a mark is the share of them with a value. */
  picture: string;
  /** Where it is steady and has dropped out: how many values it lacks, and its first thousand holes. */
  missing_values: number;
  holes: { first_pulse_id: number; last_pulse_id: number; missing_values: number }[];
  /** Whether it has holes that do not count. */
  optional: boolean;
  /** Why `merge` would refuse it, if it would. */
  refusal: string | null;
}

export interface Summary {
  file: string;
  bytes: number;
  /** Null where the file does not say, as the Python writer's do not. */
  complete: boolean | null;
  /** Why it is incomplete. It may say more than the report of an older file. */
  reason: string;
  report: FileReport | null;
  parameters: Record<string, string>;
  parts: string[] | null;
  streams: StreamSummary[];
  channels: ChannelSummary[];
  problems: Problem[];
}

const UNSEEN = {
  type: null,
  shape: null,
  compressed: false,
  shape_changes: 0,
  values: 0,
  repeated_pulse_ids: 0,
  share_present: 0,
  picture: "",
  missing_values: 0,
  holes: [],
  optional: false,
  refusal: null,
};

function summarizeChannels(
  recorded: Recorded,
  streams: readonly SummedStream[],
): { recorded: Recorded; channels: ChannelSummary[] } {
  const found = new Map<string, { summary: ChannelSummary; picture: Picture }>();
  const firstRows = streams.map(() => 0);
  const firstRowsOf = new Map(
    recorded.scans.map((scanned) => {
      const own = [...firstRows];
      for (const [stream, { length }] of scanned.ids.entries()) firstRows[stream] += length;
      return [scanned, own];
    }),
  );
  const completed = withChannels(recorded, ({ channel, scanned, present, repeats }) => {
    const { name, stream, copy } = channel;
    const key = `${copy} ${stream} ${name}`;
    const entry = found.get(key) ?? {
      summary: { name, stream, ...UNSEEN },
      picture: new Picture(streams[stream].positions),
    };
    found.set(key, entry);
    entry.picture.add(present, firstRowsOf.get(scanned)?.[stream] ?? 0);
    entry.summary.repeated_pulse_ids += repeats;
    entry.summary.refusal ??= refusalOf(scanned, channel);
    const data = channel.datasets.get("data");
    if (data)
      Object.assign(entry.summary, { shape: data.format.shape, type: data.typeName, compressed: data.compressed });
    entry.summary.shape_changes += Math.max(0, channel.data.length - 1);
  });
  const channels = [...found.values()].map(({ summary, picture: { values, marks, due } }) => ({
    ...summary,
    values,
    picture: marks,
    share_present: values / (due || 1),
  }));
  return { recorded: completed, channels };
}

/** The file is judged afresh. `optional` takes the place of its own `optional_channels`. */
export function summarize(path: string, optional?: string): Summary {
  const found = readRecorded(path);
  const summed = found.streams.map(sumUpStream);
  const { recorded, channels } = summarizeChannels(found, summed);
  const { parameters, parts, problems } = recorded;
  const report = recorded.report?.file ?? null;
  const asked = { ...report, optional_channels: optional ?? report?.optional_channels };
  const verdicts = recorded.streams.map(({ ids, accounts, report: own }) =>
    judgeStream(streamEndOf(ids, accounts, own), asked, own?.undecodable_values ?? 0),
  );
  const findings = verdicts.map(
    (verdict) =>
      new Map(
        verdict.findings.flatMap((each) =>
          each.channels.flatMap((found) => found.names.map((name) => [name, found] as const)),
        ),
      ),
  );
  for (const channel of channels) {
    const { holes = [], optional = false } = findings[channel.stream].get(channel.name) ?? {};
    channel.optional = optional;
    channel.missing_values = holes.reduce((sum, { count }) => sum + count, 0);
    channel.holes = holes
      .slice(0, LISTED)
      .map(({ first, last, count }) => ({ first_pulse_id: first, last_pulse_id: last, missing_values: count }));
  }
  // Whether a name of --channels is absent was decided for the whole acquisition, of which this may be a part.
  const absent = new Set(
    absentChannels(asked, () => valuedIn(recorded.streams.flatMap(({ accounts }) => accounts)))[0]?.names,
  );
  const objections = recorded.objections.filter(
    ({ kind, names }) => kind !== "absent" || names?.some((name) => absent.has(name)),
  );
  const judged = combine(
    verdicts.map((verdict) => verdict.report),
    objections,
  );
  // What a file says against itself stands, unless it is to be judged by other rules.
  const reason = (optional === undefined && report?.reason) || judged.reason;
  const files = new Set([path, ...recorded.scans.map((scanned) => scanned.path)]);
  return {
    file: path,
    bytes: [...files].reduce((sum, file) => sum + statSync(file).size, 0),
    complete: report && reason === "",
    reason: report ? reason : "",
    report,
    parameters: textsOf(parameters),
    parts: parts?.map((part) => basename(part)) ?? null,
    streams: summed.map(({ summary }) => summary),
    channels,
    problems,
  };
}
