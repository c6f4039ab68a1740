// The files that are merged: which streams and channels they have, and which of those are the same.

import { Hdf5Reader } from "../hdf5/reader.js";
import { type Recorded, type RecordedStream, readChannels, readRecorded } from "../sf-file/read/recorded.js";
import type { ScannedChannel, ScannedFile } from "../sf-file/read/scanned.js";
import { UserError } from "../system/errors.js";

/** One stream of one file, or of a master with its parts. */
export interface InputStream extends RecordedStream {
  input: Recorded;
  index: number;
  names: Set<string>;
}

/** A channel of the output, and the channels of the inputs that make it up. */
export interface MergedChannel {
  name: string;
  stream: number;
  sources: { scanned: ScannedFile; channel: ScannedChannel }[];
}

export function readInput(path: string): Recorded {
  const input = readRecorded(path);
  const problem = input.problems.find(({ check }) => check === "closed" || check === "parts");
  if (problem)
    throw new UserError(
      `cannot merge ${path}: ${problem.check === "parts" ? `${problem.where}: ` : ""}${problem.message}`,
    );
  return input;
}

export function streamsOf(input: Recorded): InputStream[] {
  readChannels(input);
  return input.streams.map((stream, index) => {
    const channels = input.scans.flatMap((scanned) => scanned.channels.filter((channel) => channel.stream === index));
    return { ...stream, input, index, names: new Set(channels.map(({ name }) => name)) };
  });
}

/**
 * Streams of different files are one if they share a channel. So are those of one address, if a file has only some
 * of its channels, or none.
 */
export function matchStreams(streams: readonly InputStream[]): InputStream[][] {
  const groups: InputStream[][] = [];
  const isPartial = ({ names, input }: InputStream): boolean =>
    names.size === 0 || input.report?.file.channels !== undefined;
  for (const stream of streams) {
    const others = groups.filter((group) => group.every(({ input }) => input !== stream.input));
    const shares = (group: InputStream[]): boolean =>
      group.some(({ names }) => [...stream.names].some((name) => names.has(name)));
    const atAddress = others.filter((group) => group.some(({ report }) => report?.address === stream.report?.address));
    const group =
      atAddress.find(shares) ??
      others.find(shares) ??
      atAddress.find((each) => isPartial(stream) || each.every(isPartial));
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
