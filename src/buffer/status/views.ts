// What the buffer shows of itself: its status and its statistics.

import * as z from "zod";
import { type BufferEntry, hasRetired, stateOfBuffer } from "../../catalogue/entries.js";
import { VERSION } from "../../system/version.js";
import type { Backlog } from "../backlog.js";
import { type Outage, outageSchema } from "../outages.js";
import type { Publisher } from "../outputs/publisher.js";
import type { ChannelWatch } from "./channel-watch.js";
import { type Readers, readerSchema, secondsBetween } from "./readers.js";
import type { Roster } from "./roster.js";
import type { SilenceWatch } from "./silence-watch.js";
import { STREAM_COUNTS, type StreamCounts, type StreamWatch } from "./stream-watch.js";
import { type Losses, troublesOf } from "./troubles.js";

export interface BufferState {
  source: string;
  sourceNames(): readonly string[];
  /** Where writers reach the buffer. */
  reach: { address: string; replay_port: number | null };
  messages: Backlog;
  /** The bound of the history, if it has one in bytes. */
  historyBytes?: number;
  stream: StreamWatch;
  channels: ChannelWatch;
  roster: Roster;
  silence: SilenceWatch;
  readers: Readers;
  losses: Losses;
  /** The messages that PUSH clients lost to the ring. */
  skipped(): number;
  overruns(): number;
  pub: { subscribers: number; skipped: number } | null;
  cluster: {
    announcer: {
      readonly whereabouts: { name: string };
      trouble: string | null;
      readonly rivals: string[];
      others: readonly BufferEntry[] | null;
      finish(): Promise<void>;
    };
    publisher: Publisher | null;
  } | null;
}

const count = z.int();
const time = z.number().describe("By the host's clock as it is now, in milliseconds since the epoch.");
const pulseId = z.number().nullable();
export const ok = { state: z.literal("ok"), status: z.enum(["receiving", "silent", "disconnected"]) };

const health = z.enum(["off", "ok", "degraded"]);

export const statusSchema = z.object({
  ...ok,
  version: z.string(),
  source: z.string(),
  history: health,
  cluster: health,
});

export const statisticsSchema = z.object({
  ...ok,
  statistics: z.object({
    version: z.string(),
    source: z.string(),
    address: z.string().describe("Where writers reach the output port."),
    replay_port: count.nullable(),
    oldest_pulse_id: pulseId,
    newest_pulse_id: pulseId,
    oldest_time: time.nullable(),
    newest_time: time.nullable(),
    time,
    messages_held: count,
    seconds_held: z.number(),
    bytes_held: count,
    buffer_length: count,
    buffer_bytes: count,
    rate: z.number(),
    rates: z.array(z.number()).describe("Messages in each of the last 300 seconds, oldest first."),
    step: count,
    clock_offset: z.number().nullable().describe("Seconds by which the source's clock is behind."),
    ...(Object.fromEntries(STREAM_COUNTS.map((name) => [name, count])) as Record<keyof StreamCounts, typeof count>),
    silent_channels: z.array(z.string()).describe("The steady channels that have fallen silent or vanished."),
    troubles: z.array(z.string()).describe("A sentence for each thing that is wrong now, or was lately."),
    bad_messages: count,
    push_lost_messages: count,
    pub_subscribers: count.nullable().describe("Null without a PUB port."),
    pub_skipped_messages: count.nullable().describe("Summed over the subscribers that were too slow."),
    reader_overruns: count.describe("How often a writer wanted messages that were no longer held."),
    readers: z.array(readerSchema),
    past_readers: z
      .array(readerSchema)
      .describe("The recent recordings that are no longer read for, the newest first."),
    holes: z
      .array(z.object({ first_pulse_id: z.number(), last_pulse_id: z.number(), cause: z.string() }))
      .describe("The newest among the pulses that are held."),
    outages: z.array(outageSchema).describe("The newest first."),
    cluster: z
      .object({
        name: z.string(),
        trouble: z.string().nullable(),
        lag_messages: count.nullable().describe("Those that are not in the cluster's log yet. Null without a log."),
        lag_seconds: z.number().nullable(),
        lost_messages: count.describe("Those that were evicted before they could be published."),
        rivals: z.array(z.string()).describe("The buffers that have this stream's name and another source."),
        twins: z
          .array(z.object({ address: z.string(), state: z.string(), degraded: z.array(z.string()).readonly() }))
          .nullable()
          .describe("The other buffers of this name and source. Null while the catalogue is out of reach."),
      })
      .nullable(),
    history: z
      .object({
        degraded: z.string().nullable(),
        bytes: count,
        dropped: count,
        damaged: count,
        oldest_pulse_id: pulseId,
        oldest_time: time.nullable(),
        seconds_held: z.number(),
      })
      .nullable(),
  }),
});

