// sf_bsread streams: what a catalogue has.
import type { Catalogue } from "../catalogue/catalogue.js";
import { type BufferEntry, problemsOf, type StreamEntry, stateOf, stateOfBuffer } from "../catalogue/entries.js";
import { FileCatalogue } from "../catalogue/file/catalogue.js";
import { buffersOf } from "../catalogue/file/plan.js";
import { checkLocalHosts } from "../catalogue/file/this-host.js";
import { NatsCatalogue } from "../catalogue/nats/catalogue.js";
import { forgetAllBut } from "../catalogue/nats/forget.js";
import { readCatalogue } from "../catalogue/nats/read.js";
import { catalogueAt } from "../catalogue/open.js";
import { summaryOf } from "../catalogue/summary.js";
import { type Cluster, patiently } from "../cluster/connect.js";
import { ChannelFilter } from "../request/channel-filter.js";
import { argument, optional, parseCommand, several, text, toggle, usageError } from "../system/command.js";
import { messageOf, UserError } from "../system/errors.js";
import { formatBytes, formatSpan } from "../system/format.js";
import { printable } from "../system/printable.js";
import { localIso } from "../system/times.js";
import { catalogueAddress } from "../transport/address.js";
import { jsonText, table } from "./terminal.js";

const usage = {
  name: "sf_bsread streams",
  summary: "Lists the streams of a file or a cluster, or the channels that match a pattern. Exits 1 if none does.",
  example: "sf_bsread streams streams.yaml 'SARFE10*'",
  arguments: {
    catalogue: argument(catalogueAddress, "the file of streams, or a cluster's servers, as nats://a:4222+b:4222"),
    pattern: { ...several("glob", text, "names or globs of channels"), absent: true },
  },
  flags: {
    json: toggle("print everything as JSON"),
    check: toggle("exit 1 if a buffer is dead, silent or degraded"),
    forget: optional(
      "name",
      text.regex(/^[\w-]+$/, "expected a stream's name"),
      "remove this stream's entries and delete its logs",
    ),
    only_dead: toggle("with --forget: keep what belongs to the stream's living buffers"),
  },
};

const HEADINGS = [
  "stream",
  "state",
  "rate",
  "channels",
  "reach",
  "last outage",
  "buffers",
  "version",
  "memory",
  "disk",
];

const useText = (use: BufferEntry["memory"]): string =>
  use ? `${formatBytes(use.bytes)}${use.limit === null ? "" : ` of ${formatBytes(use.limit)}`}` : "-";

function bufferCells(buffer: BufferEntry): string[] {
  const { address, alive, degraded, software_version, memory, disk } = buffer;
  const state = stateOfBuffer(buffer);
  const remark = !alive ? "down" : state !== "receiving" ? state : degraded.length > 0 ? "degraded" : "";
  return [
    `${address}${remark && ` (${remark})`}`,
    software_version ?? "-",
    useText(alive ? memory : null),
    useText(disk),
  ];
}

/** A stream has a row for each of its buffers. */
async function listStreams(catalogue: Catalogue, streams: StreamEntry[], json: boolean): Promise<string> {
  const listed = await Promise.all(
    streams.map(async (stream) => summaryOf(stream, await catalogue.reachOfLogs(stream.name).catch(() => []))),
  );
  if (json) return jsonText(listed);
  const rows = listed.flatMap(({ name, state, rate, channels, oldest_time, last_outage: outage, rivals, buffers }) => {
    const cells = [
      name,
      rivals.length > 0 ? `${state}, different sources` : state,
      rate === null ? "-" : `${Math.round(rate)} Hz`,
      String(channels),
      oldest_time === null ? "-" : formatSpan(Date.now() - oldest_time),
      outage
        ? `${localIso(outage.since).slice(0, 19)}, ${outage.until ? formatSpan(outage.until - outage.since) : "going on"} (${outage.cause})`
        : "none",
    ];
    return buffers.map((buffer, at) => [...cells.map((cell) => (at === 0 ? cell : "")), ...bufferCells(buffer)]);
  });
  return table([HEADINGS, ...rows]).join("\n");
}

/** Returns whether any channel matches. */
function showChannels(streams: StreamEntry[], patterns: string[], json: boolean): boolean {
  const filter = new ChannelFilter(patterns);
  const all = streams.flatMap((stream) => {
    const state = stateOf(stream);
    return stream.channels.map((name) => ({ name, stream: stream.name, state }));
  });
  const matching = filter.select(all).filter((channel) => channel !== null);
  for (const hint of filter.hints(false)) console.error(printable(hint));
  console.log(
    json ? jsonText(matching) : table([["channel", "stream", "state"], ...matching.map(Object.values)]).join("\n"),
  );
  return matching.length > 0;
}

async function forget(connect: () => Promise<Cluster>, name: string, onlyDead: boolean): Promise<string> {
  const [stream] = await patiently(connect, (cluster) => readCatalogue(cluster, name));
  const buffers = stream?.buffers ?? [];
  const living = buffers.filter(({ alive }) => alive);
  const addresses = (some: BufferEntry[]): string => some.map(({ address }) => address).join(", ");
  if (living.length > 0 && !onlyDead)
    throw new UserError(`it is alive at ${addresses(living)}; stop it there first, or add --only_dead`);
  const found = await patiently(connect, (cluster) => forgetAllBut(cluster, name, living));
  if (!found && !stream) throw new UserError("there is no such stream");
  const gone = addresses(buffers.filter(({ alive }) => !alive));
  if (gone) return `Forgot ${name} at ${gone}.`;
  return found ? `Deleted what earlier buffers had left of ${name}.` : `All buffers of ${name} are alive.`;
}

export async function run(argv: string[]): Promise<number> {
  const { catalogue: address, pattern, json, check, forget: retired, only_dead } = parseCommand(usage, argv);
  if (only_dead && !retired) throw usageError("--only_dead needs --forget");
  if (retired && (pattern.length > 0 || json || check || (address.name ?? retired) !== retired))
    throw usageError("--forget takes no pattern, no --json, no --check and no other stream's address");
  const catalogue = catalogueAt(address);
  const failTo =
    (what: string) =>
    (error: unknown): never => {
      throw new UserError(`cannot ${what} at ${address.url}: ${messageOf(error)}`);
    };
  if (retired) {
    if (!(catalogue instanceof NatsCatalogue))
      throw usageError("--forget is for a cluster; take the stream out of the file");
    console.log(printable(await forget(catalogue.connect, retired, only_dead).catch(failTo(`forget ${retired}`))));
    return 0;
  }
  if (catalogue instanceof FileCatalogue) {
    const file = await catalogue.file();
    if (address.name) buffersOf(file, address.name);
    await checkLocalHosts(file);
  }

  const listing = await catalogue.list(true).catch(failTo("read the catalogue"));
  const isAsked = (name: string): boolean => name === (address.name ?? name);
  const streams = listing.streams.filter(({ name }) => isAsked(name));
  if (pattern.length === 0) console.log(await listStreams(catalogue, streams, json));
  const found = pattern.length === 0 || showChannels(streams, pattern, json);
  const unknown = listing.unknown.some(isAsked) ? listing.warnings : [];
  const problems = check ? streams.flatMap((stream) => problemsOf(stream, Date.now())) : [];
  if (check && streams.length === 0) problems.push(`There is no stream at ${address.url}.`);
  for (const line of new Set([...problems, ...unknown])) console.error(printable(line));
  return found && !(check && problems.length + unknown.length > 0) ? 0 : 1;
}
