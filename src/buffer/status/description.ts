// What the buffer tells a catalogue of itself.
import { hashOfChannels } from "../../catalogue/entries.js";
import { VERSION } from "../../system/version.js";
import type { Condition, Description } from "../../transport/description.js";
import type { BufferOptions } from "../options.js";
import { type BufferState, outagesOf } from "./views.js";

function troublesOf({ messages, cluster }: BufferState, announcing: boolean): string[] {
  const rivals = cluster?.announcer.rivals ?? [];
  const causes = {
    history: messages.history?.status.degraded,
    cluster: cluster?.publisher?.trouble ?? (announcing ? null : cluster?.announcer.trouble),
    "another source under its name": rivals.join(", "),
  };
  return Object.entries(causes).flatMap(([part, cause]) => (cause ? `${part}: ${cause}` : []));
}

/** If it is `announcing` itself, whoever reads this knows that the announcing works. */
export function conditionOf(buffer: BufferState, channels: readonly string[], announcing = false): Condition {
  const { stream, messages } = buffer;
  const { ring, history, clock } = messages;
  const oldest = history?.oldest ?? ring.oldest;
  return {
    state: stream.state,
    rate: stream.rate.perSecond(),
    oldest_pulse_id: oldest?.pulseId ?? null,
    newest_pulse_id: ring.newest?.pulseId ?? null,
    oldest_time: oldest?.arrival === undefined ? null : clock.wallAt(oldest.arrival),
    last_outage: outagesOf(buffer)[0] ?? null,
    source_names: buffer.sourceNames(),
    software_version: VERSION,
    memory: { bytes: ring.bytes, limit: ring.maxBytes },
    disk: history && { bytes: history.status.bytes, limit: buffer.historyBytes ?? null },
    degraded: troublesOf(buffer, announcing),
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
