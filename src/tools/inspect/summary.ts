// Sums up a file, or a master with its parts, as plain data.
import { statSync } from "node:fs";
import { basename } from "node:path";
import { causeOf } from "../../hdf5/library.js";
import { checkChannel, checkReport, type Problem } from "../../sf-file/read/checks.js";
import {
  findingsIn,
  joined,
  presence,
  readCover,
  type ScannedFile,
  scanFile,
  withReader,
} from "../../sf-file/read/scan.js";
import type { FileReport } from "../../sf-file/report.js";
import { Picture } from "./picture.js";
import { type StreamSummary, type SummedStream, sumUpStream } from "./stream-summary.js";

export interface ChannelSummary {
  name: string;
  stream: number;
  /** Null if it never had a value. */
  type: string | null;
  shape: readonly number[] | null;
  compressed: boolean;
  shape_changes: number;
  values: number;
  share_present: number;
  /** The pulses that were due, from left to right. The height of a mark is the share of them with a value. */
  picture: string;
}

export interface Summary {
  file: string;
  bytes: number;
  /** Null where the file does not say, as the Python writer's do not. */
  complete: boolean | null;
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
  share_present: 0,
  picture: "",
};

function summarizeChannels(
  scans: readonly ScannedFile[],
  streams: readonly SummedStream[],
  problems: Problem[],
): ChannelSummary[] {
  const found = new Map<string, { summary: ChannelSummary; picture: Picture }>();
  const firstRows = streams.map(() => 0);
  for (const scanned of scans) {
    withReader(scanned.path, (file) => {
      const copies = new Map<string, number>();
      for (const channel of scanned.channels) {
        const { name, stream } = channel;
        const key = `${stream} ${name}`;
        const copy = copies.get(key) ?? 0;
        copies.set(key, copy + 1);
        const entry = found.get(`${copy} ${key}`) ?? {
          summary: { name, stream, ...UNSEEN },
          picture: new Picture(streams[stream].places),
        };
        found.set(`${copy} ${key}`, entry);
        const present = presence(file, channel, scanned);
        const values = entry.picture.add(present, firstRows[stream]);
        const data = channel.datasets.get("data");
        if (data) Object.assign(entry.summary, data.format, { type: data.typeName, compressed: data.compressed });
        entry.summary.shape_changes += Math.max(0, channel.data.length - 1);
        // A file that was never closed has spare rows everywhere, and is reported once.
        if (scanned.report?.file.state !== "writing")
          problems.push(...checkChannel({ file, channel, scanned, present, values }));
      }
    });
    for (const [stream, { length }] of scanned.ids.entries()) firstRows[stream] += length;
  }
  return [...found.values()].map(({ summary, picture: { values, marks, due } }) => ({
    ...summary,
    values,
    picture: marks,
    share_present: values / (due || 1),
  }));
}

function scanParts(parts: readonly string[], problems: Problem[]): ScannedFile[] {
  return parts.flatMap((path) => {
    try {
      const scanned = scanFile(path);
      const rows = scanned.ids.map(({ length }) => length);
      if (scanned.report) problems.push(...checkReport(scanned.report, rows, basename(path)));
      return [scanned];
    } catch (error) {
      problems.push({ check: "parts", where: basename(path), message: causeOf(error) });
      return [];
    }
  });
}

export function summarize(path: string): Summary {
  const { report, findings, parameters, parts } = readCover(path);
  const problems: Problem[] = [];
  const scans = parts ? scanParts(parts, problems) : [scanFile(path)];
  const summed = (report?.streams ?? [null]).map((stream, index) => {
    const ids = joined(scans.map((scanned) => scanned.ids[index]));
    return sumUpStream(
      ids,
      findings[index] ?? findingsIn(ids, report?.file ?? null),
      stream,
      !report && !scans[0].compact,
    );
  });
  const streams = summed.map(({ summary }) => summary);
  const rows = streams.map((stream) => stream.rows);
  if (report) problems.unshift(...checkReport(report, rows, basename(path)));
  const files = new Set([path, ...scans.map((scanned) => scanned.path)]);
  return {
    file: path,
    bytes: [...files].reduce((sum, file) => sum + statSync(file).size, 0),
    // Version 1 called a file complete whatever the source had left out.
    complete: report && report.file.complete === 1 && streams.every(({ gap_count }) => gap_count === 0),
    report: report?.file ?? null,
    parameters,
    parts: parts?.map((part) => basename(part)) ?? null,
    streams,
    channels: summarizeChannels(scans, summed, problems),
    problems,
  };
}
