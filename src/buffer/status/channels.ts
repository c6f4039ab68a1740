// The list of the stream's channels, as the page and /channels give it.
import * as z from "zod";
import { shapeOf } from "../../bsread/value.js";
import { wholeNumber } from "../../system/units.js";
import type { ChannelWatch } from "./channel-watch.js";
import { element } from "./preview.js";
import type { Values } from "./values.js";

const SILENT_MS = 5000;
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
      silent: z.boolean().describe("Whether it has had no value for five seconds."),
      value: z
        .union([element, z.array(element)])
        .nullish()
        .describe("Of an array, the first elements."),
    }),
  ),
});
export type ChannelsView = z.output<typeof channelsSchema>;

export function channelsOf(watch: ChannelWatch, values: Values, query: z.output<typeof channelsQuery>): ChannelsView {
  const silentSince = performance.now() - SILENT_MS;
  const steadyToWall = Date.now() - performance.now();
  const isSilent = ({ seenAt }: { seenAt: number | null }): boolean => seenAt === null || seenAt < silentSince;
  const all = [...watch.states.values()];
  const silent = all.filter(isSilent);
  const wanted = query.match.trim().toLowerCase();
  const matching = [...silent, ...all.filter((state) => !isSilent(state))].filter(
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
      rate,
      last_seen: seenAt && Math.round(seenAt + steadyToWall) / 1000,
      silent: isSilent(state),
      value: latest[at],
    };
  });
  return { total: all.length, silent: silent.length, matching: matching.length, channels };
}
