// The files that are merged: which streams and channels they have, and which of those are the same.

import { Hdf5Reader } from "../hdf5/reader.js";
import { masterPath } from "../sf-file/names.js";
import {
  findingsIn,
  joined,
  readCover,
  type ScannedChannel,
  type ScannedFile,
  scanFile,
} from "../sf-file/read/scan.js";
import type { FileReport, StreamReport } from "../sf-file/report.js";
import { UserError } from "../system/errors.js";
import type { Findings } from "../timeline/review.js";

/** One stream of one file, or of a master with its parts. */
export interface InputStream {
  input: Input;
  index: number;
  report: StreamReport | null;
  ids: Float64Array;
  findings: Findings;
  names: Set<string>;
}

export interface Input {
  path: string;
  report: FileReport | null;
  parameters: Record<string, string>;
  scans: ScannedFile[];
  streams: InputStream[];
  /** Whether it is a part that was given without its master, and so holds only a share of what it says was asked. */
  isPart: boolean;
}

/** A channel of the output, and the channels of the inputs that make it up. */
export interface MergedChannel {
  name: string;
  stream: number;
  sources: { scanned: ScannedFile; channel: ScannedChannel }[];
}

export function readInput(path: string): Input {
  const cover = readCover(path);
  if (cover.report?.file.state === "writing") {
    throw new UserError(
      `cannot merge ${path}: it is still being written, or its writer died; then run sf_bsread recover on it`,
    );
  }
  const scans = (cover.parts ?? [path]).map(scanFile);
  const report = cover.report?.file ?? null;
  const isPart = masterPath(path) !== path;
  const input: Input = { path, report, parameters: cover.parameters, scans, streams: [], isPart };
  input.streams = (cover.report?.streams ?? [null]).map((stream, index) => {
    const ids = joined(
      scans.map((scanned) =>
        scanned.report || scanned.compact ? scanned.ids[index] : scanned.ids[index].filter(Boolean),
      ),
    );
    const names = new Set(
      scans.flatMap(({ channels }) => channels.flatMap((each) => (each.stream === index ? each.name : []))),
    );
    return { input, index, report: stream, ids, findings: cover.findings[index] ?? findingsIn(ids, report), names };
  });
  return input;
}

/** Streams of different files are one if they share a channel, or else if one is empty and they share their address. */
export function matchStreams(inputs: readonly Input[]): InputStream[][] {
  const groups: InputStream[][] = [];
  for (const stream of inputs.flatMap(({ streams }) => streams)) {
    const others = groups.filter((group) => group.every(({ input }) => input !== stream.input));
    const sharing = others.filter((group) =>
      group.some(({ names }) => [...stream.names].some((name) => names.has(name))),
    );
    const sameAddress = (group: InputStream[]): boolean => group[0].report?.address === stream.report?.address;
    const hollow = (group: InputStream[]): boolean =>
      stream.names.size === 0 || group.every(({ names }) => names.size === 0);
    const group = sharing.find(sameAddress) ?? sharing[0] ?? others.find((each) => sameAddress(each) && hollow(each));
    if (group) group.push(stream);
    else groups.push([stream]);
  }
  return groups;
}

export function matchChannels(groups: readonly InputStream[][]): MergedChannel[] {
  const merged = new Map<string, MergedChannel>();
  for (const [stream, group] of groups.entries()) {
    for (const { input, index } of group) {
      for (const scanned of input.scans) {
        // A header may list a name twice.
        const copies = new Map<string, number>();
        for (const channel of scanned.channels.filter((each) => each.stream === index)) {
          const { name } = channel;
          copies.set(name, (copies.get(name) ?? 0) + 1);
          const key = `${stream} ${copies.get(name)} ${name}`;
          if (!merged.has(key)) merged.set(key, { name, stream, sources: [] });
          merged.get(key)?.sources.push({ scanned, channel });
        }
      }
    }
  }
  return [...merged.values()];
}

/** Each open file has caches of its own, so only this many stay open. */
const OPEN_FILES = 12;
const open = new Map<string, Hdf5Reader>();

export function readerOf(path: string): Hdf5Reader {
  const file = open.get(path) ?? Hdf5Reader.read(path);
  open.delete(path);
  open.set(path, file);
  for (const [stalePath, stale] of open) {
    if (open.size <= OPEN_FILES) break;
    stale.close();
    open.delete(stalePath);
  }
  return file;
}
