// An acquisition as it lies on the disk, in one file or in a master with its parts: its rows, its accounts and its
// problems. Merge, recover and inspect all read it here.
import { realpathSync } from "node:fs";
import { basename } from "node:path";
import type { Account, Objection } from "../../account/account.js";
import { clip, setOfIds, union } from "../../account/id-set.js";
import { rangeOf } from "../../account/judge.js";
import { causeOf } from "../../hdf5/library.js";
import { masterPath } from "../names.js";
import type { StreamReport } from "../report.js";
import type { StreamEnd } from "../thread/protocol.js";
import { adapt, adaptObjections } from "./adapter.js";
import { checkLinks, checkReport, type Problem } from "./checks.js";
import { type Cover, findPart, readCover } from "./cover.js";
import { joined } from "./id-lists.js";
import { scanFile } from "./scan.js";
import type { ScannedFile } from "./scanned.js";
import { objectionsIn } from "./structure.js";

export interface RecordedStream {
  report: StreamReport | null;
  /** The id of each row. In the Python writer's files, a row without any value has the id 0. */
  rowIds: Float64Array;
  /** Those of the rows that have one. */
  ids: Float64Array;
  /** Their channels hold nothing unless they come from `withChannels`. */
  accounts: Account[];
}

export interface Recorded extends Pick<Cover, "report" | "parameters" | "parts"> {
  path: string;
  scans: ScannedFile[];
  streams: RecordedStream[];
  /** Those against the file as a whole. */
  objections: Objection[];
  problems: Problem[];
}

function scanParts(cover: Cover, problems: Problem[]): ScannedFile[] {
  return (cover.parts ?? []).flatMap((link) => {
    try {
      const scanned = scanFile(findPart(cover, link));
      problems.push(...checkReport(scanned.report, scanned.ids, basename(link)));
      return [scanned];
    } catch (error) {
      problems.push({ check: "parts", where: basename(link), message: causeOf(error) });
      return [];
    }
  });
}

/** Stored accounts leave out what is held, as the rows show that. */
function withRows(accounts: readonly Account[], ids: Float64Array): Account[] {
  const rows = setOfIds(ids);
  return accounts.map((account) => {
    const held = clip(rows, rangeOf(account));
    return { ...account, held, sent: union([account.sent, held]) };
  });
}

export function readRecorded(path: string): Recorded {
  const cover = readCover(path);
  const { report, parameters, parts } = cover;
  const ofParts: Problem[] = [];
  const scans = parts ? scanParts(cover, ofParts) : [scanFile(path)];
  const real = realpathSync(path);
  const streams = (report?.streams ?? [null]).map((stream, index): RecordedStream => {
    const rowIds = joined(scans.map((scanned) => scanned.ids[index]));
    const ids = scans[0]?.usedIds ?? rowIds;
    const [stored, tables] = [cover.accounts[index], cover.tables[index]];
    const reports = report && stream && { file: report.file, stream };
    const accounts = stored
      ? withRows(stored, ids)
      : adapt({ ids, reports, tables, isPart: masterPath(real) !== real });
    return { report: stream, rowIds, ids, accounts };
  });
  const ids = streams.map(({ rowIds }) => rowIds);
  const problems = [...checkReport(report, ids, basename(path)), ...ofParts, ...scans.flatMap(checkLinks)];
  const older = report && report.file.format_version < 3;
  const objections = older ? adaptObjections(report.file, report.streams) : objectionsIn(report?.file);
  return { path, report, parameters, parts, scans, streams, objections, problems };
}

/** A stream with these rows, as a file is told of it. What is not counted afresh is taken from `report`. */
export function streamEndOf(ids: Float64Array, accounts: Account[], report: Partial<StreamReport> | null): StreamEnd {
  const { address = "", transport = "", repeated_pulse_ids = 0, backward_pulse_ids = 0 } = report ?? {};
  const rows = { rows: ids.length, first_pulse_id: ids[0] ?? -1, last_pulse_id: ids.at(-1) ?? -1 };
  return {
    origin: { address, transport },
    counts: { ...rows, repeated_pulse_ids, backward_pulse_ids },
    accounts,
    takenBack: [],
  };
}
