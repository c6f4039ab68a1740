// A stream at a glance, as `sf_bsread streams --json` and the broker's /streams give it.
import type { Reach } from "./catalogue.js";
import { type BufferEntry, problemsOf, type StreamEntry, stateOf } from "./entries.js";

export interface StreamSummary extends Reach, Pick<StreamEntry, "name" | "rivals" | "buffers"> {
  state: ReturnType<typeof stateOf>;
  /** Null if it is not known. */
  rate: number | null;
  channels: number;
  last_outage: BufferEntry["last_outage"];
  problems: string[];
}

/** Its reach is the oldest pulse that can be had, from any living buffer or from one of its `logs`. */
export function summaryOf(stream: StreamEntry, logs: readonly Reach[]): StreamSummary {
  const { name, buffers, channels, rivals } = stream;
  const living = buffers.filter(({ alive }) => alive);
  const rates = living.flatMap(({ rate }) => rate ?? []);
  const [oldest] = [...living, ...logs].sort((a, b) => (a.oldest_time ?? Date.now()) - (b.oldest_time ?? Date.now()));
  return {
    name,
    state: stateOf(stream),
    rate: living.length > 0 && rates.length === 0 ? null : Math.max(0, ...rates),
    channels: channels.length,
    oldest_pulse_id: oldest?.oldest_pulse_id ?? null,
    oldest_time: oldest?.oldest_time ?? null,
    last_outage: buffers[0].last_outage,
    rivals,
    problems: problemsOf(stream, Date.now()),
    buffers,
  };
}
