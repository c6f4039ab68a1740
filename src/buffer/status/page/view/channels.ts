// What the buffer last said of the channels in view, and the words for their values and their silence.
import { type Child, element } from "../../../../page/dom.js";
import { clock } from "../../../../page/words.js";
import { formatSpan } from "../../../../system/format.js";
import type { Element } from "../../preview.js";
import { FRESH_MS, type Listed, loadChannels } from "../listed.js";

/** A channel that is only in the history is not among them. */
export type Known = ReadonlyMap<string, Listed>;

export const namesIn = (address: URLSearchParams): string[] => [...new Set(address.getAll("channel"))].filter(Boolean);

export async function loadKnown(names: readonly string[], signal: AbortSignal): Promise<Known> {
  const query = new URLSearchParams(names.map((name) => ["channel", name]));
  const { channels } = await loadChannels(String(query), signal);
  return new Map(channels.map((channel) => [channel.name, channel]));
}

export function silenceOf(channel?: Listed): Child {
  if (!channel) return null;
  const { silent, last_seen, ageMs } = channel;
  if (last_seen === null) return element("span", "bad silence", "no value yet");
  const when = `${clock(1000 * last_seen)}, ${formatSpan(ageMs)} ago`;
  if (silent) return element("span", "bad silence", `silent since ${when}`);
  return ageMs > FRESH_MS && element("span", "muted silence", `last value at ${when}`);
}

/** With all the digits that its type has, and no more. */
export function exactly(value: Element, type?: string): string {
  if (type !== "float32" || typeof value === "string" || Number.isInteger(value)) return String(value);
  const digits = [6, 7, 8].find((each) => Math.fround(Number(value.toPrecision(each))) === value) ?? 9;
  return String(Number(value.toPrecision(digits)));
}
