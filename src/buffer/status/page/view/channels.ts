// What the buffer last said of the channels in view, and the words for their values and their silence.
import { type Child, element } from "../../../../page/dom.js";
import { load } from "../../../../page/poll.js";
import { clock } from "../../../../page/words.js";
import { formatSpan } from "../../../../system/format.js";
import type { ChannelsView } from "../../channels.js";
import type { Element } from "../../preview.js";
import { latest } from "../latest.js";

type Listed = ChannelsView["channels"][number];

/** A channel that is only in the history is not among them. */
export type Known = ReadonlyMap<string, Listed>;

export const namesIn = (address: URLSearchParams): string[] => [...new Set(address.getAll("channel"))].filter(Boolean);

export async function loadKnown(names: readonly string[], signal: AbortSignal): Promise<Known> {
  const query = new URLSearchParams(names.map((name) => ["channel", name]));
  const { channels } = await load<ChannelsView>(`channels?${query}`, signal);
  return new Map(channels.map((channel) => [channel.name, channel]));
}

export const elementsIn = (channel?: Listed): number => channel?.shape.reduce((a, b) => a * b, 1) ?? Number.NaN;

export function silenceOf(channel?: Listed): Child {
  if (!channel?.silent) return null;
  const since = 1000 * (channel.last_seen ?? Number.NaN);
  const age = formatSpan((latest.statistics?.time ?? Date.now()) - since);
  return element("span", "bad silence", since ? `silent since ${clock(since)}, ${age} ago` : "no value yet");
}

/** With all the digits that its type has, and no more. */
export function exactly(value: Element, type?: string): string {
  if (type !== "float32" || typeof value === "string" || Number.isInteger(value)) return String(value);
  const digits = [6, 7, 8].find((each) => Math.fround(Number(value.toPrecision(each))) === value) ?? 9;
  return String(Number(value.toPrecision(digits)));
}
