// What a file of streams comes to: for each buffer, its place and its flags. It is the same on every host.
//
// A flag is taken from the stream, else from its host, else from the defaults. What several buffers of a host get from
// one line is shared out among them: a folder has a subfolder for each, a REST port counts up, and bytes are divided.
import { dirname, join, resolve } from "node:path";
import { nearestAmong } from "../../request/nearest.js";
import { UserError } from "../../system/errors.js";
import { formatBytes } from "../../system/format.js";
import { plainly } from "../../system/typed.js";
import { size, unbracket } from "../../system/units.js";
import { type Address, address, addressList, endpointsOf, isStreamName } from "../../transport/address.js";
import { defaultReplayPort } from "../../transport/replay-port.js";
import type { BufferFlags } from "../buffer-flags.js";
import { type Item, keysOf, readDocument } from "./document.js";
import { FLAG_NAMES, flagsOf, readItem, type Setting, type Settings, settingsOf } from "./settings.js";

export interface PlannedBuffer {
  name: string;
  source: Address;
  address: { url: string; host: string; port: number };
  /** Its item in `at`. */
  item: Item;
  replayPort: number | null;
  /** `buffer_bytes` is left open on a host whose memory is not given. */
  flags: BufferFlags;
  /** Where those flags stand that the file has. */
  settings: Settings;
}

export interface Host {
  buffers: PlannedBuffer[];
  memory?: Setting<number>;
  disk?: Setting<number>;
}

export interface StreamsFile {
  path: string;
  /** In the file's order. */
  streams: Map<string, PlannedBuffer[]>;
  hosts: Map<string, Host>;
}

const HOST_KEYS = ["memory", "disk", ...FLAG_NAMES] as const;
const STREAM_KEYS = ["source", "at", ...FLAG_NAMES] as const;
const HISTORY_FLAGS = ["history", "history_bytes", "history_age"] as const;

export const hostKey = (host: string): string =>
  /^(localhost|::1)$/i.test(unbracket(host)) ? "127.0.0.1" : unbracket(host).toLowerCase();

/** A host without a port takes the stream's `output_port`. */
function placesOf(item: Item, outputPort: (host: string) => number): PlannedBuffer["address"][] {
  const withPort = (text: string): string =>
    /:\s*\d+[\s/]*$|^\s*$/.test(text) ? text : `${text}:${outputPort(plainly(text).replace(/^tcp:\/\//i, ""))}`;
  const listed = readItem(item, addressList, item.text().split(",").map(withPort).join(","));
  return listed.flatMap((each) => {
    const places = endpointsOf(each).flatMap(({ url, tcp }) => (tcp ? { url, ...tcp } : []));
    if (places.length === 0) throw item.refusal(`bad at ${JSON.stringify(item.text())}: expected host:port`);
    return places;
  });
}

/** `inherited` gives the items of the defaults and of a host. */
function planStream(stream: Item, inherited: (host: string) => Map<string, Item>, folder: string): PlannedBuffer[] {
  const name = stream.key;
  if (!isStreamName(name)) throw stream.refusal("a stream's name has letters, digits, _ and - only");
  const own = keysOf(stream.entries(), STREAM_KEYS);
  const [source, at] = [own.get("source"), own.get("at")?.items() ?? []];
  if (!source) throw stream.refusal(`${name} needs a source, as in source: tcp://ioc:9999`);
  if (at.length === 0) throw stream.refusal(`${name} needs a place for its buffer, as in at: daq1:8082`);
  const settingsOn = (host: string): Settings => settingsOf(new Map([...inherited(host), ...own]), folder, name);
  return at.flatMap((item) =>
    placesOf(item, (host) => flagsOf(settingsOn(host)).output_port).map((place) => {
      const settings = settingsOn(place.host);
      if (settings.history && settings.history.value === undefined) {
        for (const flag of HISTORY_FLAGS.slice(1)) if (!own.has(flag)) delete settings[flag];
      }
      const flags = { ...flagsOf(settings), output_port: place.port };
      if (own.has("output_port") && settings.output_port?.value !== place.port)
        throw item.refusal(`at has the port ${place.port}, and output_port has another`);
      if (flags.cluster && flags.cluster.name !== name && !own.has("cluster"))
        throw (settings.cluster as Setting).item.refusal("leave the name out here, so that each stream has its own");
      if (flags.history && !own.has("history")) flags.history = join(flags.history, name);
      const replayPort = flags.no_replay ? null : (flags.replay_port ?? defaultReplayPort(place.port));
      return { name, source: readItem(source, address), address: place, item, replayPort, flags, settings };
    }),
  );
}