export type StatisticsView = z.output<typeof statisticsSchema>;
export type Statistics = StatisticsView["statistics"];

const LISTED_HOLES = 200;

/** The newest first, which may be one that is going on. */
export function outagesOf({ stream, messages }: BufferState): Outage[] {
  const { outages, legs } = messages.chronicle;
  const { pending } = legs.line;
  const all = outages.all(messages.now(), stream.alive, pending?.rises && stream.alive ? pending.first : undefined);
  return all.reverse().map(({ since, until, ...rest }) => ({
    since: messages.clock.wallAt(since),
    until: until && messages.clock.wallAt(until),
    ...rest,
  }));
}

export function clusterView({ cluster, messages }: BufferState): Statistics["cluster"] {
  if (!cluster) return null;
  const { announcer, publisher } = cluster;
  const lag = publisher && messages.end.seq - Math.max(publisher.cursor, messages.end.boot);
  const since = Math.max(publisher?.publishedThrough ?? 0, messages.end.boot / 1000);
  const twins = (announcer.trouble === null ? announcer.others : null)
    ?.filter((other) => !announcer.rivals.includes(other.address) && !hasRetired(other, Date.now()))
    .map((other) => ({
      address: other.address,
      state: stateOfBuffer(other),
      degraded: other.alive ? other.degraded : [],
    }));
  return {
    name: announcer.whereabouts.name,
    trouble: publisher?.trouble ?? announcer.trouble,
    lag_messages: lag,
    lag_seconds: lag && secondsBetween(since, messages.now()),
    lost_messages: publisher?.lost ?? 0,
    rivals: announcer.rivals,
    twins: twins ?? null,
  };
}

export function statusOf(buffer: BufferState): z.output<typeof statusSchema> {
  const {
    source,
    stream,
    messages: { history },
  } = buffer;
  const cluster = clusterView(buffer);
  return {
    state: "ok",
    status: stream.state,
    version: VERSION,
    source,
    history: !history ? "off" : history.status.degraded ? "degraded" : "ok",
    cluster: !cluster ? "off" : cluster.trouble || cluster.rivals.length > 0 ? "degraded" : "ok",
  };
}

export function statisticsOf(buffer: BufferState): StatisticsView {
  const { stream, messages } = buffer;
  const { ring, history, clock } = messages;
  const time = clock.wallAt(messages.now());
  const wall = (arrival?: number): number | null => (arrival === undefined ? null : clock.wallAt(arrival));
  const [outages, cluster] = [outagesOf(buffer), clusterView(buffer)];
  const statistics = {
    version: VERSION,
    source: buffer.source,
    ...buffer.reach,
    oldest_pulse_id: ring.oldest?.pulseId ?? null,
    newest_pulse_id: ring.newest?.pulseId ?? null,
    oldest_time: wall(ring.oldest?.arrival),
    newest_time: wall(ring.newest?.arrival),
    time,
    messages_held: ring.length,
    seconds_held: secondsBetween(ring.oldest?.arrival, ring.newest?.arrival),
    bytes_held: ring.bytes,
    buffer_length: ring.maxLength,
    buffer_bytes: ring.maxBytes,
    rate: stream.rate.perSecond(),
    rates: stream.rates,
    step: stream.step,
    clock_offset: stream.clockOffset,
    ...stream.counts,
    silent_channels: buffer.silence.names,
    troubles: troublesOf(buffer, { outages, cluster }).map(({ words }) => words),
    bad_messages: messages.end.malformed,
    push_lost_messages: buffer.skipped(),
    pub_subscribers: buffer.pub?.subscribers ?? null,
    pub_skipped_messages: buffer.pub?.skipped ?? null,
    reader_overruns: buffer.overruns(),
    readers: buffer.readers.connected,
    past_readers: buffer.readers.past,
    holes: stream
      .holesFrom((history?.oldest ?? ring.oldest)?.pulseId ?? 0, LISTED_HOLES)
      .map(({ first, last, cause }) => ({ first_pulse_id: first, last_pulse_id: last, cause })),
    outages,
    cluster,
    history: history && {
      ...history.status,
      oldest_pulse_id: history.oldest?.pulseId ?? null,
      oldest_time: wall(history.oldest?.arrival),
      seconds_held: secondsBetween(history.oldest?.arrival, history.newest?.arrival),
    },
  };
  return { state: "ok", status: stream.state, statistics };
}
