// Reads the parts of a SwissFEL file that say what it holds. No channel's values are read.

import type { Account, Objection } from "../../account/account.js";
import type { Span } from "../../account/id-set.js";
import type { Cause } from "../../account/mishap.js";
import { objectionsSchema, parseStored } from "../../account/stored.js";
import type { Hdf5Reader } from "../../hdf5/reader.js";
import type { Pattern } from "../../timeline/pattern.js";
import { earlierName, INDEX_NAMES, streamGroup } from "../names.js";
import { type FileReport, FORMAT_VERSION, type StreamReport } from "../report.js";
import { toNumbers } from "./values.js";

export interface ChannelGroup {
  path: string;
  /** The channel's own name. */
  name: string;
  stream: number;
  /** For values that a merge could not fit into their channel's dataset: that channel's name. */
  splitFrom?: string;
}

export const groupsIn = (file: Hdf5Reader, parent: string): string[] =>
  file
    .list(parent || "/")
    .map((link) => `${parent}/${link}`)
    .filter((path) => file.isGroup(path));

/** A group as a channel that is called by its path. */
export const plainGroup = (path: string): ChannelGroup => ({ path, name: path.replace(/^\/(data\/)?/, ""), stream: 0 });

/** Those of a file of ours, whose attributes say more of them. */
export function channelGroups(file: Hdf5Reader): ChannelGroup[] {
  return groupsIn(file, "/data").map((path) => {
    const { name_json, split_from, stream } = file.attributes(path);
    return {
      path,
      name: name_json === undefined ? plainGroup(path).name : JSON.parse(String(name_json)),
      stream: typeof stream === "number" ? stream : 0,
      splitFrom: split_from && JSON.parse(String(split_from)),
    };
  });
}

/** The channel whose values a group has. */
export const channelNameOf = ({ name, splitFrom }: ChannelGroup): string => splitFrom ?? name;

/** Those of a channel's links that are its data, oldest first. */
export function dataNames(links: readonly string[]): string[] {
  const rank = (name: string): number => (name === "data" ? Number.MAX_SAFE_INTEGER : Number(name.slice(5, -1)));
  return links.filter((name) => /^data(\(\d+\))?$/.test(name)).sort((a, b) => rank(a) - rank(b));
}

/**
 * Sorts a channel's links into series, oldest first. In the compact layout of version 2, each earlier `data(n)` has
 * a `pulse_id(n)` of its own. Otherwise all data datasets share one.
 */
export function seriesNames(links: readonly string[]): { index: string[]; data: string[] }[] {
  const data = dataNames(links);
  if (!links.includes(earlierName("pulse_id", 1))) return [{ index: INDEX_NAMES, data }];
  return data.map((name) => ({ index: INDEX_NAMES.map((index) => index + name.slice("data".length)), data: [name] }));
}

export function readIds(file: Hdf5Reader, path: string, first: number, count: number): Float64Array {
  const ids = new Float64Array(count);
  toNumbers(file.peekRows(path, { type: "int64", shape: [] }, first, count), "int64", ids);
  return ids;
}

export function readFlags(file: Hdf5Reader, path: string, first: number, count: number): Uint8Array {
  return file.readRows(path, { type: "uint8", shape: [] }, first, count);
}

export function readStreamIds(file: Hdf5Reader, stream: number): Float64Array {
  const path = `${streamGroup(stream)}/pulse_id`;
  return readIds(file, path, 0, rowsAt(file, path));
}

export interface StoredReport {
  file: FileReport;
  streams: StreamReport[];
  acquisitionId?: unknown;
}

/** Null for a file without a report, such as the Python writer's. */
export function readReport(file: Hdf5Reader): StoredReport | null {
  if (!file.isGroup("/acquisition")) return null;
  const report = file.attributes("/acquisition") as FileReport;
  // Another program may have a group of that name too.
  if (report.format_version === undefined || !(report.software_version || file.isGroup("/acquisition/streams")))
    return null;
  if (!(report.format_version >= 1 && report.format_version <= FORMAT_VERSION)) {
    throw new Error(`its format version is ${report.format_version}, and this release reads 1 to ${FORMAT_VERSION}`);
  }
  const streams = file
    .list("/acquisition/streams")
    .map((_, stream) => file.attributes(streamGroup(stream)) as StreamReport);
  return { file: report, streams, acquisitionId: file.attributes("/acquisition/streams").acquisition_id };
}

export const objectionsIn = (report: FileReport | undefined): Objection[] =>
  objectionsSchema.parse(JSON.parse(report?.objections ?? "[]"));

const rowsAt = (file: Hdf5Reader, path: string): number => file.describe(path).rows ?? 0;
const readTexts = (file: Hdf5Reader, path: string): string[] =>
  file.readStrings(path, 0, rowsAt(file, path)).map(String);

/** One for each epoch, with nothing held. Null before version 3. */
export function readAccounts(file: Hdf5Reader, stream: number): Account[] | null {
  const group = streamGroup(stream);
  const texts = file.list(group).includes("account") ? Object.values(file.attributes(`${group}/account`)) : [];
  return texts.length > 0 ? texts.map((text) => parseStored(String(text))) : null;
}

export interface StoredTables {
  holes: (Span & { cause: Cause })[];
  cadences: (Span & { pattern: Pattern })[];
}

/** Null where the file has none: it is of version 1, or the stream was never finished. */
export function readTables(file: Hdf5Reader, stream: number): StoredTables | null {
  const group = streamGroup(stream);
  if (!file.list(group).includes("cadences") || !file.list(`${group}/cadences`).includes("offsets")) return null;
  const numbers = (path: string): Float64Array =>
    readIds(file, `${group}/${path}`, 0, rowsAt(file, `${group}/${path}`));
  const [first, last] = ["first_pulse_id", "last_pulse_id"].map((name) => numbers(`holes/${name}`));
  const [from, to, period] = ["first_pulse_id", "last_pulse_id", "period"].map((name) => numbers(`cadences/${name}`));
  return {
    holes: readTexts(file, `${group}/holes/cause`).map((cause, at) => ({
      first: first[at],
      last: last[at],
      cause: cause as Cause,
    })),
    cadences: readTexts(file, `${group}/cadences/offsets`).map((offsets, at) => ({
      first: from[at],
      last: to[at],
      pattern: { period: period[at], offsets: offsets.split(" ").map(Number) },
    })),
  };
}

/** The file names of a master's parts, in order. Null for a file that is no master. */
export function readParts(file: Hdf5Reader): string[] | null {
  if (!file.list("/").includes("parts")) return null;
  const links = file.list("/parts").sort((a, b) => a.length - b.length || a.localeCompare(b));
  return links.map((link) => file.linkedFile(`/parts/${link}`));
}
