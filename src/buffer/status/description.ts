// What the buffer tells a catalogue of itself.
import { hashOfChannels } from "../../catalogue/entries.js";
import { VERSION } from "../../system/version.js";
import type { Condition, Description } from "../../transport/description.js";
import type { BufferOptions } from "../options.js";
import { troublesOf } from "./troubles.js";
import { type BufferState, clusterView, outagesOf } from "./views.js";

const MOST_SILENT = 200;

/** If it is `announcing` itself, whoever reads this knows that the announcing works. */
export function conditionOf(buffer: BufferState, channels: readonly string[], announcing = false): Condition {
  const { stream, messages } = buffer;
  const { ring, history, clock } = messages;
  const oldest = history?.oldest ?? ring.oldest;
  const [outages, cluster] = [outagesOf(buffer), clusterView(buffer)];
  if (cluster && announcing) cluster.trouble = buffer.cluster?.publisher?.trouble ?? null;
  const troubles = troublesOf(buffer, { outages, cluster });
  return {
    state: stream.state,
    rate: stream.rate.perSecond(),
    oldest_pulse_id: oldest?.pulseId ?? null,
    newest_pulse_id: ring.newest?.pulseId ?? null,
    oldest_time: oldest?.arrival === undefined ? null : clock.wallAt(oldest.arrival),
    last_outage: outages[0] ?? null,
    source_names: buffer.sourceNames(),
    software_version: VERSION,
    memory: { bytes: ring.bytes, limit: ring.maxBytes },
    disk: history && { bytes: history.status.bytes, limit: buffer.historyBytes ?? null },
    degraded: troubles.flatMap(({ degraded }) => degraded ?? []),
    warnings: troubles.flatMap(({ words, degraded }) => (degraded ? [] : words)),
    silent_channels: buffer.silence.names.slice(0, MOST_SILENT),
    channels_hash: hashOfChannels(channels),
    channels_partial: buffer.roster.partial,
  };
}

/** Whoever asks has the channels already if it knows their hash. */
export function descriptionOf(buffer: BufferState, options: BufferOptions, knownHash?: string): Description {
  const channels = buffer.roster.names;
  const condition = conditionOf(buffer, channels);
  return {
    type: "description",
    name: options.name ?? null,
    source: buffer.source,
    rest_port: options.rest_port ?? null,
    ...condition,
    ...(condition.channels_hash !== knownHash && { channels }),
  };
}
