// Sums up a file, or a master with its parts, as plain data.
import { statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { causeOf } from "../../hdf5/library.js";
import { Hdf5Reader } from "../../hdf5/reader.js";
import { readFindings } from "../../sf-file/findings.js";
import { readParameters, readParts, readReport, type StoredReport } from "../../sf-file/read.js";
import type { FileReport } from "../../sf-file/report.js";
import { UserError } from "../../system/errors.js";
import { checkChannel, checkReport, type Problem } from "./checks.js";
import { Picture } from "./picture.js";
import { presence, scanChannels, scanStreams } from "./scan.js";
import { findingsIn, type StreamSummary, type SummedStream, sumUpStream } from "./streams.js";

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

export function withReader<T>(path: string, use: (file: Hdf5Reader) => T): T {
  try {
    if (statSync(path).isDirectory()) throw new Error("it is a folder");
    const file = Hdf5Reader.read(path);
    const result = use(file);
    file.close();
    return result;
  } catch (error) {
    throw new UserError(
      `cannot read ${path}: ${causeOf(error).replace("HDF5: file signature not found", "it is no HDF5 file")}`,
    );
  }
}

interface Piece {
  path: string;
  report: StoredReport | null;
  ids: Float64Array[];
}

function summarizeChannels(
  pieces: readonly Piece[],
  streams: readonly SummedStream[],
  problems: Problem[],
): ChannelSummary[] {
  const found = new Map<string, { summary: ChannelSummary; picture: Picture }>();
  const firstRows = streams.map(() => 0);
  for (const { path, report, ids } of pieces) {
    withReader(path, (file) => {
      const copies = new Map<string, number>();
      for (const channel of scanChannels(file)) {
        const { name, stream } = channel;
        const key = `${stream} ${name}`;
        const copy = copies.get(key) ?? 0;
        copies.set(key, copy + 1);
        const empty = {
          name,
          stream,
          type: null,
          shape: null,
          compressed: false,
          shape_changes: 0,
          values: 0,
          share_present: 0,
          picture: "",
        };
        const entry = found.get(`${copy} ${key}`) ?? { summary: empty, picture: new Picture(streams[stream].places) };
        found.set(`${copy} ${key}`, entry);
        const compact = report?.file.layout === "compact";
        const present = presence(file, channel, ids[stream], compact);
        const values = entry.picture.add(present, firstRows[stream]);
        const data = channel.datasets.get("data");
        if (data) Object.assign(entry.summary, data.format, { compressed: data.compressed });
        entry.summary.shape_changes += Math.max(0, channel.data.length - 1);
        // A file that was never closed has spare rows everywhere, and is reported once.
        if (report?.file.state !== "writing")
          problems.push(...checkChannel({ file, channel, ids: ids[stream], present, values, compact }, basename(path)));
      }
    });
    for (const [stream, { length }] of ids.entries()) firstRows[stream] += length;
  }
  return [...found.values()].map(({ summary, picture: { values, marks, due } }) => ({
    ...summary,
    values,
    picture: marks,
    share_present: values / (due || 1),
  }));
}

function readPiece(path: string): Piece {
  return withReader(path, (file) => {
    const report = readReport(file);
    if (!report && !file.list("/").includes("data"))
      throw new Error("it has no /data group, so it holds no SwissFEL channels");
    return { path, report, ids: scanStreams(file, report) };
  });
}

function readPartPieces(master: string, parts: readonly string[], problems: Problem[]): Piece[] {
  return parts.flatMap((name) => {
    try {
      const piece = readPiece(join(dirname(master), name));
      if (piece.report)
        problems.push(
          ...checkReport(
            piece.report,
            piece.ids.map(({ length }) => length),
            name,
          ),
        );
      return [piece];
    } catch (error) {
      problems.push({ check: "parts", where: name, message: causeOf(error) });
      return [];
    }
  });
}

export function joined(pieces: readonly Float64Array[]): Float64Array {
  return new Float64Array(new Uint8Array(Buffer.concat(pieces.map(({ buffer }) => Buffer.from(buffer)))).buffer);
}

export function summarize(path: string): Summary {
  const { report, findings, parameters, parts } = withReader(path, (file) => {
    const report = readReport(file);
    const findings = report?.streams.map((_, stream) => readFindings(file, stream));
    return { report, findings, parameters: readParameters(file), parts: readParts(file) };
  });
  const problems: Problem[] = [];
  const pieces = parts ? readPartPieces(path, parts, problems) : [readPiece(path)];
  const summed = (report?.streams ?? [null]).map((stream, index) => {
    const ids = joined(pieces.map((piece) => piece.ids[index]));
    return sumUpStream(ids, findings?.[index] ?? findingsIn(ids, report?.file ?? null), stream);
  });
  const streams = summed.map(({ summary }) => summary);
  if (report)
    problems.unshift(
      ...checkReport(
        report,
        streams.map(({ rows }) => rows),
        basename(path),
      ),
    );
  const channels = summarizeChannels(pieces, summed, problems);
  const bytes = [...new Set([path, ...pieces.map((piece) => piece.path)])].reduce(
    (sum, file) => sum + statSync(file).size,
    0,
  );
  return {
    file: path,
    bytes,
    // Version 1 called a file complete whatever the source had left out.
    complete: report && report.file.complete === 1 && streams.every(({ gap_count }) => gap_count === 0),
    report: report?.file ?? null,
    parameters,
    parts,
    streams,
    channels,
    problems,
  };
}
