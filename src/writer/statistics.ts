// The writer's figures, for /statistics and /metrics.
import * as z from "zod";
import { TRANSPORTS } from "../feeds/feed.js";
import { COUNTS, type Counts, noCounts, sumCounts } from "../sf-file/report.js";
import type { Metric } from "../system/metrics.js";
import { VERSION } from "../system/version.js";
import { askedOf } from "./options.js";
import { STATUSES, type Writer } from "./writer.js";

const count = z.int();
const progress = {
  transport: z.enum([...TRANSPORTS, "mixed"]),
  last_pulse_id: z.number().describe("Of the last message received; -1 before the first."),
  last_timestamp: z.number().nullable(),
  messages_written: count,
  bytes_written: count.describe("The size of those messages as they came, without their data headers."),
  rate: z.number().describe("Messages written a second."),
  ...(Object.fromEntries(COUNTS.map((name) => [name, count])) as Record<keyof Counts, typeof count>),
};

export const statisticsSchema = z.object({
  version: z.string(),
  output_file: z.string(),
  closed_file: z.string().nullable().describe("The file that was last closed. Null until one is."),
  complete: z.literal([0, 1]).nullable().describe("That file's verdict."),
  reason: z.string().nullable().describe("Why it is incomplete."),
  start_pulse_id: count.nullable(),
  stop_pulse_id: count.nullable(),
  start_timestamp: z.number().nullable(),
  stop_timestamp: z.number().nullable(),
  ...progress,
  messages_flushed: count.describe("Those that would survive a kill."),
  queue_depth: count.describe("Messages on their way to the file."),
  queue_bytes: count,
  unmatched_patterns: z.array(z.string()),
  streams: z.array(z.object({ address: z.string(), finished: z.boolean(), ...progress })),
});

export type Statistics = z.output<typeof statisticsSchema>;

/** Until its start, a writer that asks a catalogue for its streams has none. */
const NO_STREAM = { transport: "log", last_pulse_id: -1, last_timestamp: null } as const;

export function statisticsOf(writer: Writer): Statistics {
  const acquisition = writer.earlyStop ? null : writer.latest;
  const reports = acquisition?.output.reports();
  const streams = (acquisition?.setup.sources ?? writer.sources.current).map((source, stream) => {
    const reader = acquisition?.readers[stream];
    return {
      address: source.address.url,
      finished: reader?.bracket.done ?? false,
      transport: (reader ?? source).transport,
      last_pulse_id: reader?.lastPulseId ?? -1,
      last_timestamp: reader?.lastTimestamp ?? null,
      messages_written: reader?.bracket.rows ?? 0,
      bytes_written: reader?.bytes ?? 0,
      rate: reader?.rate.perSecond() ?? 0,
      ...(reports ? sumCounts([reports[stream]]) : noCounts()),
    };
  });
  const total = (key: "messages_written" | "bytes_written" | "rate"): number =>
    streams.reduce((sum, stream) => sum + stream[key], 0);
  const newest = streams.toSorted((a, b) => b.last_pulse_id - a.last_pulse_id)[0] ?? NO_STREAM;
  const asked = askedOf(writer.options, acquisition?.setup.start ?? null, acquisition?.stop ?? writer.earlyStop);
  return {
    version: VERSION,
    output_file: writer.outputFile,
    closed_file: writer.closed?.file ?? null,
    complete: writer.closed?.outcome.complete ?? null,
    reason: writer.closed?.outcome.reason ?? null,
    start_pulse_id: asked.start_pulse_id ?? null,
    stop_pulse_id: asked.stop_pulse_id ?? null,
    start_timestamp: asked.start_timestamp ?? null,
    stop_timestamp: asked.stop_timestamp ?? null,
    transport: streams.every(({ transport }) => transport === newest.transport) ? newest.transport : "mixed",
    last_pulse_id: newest.last_pulse_id,
    last_timestamp: newest.last_timestamp,
    messages_written: total("messages_written"),
    bytes_written: total("bytes_written"),
    rate: total("rate"),
    ...sumCounts(streams),
    messages_flushed: acquisition?.output.flushedRows ?? 0,
    queue_depth: writer.queue?.depth ?? 0,
    queue_bytes: writer.queue?.bytes ?? 0,
    unmatched_patterns: acquisition?.filter.unmatched ?? [],
    streams,
  };
}

export function metricsOf(writer: Writer): Metric[] {
  const { streams, queue_depth, queue_bytes } = statisticsOf(writer);
  const each = (key: keyof Counts | "messages_written" | "bytes_written" | "rate" | "last_pulse_id"): Metric[2] =>
    streams.map((stream) => ({ labels: { stream: stream.address }, value: stream[key] }));
  // Gauges all: a late stop takes rows back, and each acquisition starts from zero.
  return [
    [
      "status",
      "1 for the present status.",
      STATUSES.map((status) => ({ labels: { status }, value: Number(status === writer.status) })),
    ],
    ["messages_written", "Rows of this acquisition.", each("messages_written")],
    ["bytes_written", "Bytes of the messages of this acquisition.", each("bytes_written")],
    ["rate_hertz", "Messages written a second.", each("rate")],
    ["last_pulse_id", "The pulse id last received.", each("last_pulse_id")],
    ["queue_depth", "Messages on their way to the file.", queue_depth],
    ["queue_bytes", "Bytes on their way to the file.", queue_bytes],
    ...COUNTS.map((name): Metric => [name, `The ${name.replaceAll("_", " ")} of this acquisition.`, each(name)]),
  ];
}
