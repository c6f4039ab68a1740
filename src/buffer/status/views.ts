// What the buffer shows of itself: the replies of its routes, and its metrics.
import * as z from "zod";
import type { Metric } from "../../system/metrics.js";
import type { BufferLog } from "../buffer-log.js";
import type { ReaderState } from "../entry.js";
import type { ChannelWatch } from "./channel-watch.js";
import { STREAM_COUNTS, type StreamCounts, type StreamWatch } from "./stream-watch.js";

export interface BufferState {
  source: string;
  messages: BufferLog;
  stream: StreamWatch;
  channels: ChannelWatch;
  readers(): ReaderState[];
  /** The messages that PUSH clients lost to the ring. */
  skipped(): number;
}

const count = z.int();
const pulseId = z.number().nullable();
const ok = { state: z.literal("ok"), status: z.enum(["receiving", "silent", "disconnected"]) };

export const statusSchema = z.object({ ...ok, source: z.string(), history: z.enum(["off", "ok", "degraded"]) });

export const statisticsSchema = z.object({
  ...ok,
  statistics: z.object({
    source: z.string(),
    oldest_pulse_id: pulseId,
    newest_pulse_id: pulseId,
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
    bad_messages: count,
    push_lost_messages: count,
    readers: z.array(
      z.object({
        name: z.string(),
        pulse_id: pulseId,
        lag_messages: count.nullable(),
        lag_seconds: z.number().nullable(),
      }),
    ),
    history: z
      .object({
        degraded: z.string().nullable(),
        bytes: count,
        dropped: count,
        damaged: count,
        oldest_pulse_id: pulseId,
        seconds_held: z.number(),
      })
      .nullable(),
  }),
});

export const channelsSchema = z.object({
  ...ok,
  channels: z.array(
    z.object({
      name: z.string(),
      type: z.string(),
      shape: z.array(count).describe("Slowest dimension first."),
      compression: z.string(),
      rate: z.number(),
      last_seen: z.number().nullable().describe("When it last had a value, in seconds since the epoch."),
      silent: z.boolean().describe("Whether it has had no value for five seconds."),
    }),
  ),
});

export type StatisticsView = z.output<typeof statisticsSchema>;
export type ChannelsView = z.output<typeof channelsSchema>;

const SILENT_MS = 5000;
const secondsBetween = (from?: number, to?: number): number =>
  from === undefined || to === undefined ? 0 : Math.round(to - from) / 1000;

export function statusOf({ source, stream, messages: { history } }: BufferState): z.output<typeof statusSchema> {
  return {
    state: "ok",
    status: stream.state,
    source,
    history: !history ? "off" : history.status.degraded ? "degraded" : "ok",
  };
}

function readerView(
  { name, cursor, pulseId }: ReaderState,
  messages: BufferLog,
): StatisticsView["statistics"]["readers"][number] {
  const { end, ring } = messages;
  // Seqs leap between boots, so a reader in an earlier one is at least this far behind.
  const lag = cursor === null ? null : end.seq - Math.max(cursor, end.boot);
  const next = cursor === null ? undefined : ring.from(cursor);
  return {
    name,
    pulse_id: pulseId,
    lag_messages: lag,
    lag_seconds: lag === null ? null : secondsBetween(next?.arrival, ring.newest?.arrival),
  };
}

export function statisticsOf(buffer: BufferState): StatisticsView {
  const { stream, messages } = buffer;
  const { ring, history } = messages;
  const statistics = {
    source: buffer.source,
    oldest_pulse_id: ring.oldest?.pulseId ?? null,
    newest_pulse_id: ring.newest?.pulseId ?? null,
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
    bad_messages: messages.end.malformed,
    push_lost_messages: buffer.skipped(),
    readers: buffer.readers().map((reader) => readerView(reader, messages)),
    history: history && {
      ...history.status,
      oldest_pulse_id: history.oldest?.pulseId ?? null,
      seconds_held: secondsBetween(history.oldest?.arrival, history.newest?.arrival),
    },
  };
  return { state: "ok", status: stream.state, statistics };
}

export function channelsOf({ stream, channels }: BufferState): ChannelsView {
  const list = [...channels.states].map(([name, { channel, rate, seenAt }]) => ({
    name,
    type: channel.fault ? "unreadable" : channel.type,
    shape: channel.shape,
    compression: channel.compression,
    rate,
    last_seen: seenAt && seenAt / 1000,
    silent: seenAt === null || Date.now() - seenAt > SILENT_MS,
  }));
  return { state: "ok", status: stream.state, channels: list.sort((a, b) => Number(b.silent) - Number(a.silent)) };
}

export function metricsOf(buffer: BufferState): Metric[] {
  const { statistics: all } = statisticsOf(buffer);
  const { history } = all;
  // Two readers may give the same name. Their lags must not be added up.
  const lags = new Map<string, number>();
  for (const { name, lag_messages } of all.readers) lags.set(name, Math.max(lags.get(name) ?? 0, lag_messages ?? 0));
  return [
    ["source_alive", "1 while messages are coming.", Number(buffer.stream.alive)],
    ["rate_hertz", "Messages received a second.", all.rate],
    ["newest_pulse_id", "The pulse id last received.", all.newest_pulse_id],
    ["held_messages", "Messages in the ring.", all.messages_held],
    ["held_bytes", "Bytes in the ring.", all.bytes_held],
    ["held_seconds", "The time that the ring spans.", all.seconds_held],
    ...STREAM_COUNTS.map((name): Metric => [`${name}_total`, `The stream's ${name.replaceAll("_", " ")}.`, all[name]]),
    ["bad_messages_total", "Malformed messages, which were dropped.", all.bad_messages],
    ["push_lost_messages_total", "Messages evicted before a PUSH client had them.", all.push_lost_messages],
    [
      "reader_lag_messages",
      "Messages that a reader has yet to be sent.",
      [...lags].map(([reader, value]) => ({ labels: { reader }, value })),
    ],
    [
      "history_degraded",
      "1 while messages are not all reaching the history.",
      history && Number(history.degraded !== null),
    ],
    ["history_bytes", "Bytes in the history.", history?.bytes ?? null],
    ["history_seconds", "The time that the history spans.", history?.seconds_held ?? null],
    ["history_dropped_total", "Messages that never reached the history.", history?.dropped ?? null],
    ["history_damaged_total", "Torn or damaged records that were found.", history?.damaged ?? null],
  ];
}
