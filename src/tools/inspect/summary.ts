// Sums up a file, or a master with its parts, as plain data.
import { statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { missingBetween, StepEstimate } from "../../bsread/step.js";
import { causeOf } from "../../hdf5/library.js";
import { Hdf5Reader } from "../../hdf5/reader.js";
import { readParameters, readParts, readReport, type StoredReport } from "../../sf-file/read.js";
import type { FileReport, StreamReport } from "../../sf-file/report.js";
import { UserError } from "../../system/errors.js";
import { checkChannel, checkReport, type Problem } from "./checks.js";
import { presence, scanChannels, scanStreams } from "./scan.js";

const PICTURE_WIDTH = 40;
const LISTED_GAPS = 1000;
const SHADES = "·▁▂▃▄▅▆▇█";

export interface StreamSummary {
  rows: number;
  first_pulse_id: number | null;
  last_pulse_id: number | null;
  step: number;
  gap_count: number;
  /** The first thousand. */
  gaps: { after: number; before: number; missing: number }[];
  report: StreamReport | null;
}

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
  /** The stream's rows from left to right. The height of a mark is the share of rows with a value. */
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

function withReader<T>(path: string, use: (file: Hdf5Reader) => T): T {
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

export function summarizeStream(pieces: readonly Float64Array[], report: StreamReport | null): StreamSummary {
  const steps = new StepEstimate();
  // In the Python writer's files, a row without any value has no known pulse id.
  const known = pieces.map((ids) => (report ? ids : ids.filter((id) => id !== 0)));
  for (const ids of known) for (const id of ids) steps.add(id);
  const step = Math.max(steps.step, report?.step ?? 1);
  const rows = pieces.reduce((sum, { length }) => sum + length, 0);
  const summary: StreamSummary = {
    rows,
    first_pulse_id: null,
    last_pulse_id: null,
    step,
    gap_count: 0,
    gaps: [],
    report,
  };
  let highest: number | null = null;
  for (const ids of known) {
    for (const id of ids) {
      const missing = missingBetween(id - (highest ?? id), step);
      if (missing > 0 && ++summary.gap_count <= LISTED_GAPS)
        summary.gaps.push({ after: highest ?? id, before: id, missing });
      highest = Math.max(highest ?? id, id);
      summary.first_pulse_id ??= id;
      summary.last_pulse_id = id;
    }
  }
  return summary;
}

/** Counts a channel's values in equal stretches of its stream's rows. */
class Tally {
  values = 0;
  private readonly counts: Float64Array;

  constructor(private readonly rows: number) {
    this.counts = new Float64Array(Math.min(PICTURE_WIDTH, rows));
  }

  /** Returns how many values these rows have. */
  add(present: Uint8Array, firstRow: number): number {
    const before = this.values;
    for (let cell = 0; cell < this.counts.length; cell++) {
      const end = Math.min(present.length, this.startOf(cell + 1) - firstRow);
      let count = 0;
      for (let row = Math.max(0, this.startOf(cell) - firstRow); row < end; row++) count += present[row] ? 1 : 0;
      this.counts[cell] += count;
      this.values += count;
    }
    return this.values - before;
  }

  /** One missing value is enough to lower a mark, and one value to raise it. */
  get picture(): string {
    const shade = (share: number): string =>
      SHADES[share === 0 || share === 1 ? 8 * share : Math.min(7, Math.max(1, Math.round(8 * share)))];
    return Array.from(this.counts, (count, cell) => shade(count / (this.startOf(cell + 1) - this.startOf(cell)))).join(
      "",
    );
  }

  private startOf(cell: number): number {
    return Math.floor((cell * this.rows) / this.counts.length);
  }
}

interface Piece {
  path: string;
  report: StoredReport | null;
  ids: Float64Array[];
}

function summarizeChannels(
  pieces: readonly Piece[],
  streams: readonly StreamSummary[],
  problems: Problem[],
): ChannelSummary[] {
  const found = new Map<string, { summary: ChannelSummary; tally: Tally }>();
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
        const entry = found.get(`${copy} ${key}`) ?? { summary: empty, tally: new Tally(streams[stream].rows) };
        found.set(`${copy} ${key}`, entry);
        const compact = report?.file.layout === "compact";
        const present = presence(file, channel, ids[stream], compact);
        const values = entry.tally.add(present, firstRows[stream]);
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
  return [...found.values()].map(({ summary, tally: { values, picture } }) => ({
    ...summary,
    values,
    picture,
    share_present: values / (streams[summary.stream].rows || 1),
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

export function summarize(path: string): Summary {
  const { report, parameters, parts } = withReader(path, (file) => ({
    report: readReport(file),
    parameters: readParameters(file),
    parts: readParts(file),
  }));
  const problems: Problem[] = [];
  const pieces = parts ? readPartPieces(path, parts, problems) : [readPiece(path)];
  const streams = (report?.streams ?? [null]).map((stream, index) =>
    summarizeStream(
      pieces.map(({ ids }) => ids[index]),
      stream,
    ),
  );
  if (report)
    problems.unshift(
      ...checkReport(
        report,
        streams.map(({ rows }) => rows),
        basename(path),
      ),
    );
  const channels = summarizeChannels(pieces, streams, problems);
  const bytes = [...new Set([path, ...pieces.map((piece) => piece.path)])].reduce(
    (sum, file) => sum + statSync(file).size,
    0,
  );
  return {
    file: path,
    bytes,
    complete: report && report.file.complete === 1,
    report: report?.file ?? null,
    parameters,
    parts,
    streams,
    channels,
    problems,
  };
}
