// sf_bsread streams: what a cluster's catalogue has.
import {
  type BufferEntry,
  describeUnreadable,
  readCatalogue,
  readWholeCatalogue,
  type StreamEntry,
} from "../cluster/catalogue.js";
import { type Cluster, patiently, sharedCluster } from "../cluster/connect.js";
import { forgetAllBut } from "../cluster/forget.js";
import { ClusterLog, logsOf } from "../cluster/log.js";
import { ChannelFilter } from "../request/channel-filter.js";
import { argument, optional, parseCommand, several, text, toggle, usageError } from "../system/command.js";
import { messageOf, UserError } from "../system/errors.js";
import { formatSpan } from "../system/format.js";
import { printable } from "../system/printable.js";
import { localIso } from "../system/times.js";
import { clusterAddress } from "../transport/address.js";
import { jsonText, table } from "./terminal.js";

const usage = {
  name: "sf_bsread streams",
  summary: "Lists the streams of a cluster, or the channels that match a pattern. Exits 1 if none does.",
  example: "sf_bsread streams nats://nats1:4222+nats2:4222 'SARFE10*'",
  arguments: {
    cluster: argument(clusterAddress, "the servers, as nats://a:4222+b:4222"),
    pattern: { ...several("glob", text, "names or globs of channels"), absent: true },
  },
  flags: {
    json: toggle("print everything as JSON"),
    forget: optional(
      "name",
      text.regex(/^[\w-]+$/, "expected a stream's name"),
      "remove this stream's entries and delete its logs",
    ),
    only_dead: toggle("with --forget: keep what belongs to the stream's living buffers"),
  },
};

/** The oldest pulse that can be had, from any living buffer or from a log. */
async function reachOf(
  cluster: Cluster,
  { name, buffers }: StreamEntry,
): Promise<Pick<BufferEntry, "oldest_pulse_id" | "oldest_time">> {
  const logs = await Promise.all((await logsOf(cluster, name)).map((id) => new ClusterLog(cluster, name, id).reach()));
  const held = [
    ...buffers.filter(({ alive }) => alive),
    ...[...logs, null].map((log) => ({
      oldest_pulse_id: log?.oldest.pulseId ?? null,
      oldest_time: log?.oldest.time ?? null,
    })),
  ];
  const [{ oldest_pulse_id, oldest_time }] = held.sort(
    (a, b) => (a.oldest_time ?? Date.now()) - (b.oldest_time ?? Date.now()),
  );
  return { oldest_pulse_id, oldest_time };
}

function stateOf({ buffers }: StreamEntry): string {
  const states = buffers.map(({ alive, state }) => (alive || state === "stopped" ? state : "dead"));
  return (
    ["receiving", "silent", "disconnected"].find((state) => states.includes(state as BufferEntry["state"])) ?? states[0]
  );
}

async function listStreams(cluster: Cluster, streams: StreamEntry[], json: boolean): Promise<string> {
  const listed = await Promise.all(
    streams.map(async (stream) => {
      const { name, buffers, channels, rivals } = stream;
      const rate = Math.max(0, ...buffers.map((buffer) => (buffer.alive ? buffer.rate : 0)));
      const reach = await reachOf(cluster, stream).catch(() => ({ oldest_pulse_id: null, oldest_time: null }));
      return {
        name,
        state: stateOf(stream),
        rate,
        channels: channels.length,
        ...reach,
        last_outage: buffers[0].last_outage,
        rivals,
        buffers,
      };
    }),
  );
  if (json) return jsonText(listed);
  const rows = listed.map(({ name, state, rate, channels, oldest_time, last_outage: outage, rivals, buffers }) => [
    name,
    rivals.length > 0 ? `${state}, different sources` : state,
    `${Math.round(rate)} Hz`,
    String(channels),
    oldest_time === null ? "-" : formatSpan(Date.now() - oldest_time),
    outage
      ? `${localIso(outage.since).slice(0, 19)}, ${outage.until ? formatSpan(outage.until - outage.since) : "going on"} (${outage.cause})`
      : "none",
    buffers.map(({ address, alive }) => `${address}${alive ? "" : " (down)"}`).join(", "),
  ]);
  return table([["stream", "state", "rate", "channels", "reach", "last outage", "buffers"], ...rows]).join("\n");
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
  const { cluster: address, pattern, json, forget: retired, only_dead } = parseCommand(usage, argv);
  if (only_dead && !retired) throw usageError("--only_dead needs --forget");
  if (retired && (pattern.length > 0 || json || (address.name ?? retired) !== retired))
    throw usageError("--forget takes no pattern, no --json and no other stream's address");
  const connect = sharedCluster(address.servers);
  const failTo =
    (what: string) =>
    (error: unknown): never => {
      throw new UserError(`cannot ${what} at ${address.url}: ${messageOf(error)}`);
    };
  if (retired) {
    console.log(printable(await forget(connect, retired, only_dead).catch(failTo(`forget ${retired}`))));
    return 0;
  }
  const catalogue = await patiently(connect, readWholeCatalogue).catch(failTo("read the catalogue"));
  if (catalogue.unreadable.length > 0) console.error(printable(describeUnreadable(catalogue.unreadable)));
  const streams = catalogue.streams.filter(({ name }) => name === (address.name ?? name));
  if (pattern.length === 0) {
    console.log(await listStreams(await connect(), streams, json));
    return 0;
  }
  const filter = new ChannelFilter(pattern);
  const all = streams.flatMap((stream) =>
    stream.channels.map((name) => ({ name, stream: stream.name, state: stateOf(stream) })),
  );
  const matching = filter.select(all).filter((channel) => channel !== null);
  for (const hint of filter.hints()) console.error(printable(hint.replace("--channels ", "")));
  console.log(
    json ? jsonText(matching) : table([["channel", "stream", "state"], ...matching.map(Object.values)]).join("\n"),
  );
  return matching.length > 0 ? 0 : 1;
}