/** What is left of the whole, after the buffers that have a bound of their own, goes to the others in equal shares. */
function shareBytes(
  buffers: readonly PlannedBuffer[],
  flag: "buffer_bytes" | "history_bytes",
  { value, item }: Setting<number>,
): void {
  const open = buffers.filter(({ flags }) => flags[flag] === undefined);
  const taken = buffers.reduce((sum, { flags }) => sum + (flags[flag] ?? 0), 0);
  if (taken + open.length > value) {
    const rest = taken > value ? "is more than" : `leaves nothing for ${open[0].name} of`;
    throw item.refusal(
      `${flag} adds up to ${formatBytes(taken)} on ${buffers[0].address.host}, which ${rest} its ${item.key} of ${formatBytes(value)}`,
    );
  }
  for (const { flags } of open) flags[flag] = Math.floor((value - taken) / open.length);
}

/** Each twin's folder bears its address, since hosts may share a file system. */
function placeHistories({ buffers, disk }: Host, home: string): void {
  for (const { name, address, flags, settings } of buffers) {
    if (!settings.history && (disk || flags.history_bytes || flags.history_age)) flags.history = join(home, name);
    flags.history &&= join(flags.history, `${address.host.toLowerCase()}-${address.port}`);
  }
  if (disk)
    shareBytes(
      buffers.filter(({ flags }) => flags.history),
      "history_bytes",
      disk,
    );
}

function countUpRestPorts(buffers: readonly PlannedBuffer[]): void {
  const users = new Map<Item | undefined, number>();
  for (const { flags, settings } of buffers) {
    const item = settings.rest_port?.item;
    const before = users.get(item) ?? 0;
    users.set(item, before + 1);
    if (!item || flags.rest_port === undefined) continue;
    flags.rest_port += before;
    if (flags.rest_port > 65535) throw item.refusal("rest_port counts up for each buffer of a host, beyond 65535");
  }
}

function checkPorts(buffers: readonly PlannedBuffer[]): void {
  const taken = new Map<number, string>();
  for (const { name, address, item, replayPort, flags, settings } of buffers) {
    const ports = [
      ["output", address.port, item],
      ["replay", replayPort, settings.replay_port?.item ?? item],
      ["PUB", flags.pub_port, settings.pub_port?.item ?? item],
      ["REST", flags.rest_port, settings.rest_port?.item ?? item],
    ] as const;
    for (const [kind, port, where] of ports) {
      if (!port) continue;
      const use = `the ${kind} port of ${name}`;
      if (taken.has(port)) throw where.refusal(`${port} on ${address.host} is ${use}, and also ${taken.get(port)}`);
      taken.set(port, `${use} (line ${where.line})`);
    }
  }
}

/** A host's `memory: 64` is meant in another unit than bytes. */
function hostBytes(item: Item): number {
  const bytes = readItem(item, size);
  if (bytes < 2 ** 20 && !/[a-z]\s*$/i.test(item.text()))
    throw item.refusal(`${item.key} needs a unit, as in ${item.text()}G`);
  return bytes;
}

