// Reads the catalogue, in which each buffer keeps an entry on itself and a list of its channels.
// A reading never leaves a stream out in silence: it fails, or it names the streams that it could not read.
import { setTimeout as sleep } from "node:timers/promises";
import type { Bucket, KeyList, Stored } from "../../cluster/bucket.js";
import type { Cluster } from "../../cluster/connect.js";
import { type BufferEntry, bufferId, DEAD_MS, type StreamEntry } from "../entries.js";
import { bucketsOf, channelsKey, decodeChannels, decodeEntry, entryKey } from "./format.js";

export const ANNOUNCE_MS = 1000;
/** By this long after the catalogue is made anew, the running buffers have announced themselves in it. */
const REFILL_MS = 3000;
/** By this long after the first buffer has moved to the spare, the others have followed. */
const MOVING_MS = 6000;
const NO_LEADER = "most of the nodes that keep the catalogue are out of reach, or their disks are full";
const STREAMS_AT_ONCE = 64;

interface Contents {
  streams: StreamEntry[];
  /** The names of the streams that have a key which is damaged, of a later version, or on disks that are full. */
  unreadable: string[];
}

/** The addresses of those of these buffers that are on another source than some other of them. */
export function rivalsAmong(buffers: readonly BufferEntry[]): string[] {
  const differ = (a: BufferEntry, b: BufferEntry): boolean =>
    a.rivals.includes(b.address) || b.rivals.includes(a.address);
  return buffers
    .filter((buffer) => buffers.some((other) => differ(buffer, other)))
    .map(({ address }) => address)
    .sort();
}

/** One stream's keys, each with the buckets from which it can be read. */
type Keys = Map<string, Bucket[]>;

function keysByStream(listings: (KeyList | null)[]): Map<string, Keys> {
  const streams = new Map<string, Keys>();
  for (const { bucket, keys, upToDate } of listings.filter((listing) => listing !== null)) {
    for (const key of keys) {
      const name = key.split(".")[1];
      const own: Keys = streams.get(name) ?? new Map();
      if (name) streams.set(name, own.set(key, [...(own.get(key) ?? []), ...(upToDate ? [bucket] : [])]));
    }
  }
  return streams;
}

/** Null for a key that cannot be read, or that NATS's own tool has deleted, which leaves an empty value. */
async function newestOf(keys: Keys, key: string): Promise<Stored | null> {
  const found = await Promise.all((keys.get(key) ?? []).map((bucket) => bucket.get(key)));
  if (!found.every((stored) => stored !== null)) throw new Error(`${key} was removed while the catalogue was read`);
  const [newest] = found.sort((a, b) => b.time - a.time);
  return newest?.bytes.length ? newest : null;
}

/** With null for each entry that cannot be decoded. */
async function readBuffers(keys: Keys): Promise<(BufferEntry | null)[]> {
  const wanted = [...keys.keys()].filter((key) => key.startsWith("buffer."));
  const stored = await Promise.all(wanted.map((key) => newestOf(keys, key)));
  return stored
    .filter((each) => each !== null)
    .map(({ bytes, time }) => {
      const entry = decodeEntry(bytes);
      const alive = entry?.state !== "stopped" && Date.now() - time < DEAD_MS;
      return entry && { ...entry, id: bufferId(entry.address), announced: time, alive };
    });
}

/** Null if the list cannot be decoded. */
async function readChannels(keys: Keys, { name, id, alive, channels_hash }: BufferEntry): Promise<string[] | null> {
  const own = await newestOf(keys, channelsKey(name, id));
  if (!own && alive && channels_hash) throw new Error(`the channels of ${name} have yet to be announced again`);
  const stored = own ?? (await newestOf(keys, channelsKey(name)));
  return stored ? decodeChannels(stored.bytes) : [];
}

