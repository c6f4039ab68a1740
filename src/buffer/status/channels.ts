// The list of the stream's channels, as the page and /channels give it.
import * as z from "zod";
import { FormatError } from "../../bsread/channel.js";
import { release } from "../../bsread/memory.js";
import { MessageParser } from "../../bsread/message.js";
import { shapeOf } from "../../bsread/value.js";
import { wholeNumber } from "../../system/units.js";
import type { Backlog } from "../backlog.js";
import { type ChannelState, ChannelWatch } from "./channel-watch.js";
import { element } from "./preview.js";
import type { Values } from "./values.js";
import type { BufferState } from "./views.js";

const MAX_WITH_VALUES = 500;

export const channelsQuery = z.object({
  match: z.string().default("").describe("Only the channels whose names contain this, in any letter case."),
  channel: z
    .union([z.string(), z.array(z.string())])
    .optional()
    .describe("Only this one. It may be repeated."),
  values: wholeNumber(1, MAX_WITH_VALUES).optional().describe("Only this many, each with its latest value."),
});

export const channelsSchema = z.object({
  time: z.number().describe("When the list was made, in seconds since the epoch."),
  total: z.int(),
  silent: z.int(),
  matching: z.int(),
  channels: z.array(
    z.object({
      name: z.string(),
      type: z.string(),
      shape: z.array(z.int()).describe("Slowest dimension first."),
      compression: z.string(),
      rate: z.number(),
      last_seen: z.number().nullable().describe("When it last had a value, in seconds since the epoch."),
      silent: z
        .boolean()
        .describe("Whether its values stay away, judged by its own cadence, or the whole stream does."),
      value: z
        .union([element, z.array(element)])
        .nullish()
        .describe("Of an array, the first elements."),
    }),
  ),
});
export type ChannelsView = z.output<typeof channelsSchema>;

/** The channels of the history's last message. They stand in after a restart, until the source sends. */
export async function channelsBefore({ history, clock }: Backlog): Promise<ChannelState[]> {
  const watch = new ChannelWatch();
  for (const { packed, seq, arrival } of (history?.newest && (await history.read(history.newest.seq, 1))) || []) {
    // The parser exchanges the data header, and the entry may be shared.
    const own = [...packed];
    try {
      const message = new MessageParser().parse(own);
      if (message) watch.add(message, seq, performance.now() - (clock.now() - arrival));
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
    } finally {
      release(own);
    }
  }
  return [...watch.states.values()];
}

export function channelsOf(
  buffer: BufferState,
  before: readonly ChannelState[],
  values: Values,
  query: z.output<typeof channelsQuery>,
): ChannelsView {
  const steadyToWall = Date.now() - performance.now();
  const { stream, silence } = buffer;
  const { states } = buffer.channels;
  const all = states.size > 0 ? [...states.values()] : before;
  // Only what is certain moves a channel to the top, so that the list holds still.
  const isFirst = (state: ChannelState): boolean => state.seenAt === null || silence.has(state);
  const isSilent = (state: ChannelState): boolean => !stream.alive || isFirst(state) || silence.staysAway(state);
  const wanted = query.match.trim().toLowerCase();
  const matching = [...all.filter(isFirst), ...all.filter((state) => !isFirst(state))].filter(
    ({ channel }) =>
      channel.name.toLowerCase().includes(wanted) && [query.channel ?? channel.name].flat().includes(channel.name),
  );
  const shown = matching.slice(0, query.values);
  const latest = query.values ? values.glance(shown.map(({ channel }) => channel.name)) : [];
  const channels = shown.map((state, at) => {
    const { channel, rate, seenAt, bytes } = state;
    return {
      name: channel.name,
      type: channel.fault ? "unreadable" : channel.type,
      shape:
        bytes > 0 && channel.compression === "none" && !channel.half
          ? shapeOf(channel, bytes).map(Math.ceil)
          : channel.shape,
      compression: channel.compression,
      rate: rate.perSecond(),
      last_seen: seenAt && Math.round(seenAt + steadyToWall) / 1000,
      silent: isSilent(state),
      value: latest[at],
    };
  });
  return {
    time: Date.now() / 1000,
    total: all.length,
    silent: all.filter(isSilent).length,
    matching: matching.length,
    channels,
  };
}