/** Twins may share a PUSH source, as they are read together. Two streams would each get a part of its messages. */
function checkSources(buffers: readonly PlannedBuffer[]): void {
  const pulled = new Map<string, string>();
  for (const { name, source, address, item, replayPort, flags } of buffers) {
    const { url, tcp } = source;
    const own = hostKey(address.host);
    const host = !tcp || hostKey(tcp.host) === "127.0.0.1" ? own : hostKey(tcp.host);
    if (tcp && host === own && [address.port, replayPort, flags.pub_port, flags.rest_port].includes(tcp.port))
      throw item.refusal(`the source of ${name}, ${url}, is a port of its own buffer`);
    if (flags.mode !== "pull") continue;
    const key = `${host} ${tcp?.port ?? url}`;
    const other = pulled.get(key) ?? name;
    if (other !== name)
      throw item.refusal(`${name} and ${other} both pull from ${url}, so each would get only a part of its messages`);
    pulled.set(key, name);
  }
}

/** Throws a `UserError` that names the line of the first fault. */
export async function readStreamsFile(path: string): Promise<StreamsFile> {
  const root = await readDocument(path, "the file of streams");
  const folder = dirname(resolve(path));
  // As in other programs' files, a key that begins with x- only holds what aliases refer to.
  const sections = keysOf(
    root.entries().filter(({ key }) => !key.startsWith("x-")),
    ["defaults", "hosts", "streams"],
  );
  const defaults = keysOf(sections.get("defaults")?.entries() ?? [], HOST_KEYS);
  const hostItems = sections.get("hosts")?.entries() ?? [];
  const ofHosts = new Map(hostItems.map((host) => [hostKey(host.key), keysOf(host.entries(), HOST_KEYS)]));
  const inherited = (host: string): Map<string, Item> => new Map([...defaults, ...(ofHosts.get(hostKey(host)) ?? [])]);
  // A value that every stream overrides is checked too.
  for (const items of [defaults, ...ofHosts.values()]) settingsOf(items, folder, "name");
  const listed = sections.get("streams")?.entries() ?? [];
  if (listed.length === 0) throw (sections.get("streams") ?? root).refusal("the file has no streams");
  const streams = new Map(listed.map((stream) => [stream.key, planStream(stream, inherited, folder)]));

  const hosts = new Map<string, Host>();
  for (const buffer of [...streams.values()].flat()) {
    const key = hostKey(buffer.address.host);
    const [memory, disk] = [inherited(key).get("memory"), inherited(key).get("disk")].map(
      (item) => item && { item, value: hostBytes(item) },
    );
    hosts.set(key, { buffers: [...(hosts.get(key)?.buffers ?? []), buffer], memory, disk });
  }
  for (const [at, item] of hostItems.entries()) {
    const [nearest] = nearestAmong([...hosts.keys()])(item.key);
    if (!hosts.has(hostKey(item.key))) throw item.refusal(`no stream is at ${item.key}; did you mean ${nearest}?`);
    if (hostItems.findIndex(({ key }) => hostKey(key) === hostKey(item.key)) < at)
      throw item.refusal(`the host ${item.key} is listed twice`);
  }
  for (const host of hosts.values()) {
    countUpRestPorts(host.buffers);
    checkPorts(host.buffers);
    if (host.memory) shareBytes(host.buffers, "buffer_bytes", host.memory);
    // The systemd unit names the one folder that it may write to.
    placeHistories(host, process.env.SF_BSREAD_HISTORY || join(folder, "history"));
  }
  checkSources([...streams.values()].flat());
  return { path, streams, hosts };
}

export function buffersOf({ path, streams }: StreamsFile, name: string): PlannedBuffer[] {
  const buffers = streams.get(name);
  if (buffers) return buffers;
  const nearest = nearestAmong([...streams.keys()])(name).join(", ");
  throw new UserError(`${path} has no stream ${JSON.stringify(name)}; the nearest names are ${nearest}`, 2);
}