function streamOf(name: string, entries: (BufferEntry | null)[]): StreamEntry {
  const buffers = entries
    .filter((entry) => entry !== null)
    .sort((a, b) => Number(b.alive) - Number(a.alive) || b.announced - a.announced);
  const living = buffers.filter(({ alive }) => alive);
  const rivals = rivalsAmong(living.length > 0 ? living : buffers);
  return { name, buffers, channels: [], channelsOf: new Map(), rivals };
}

async function readWithChannels(name: string, keys: Keys): Promise<{ stream: StreamEntry; sound: boolean }> {
  const entries = await readBuffers(keys);
  const stream = streamOf(name, entries);
  // Twins have the same list, which is read once.
  const lists = new Map<string, string[] | null>();
  for (const buffer of stream.buffers) {
    const hash = buffer.channels_hash ?? buffer.id;
    if (!lists.has(hash)) lists.set(hash, await readChannels(keys, buffer));
    stream.channelsOf.set(buffer.id, lists.get(hash) ?? []);
  }
  const all = [...lists.values()].filter((list) => list !== null);
  stream.channels = all.length === 1 ? all[0] : [...new Set(all.flat())].sort();
  const withinReach = stream.buffers.length > 0 || [...keys.values()].every((buckets) => buckets.length > 0);
  return { stream, sound: withinReach && !entries.includes(null) && all.length === lists.size };
}

/** All streams, with their channels. */
export async function readWholeCatalogue(cluster: Cluster): Promise<Contents> {
  const { main, spare } = bucketsOf(cluster);
  // A buffer that moves back writes to the main bucket before it leaves the spare, so in this order it is not missed.
  const list = async (): Promise<(KeyList | null)[]> => [await spare.list(">"), await main.list(">")];
  let listings = await list();
  const age = Date.now() - Math.max(...listings.map((listing) => listing?.created ?? 0));
  if (age < REFILL_MS) listings = await sleep(REFILL_MS - Math.max(0, age)).then(list);

  const waiting = [...keysByStream(listings)];
  const catalogue: Contents = { streams: [], unreadable: [] };
  const readSome = async (): Promise<void> => {
    for (let next = waiting.pop(); next; next = waiting.pop()) {
      const { stream, sound } = await readWithChannels(...next);
      if (stream.buffers.length > 0) catalogue.streams.push(stream);
      if (!sound) catalogue.unreadable.push(stream.name);
    }
  };
  await Promise.all(Array.from({ length: STREAMS_AT_ONCE }, readSome)).finally(() => waiting.splice(0));
  if (listings[1]?.upToDate === false) {
    const inUse = catalogue.streams.some(({ buffers }) => buffers[0].alive);
    if (!inUse || (catalogue.unreadable.length > 0 && age < MOVING_MS)) throw new Error(NO_LEADER);
  }
  catalogue.streams.sort((a, b) => a.name.localeCompare(b.name));
  return catalogue;
}

/** The stream of this name, if there is one, without its channels. It takes a request, and one more for each buffer. */
export function readCatalogue(cluster: Cluster, name: string): Promise<StreamEntry[]> {
  const { main, spare } = bucketsOf(cluster);
  const listings: (KeyList | null)[] = [];
  const readAlso = async (bucket: Bucket): Promise<StreamEntry> => {
    listings.push(await bucket.list(entryKey(name, "*")));
    return streamOf(name, await readBuffers(keysByStream(listings).get(name) ?? new Map()));
  };
  const read = async (): Promise<StreamEntry[]> => {
    let stream = await readAlso(main);
    // As long as the main bucket takes this stream's entries, nobody has a reason to be in the spare.
    if (!stream.buffers.some(({ alive, announced }) => alive && Date.now() - announced < 2 * ANNOUNCE_MS))
      stream = await readAlso(spare);
    if (listings[0]?.upToDate === false && !stream.buffers[0]?.alive) throw new Error(NO_LEADER);
    return stream.buffers.length > 0 ? [stream] : [];
  };
  return cluster.node.watch(read());
}
