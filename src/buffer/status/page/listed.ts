// The channels as /channels lists them, for the table and for the view.
import { load } from "../../../page/poll.js";
import type { ChannelsView } from "../channels.js";

/** `ageMs` is that of its last value. */
export type Listed = ChannelsView["channels"][number] & { ageMs: number };

/** A value that is older is shown with its age, also where that is usual for its channel. */
export const FRESH_MS = 3000;

export async function loadChannels(
  query: string,
  signal?: AbortSignal,
): Promise<Omit<ChannelsView, "channels"> & { channels: Listed[] }> {
  const view = await load<ChannelsView>(`channels?${query}`, signal);
  const channels = view.channels.map((channel) => ({
    ...channel,
    ageMs: 1000 * (view.time - (channel.last_seen ?? 0)),
  }));
  return { ...view, channels };
}

/** NaN for a channel that is not listed. */
export const elementsIn = (channel?: Listed): number => channel?.shape.reduce((a, b) => a * b, 1) ?? Number.NaN;
