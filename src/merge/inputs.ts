// The files that are merged: which streams and channels they have, and which of those are the same.
import { type Recorded, type RecordedStream, readRecorded } from "../sf-file/read/recorded.js";
import type { ScannedChannel, ScannedFile } from "../sf-file/read/scanned.js";
import { channelNameOf } from "../sf-file/read/structure.js";
import { UserError } from "../system/errors.js";

/** One stream of one file, or of a master with its parts. */
export interface InputStream extends RecordedStream {
  input: Recorded;
  index: number;
  names: Set<string>;
}

/** A channel's group in one file. */
export interface Source {
  scanned: ScannedFile;
  channel: ScannedChannel;
}

/** A channel of the output, and the channels of the inputs that make it up. */
export interface MergedChannel {
  name: string;
  stream: number;
  sources: Source[];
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
  return input.streams.map((stream, index) => {
    const channels = input.scans.flatMap((scanned) => scanned.channels.filter((channel) => channel.stream === index));
    return { ...stream, input, index, names: new Set(channels.map(channelNameOf)) };
  });
}

/** Empty for another program's stream, also after a merge. */
const addressOf = ({ report }: InputStream): string => report?.address ?? "";

const isPartial = ({ names, input }: InputStream): boolean =>
  names.size === 0 || input.report?.file.channels !== undefined;

/** Streams that one file has recorded side by side stay apart. */
const mayUnite = (some: readonly InputStream[], others: readonly InputStream[]): boolean =>
  some.every((one) => others.every((other) => one.input !== other.input || !(addressOf(one) || addressOf(other))));

/** The groups that a stream belongs with. Those of its own address go before others. */
function groupsFor(stream: InputStream, groups: readonly InputStream[][]): InputStream[][] {
  const possible = groups.filter((group) => mayUnite(group, [stream]));
  const atAddress = possible.filter((group) => group.some((other) => addressOf(other) === addressOf(stream)));
  const sharing = possible.filter((group) =>
    group.some(({ names }) => [...stream.names].some((name) => names.has(name))),
  );
  if (sharing.length > 0) return [...new Set([...sharing.filter((group) => atAddress.includes(group)), ...sharing])];
  return atAddress.filter((group) => addressOf(stream) && (isPartial(stream) || group.every(isPartial))).slice(0, 1);
}

/**
 * Streams of different files are one if they share a channel, or each share one with a third. So are those of one
 * address, if a file has only some of its channels, or none. Groups and their members keep the inputs' order.
 */
export function matchStreams(streams: readonly InputStream[]): InputStream[][] {
  const inOrder = (a: InputStream, b: InputStream): number => streams.indexOf(a) - streams.indexOf(b);
  let groups: InputStream[][] = [];
  for (const stream of streams) {
    const united = [stream];
    for (const group of groupsFor(stream, groups)) if (mayUnite(group, united)) united.push(...group);
    groups = [...groups.filter(([member]) => !united.includes(member)), united];
  }
  return groups.map((group) => group.sort(inOrder)).sort(([a], [b]) => inOrder(a, b));
}

/** What an earlier merge has split off goes back to its channel. */
export function matchChannels(groups: readonly InputStream[][]): MergedChannel[] {
  const merged = new Map<string, MergedChannel>();
  for (const [stream, group] of groups.entries()) {
    for (const { input, index } of group) {
      for (const scanned of input.scans) {
        for (const channel of scanned.channels.filter((each) => each.stream === index)) {
          const name = channelNameOf(channel);
          const key = `${stream} ${channel.copy} ${name}`;
          if (!merged.has(key)) merged.set(key, { name, stream, sources: [] });
          merged.get(key)?.sources.push({ scanned, channel });
        }
      }
    }
  }
  return [...merged.values()];
}
