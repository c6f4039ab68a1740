// Completes what was recorded by where each channel has values, and checks the channels on the way.
import { createHash } from "node:crypto";
import { basename } from "node:path";
import type { Account, ChannelAccount } from "../../account/account.js";
import { channelCadences } from "../../account/due.js";
import { clip, type IdSet, setOfIds, union } from "../../account/id-set.js";
import { rangeOf } from "../../account/judge.js";
import type { Hdf5Reader } from "../../hdf5/reader.js";
import { readKept } from "../write/kept.js";
import { type ChannelFacts, checkChannel, type Problem } from "./checks.js";
import { bytesOf, sameBytes } from "./id-lists.js";
import { presence } from "./presence.js";
import { withReader } from "./readers.js";
import type { Recorded, RecordedStream } from "./recorded.js";
import type { ScannedFile } from "./scanned.js";
import { channelNameOf } from "./structure.js";

/** Gives each channel what the datasets hold of it. Of those that the account lacks, the values tell the cadence. */
function withValues(account: Account, values: ReadonlyMap<string, IdSet[]>, numberOf: (set: IdSet) => number): Account {
  const entries = new Map(account.channels.flatMap((channel, at) => channel.names.map((name) => [name, at] as const)));
  const groups = new Map<string, ChannelAccount>();
  for (const name of new Set([...entries.keys(), ...(account.presumed ? values.keys() : [])])) {
    const sets = values.get(name) ?? [];
    const key = [entries.get(name), ...sets.map(numberOf)].join();
    if (!groups.has(key)) {
      const held = clip(union(sets), rangeOf(account));
      const stored = account.channels[entries.get(name) ?? -1];
      groups.set(key, {
        ...(stored ?? { unlisted: [], unseen: [], cadences: channelCadences(held, account.held) }),
        names: [],
        held,
      });
    }
    groups.get(key)?.names.push(name);
  }
  return { ...account, channels: [...groups.values()] };
}

function heldAt(ids: Float64Array, present: Uint8Array): { set: IdSet; count: number } {
  let count = 0;
  const own = new Float64Array(bytesOf(present).includes(0) ? ids.length : 0);
  for (let row = 0; row < own.length; row++) if (present[row]) own[count++] = ids[row];
  return own.length > 0 ? { set: setOfIds(own.subarray(0, count)), count } : { set: setOfIds(ids), count: ids.length };
}

/** Returns a function that gives the ids at which a channel has values. Most channels are alike, and share one set. */
function heldFinder({ ids }: ScannedFile): (stream: number, present: Uint8Array) => ReturnType<typeof heldAt> {
  const alike = new Map<string, ReturnType<typeof heldAt>>();
  let last: { present: Uint8Array; digest: string } = { present: new Uint8Array(0), digest: "" };
  return (stream, present) => {
    // That a channel is like the one before is quicker to see than a digest is to make.
    if (!sameBytes(present, last.present))
      last = { present, digest: createHash("sha256").update(present).digest("base64") };
    const key = `${stream} ${last.digest}`;
    const held = alike.get(key) ?? heldAt(ids[stream], present);
    alike.set(key, held);
    return held;
  };
}

function append<T>(lists: Map<string, T[]>, name: string, item: T): void {
  const list = lists.get(name) ?? [];
  list.push(item);
  lists.set(name, list);
}

/** By their channels' names, the ids of a stream's values that were kept as they came. */
function keptIds(file: Hdf5Reader, stream: number): Map<string, number[]> {
  const kept = new Map<string, number[]>();
  for (const { name, pulseId } of readKept(file, stream)) append(kept, name, pulseId);
  return kept;
}

const lostChannels = (path: string, streams: readonly RecordedStream[]): Problem[] =>
  streams
    .flatMap(({ accounts }) => accounts.flatMap(({ channels }) => channels))
    .flatMap(({ names, valued, held }) => (valued && held.length === 0 ? names : []))
    .map((name) => ({
      check: "channels",
      where: basename(path),
      message: `it had values of ${name}, and they are gone`,
    }));

/** The same with its accounts and problems completed by where each channel has values. `visit` hears of each channel. */
export function withChannels(recorded: Recorded, visit: (facts: ChannelFacts) => void = () => {}): Recorded {
  const values = recorded.streams.map(() => new Map<string, IdSet[]>());
  const problems = [...recorded.problems];
  for (const scanned of recorded.scans) {
    withReader(scanned.path, (file) => {
      const heldOf = heldFinder(scanned);
      for (const channel of scanned.channels) {
        const { present, repeats } = presence(file, channel, scanned);
        const { set, count } = heldOf(channel.stream, present);
        append(values[channel.stream], channelNameOf(channel), set);
        const facts = { file, channel, scanned, present, values: count, repeats };
        // A file that was never closed has spare rows everywhere, and is reported once.
        if (scanned.report?.file.state !== "writing") problems.push(...checkChannel(facts));
        visit(facts);
      }
      for (const stream of scanned.report?.streams.keys() ?? [])
        for (const [name, ids] of keptIds(file, stream)) append(values[stream], name, setOfIds(ids));
    });
  }
  const numbers = new Map<IdSet, number>();
  const numberOf = (set: IdSet): number => {
    if (!numbers.has(set)) numbers.set(set, numbers.size);
    return numbers.get(set) as number;
  };
  const streams = recorded.streams.map((stream, index) => ({
    ...stream,
    accounts: stream.accounts.map((account) => withValues(account, values[index], numberOf)),
  }));
  return { ...recorded, streams, problems: [...problems, ...lostChannels(recorded.path, streams)] };
}
