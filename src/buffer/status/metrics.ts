// The buffer's metrics for Prometheus. The alert rules and the dashboard in monitoring/ build on their names.
import type { Metric } from "../../system/metrics.js";
import { STREAM_COUNTS } from "./stream-watch.js";
import { type BufferState, statisticsOf } from "./views.js";

export function metricsOf(buffer: BufferState): Metric[] {
  const { statistics: all } = statisticsOf(buffer);
  const { history, cluster } = all;
  const { totals } = buffer.stream;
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
    ...STREAM_COUNTS.map(
      (name): Metric => [`${name}_total`, `The stream's ${name.replaceAll("_", " ")}.`, totals[name]],
    ),
    ["lacking_pulses", "Missing pulses, less those that came late or were not due after all.", all.missing_pulses],
    ["silent_channels", "Steady channels that have fallen silent or vanished.", all.silent_channels.length],
    ["bad_messages_total", "Malformed messages, which were dropped.", all.bad_messages],
    ["push_lost_messages_total", "Messages evicted before a PUSH client had them.", all.push_lost_messages],
    ["pub_subscribers", "Subscribers on the PUB port.", all.pub_subscribers],
    ["pub_skipped_messages_total", "Messages that slow subscribers skipped.", all.pub_skipped_messages],
    ["reader_overruns_total", "Times that a writer wanted messages that were no longer held.", all.reader_overruns],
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
    ["cluster_degraded", "1 while the cluster cannot be written to.", cluster && Number(cluster.trouble !== null)],
    ["cluster_lag_messages", "Messages that are not in the cluster's log yet.", cluster?.lag_messages ?? null],
    ["cluster_lag_seconds", "For how long the oldest of those has waited.", cluster?.lag_seconds ?? null],
    ["cluster_lost_messages_total", "Messages evicted before they could be published.", cluster?.lost_messages ?? null],
    ["cluster_rivals", "Buffers that have this stream's name and another source.", cluster?.rivals.length ?? null],
    ["history_bytes", "Bytes in the history.", history?.bytes ?? null],
    ["history_seconds", "The time that the history spans.", history?.seconds_held ?? null],
    ["history_dropped_total", "Messages that never reached the history.", history?.dropped ?? null],
    ["history_damaged_total", "Torn or damaged records that were found.", history?.damaged ?? null],
  ];
}
