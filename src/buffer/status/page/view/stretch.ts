// The stretch that the view shows, as its address has it: last=10min, or start and stop, each a time or a pulse id.
import type { Changes } from "../../../../page/address.js";
import { exactIso } from "../../../../page/axes.js";
import { Refusal } from "../../../../page/poll.js";
import { clock } from "../../../../page/words.js";
import { parseTime } from "../../../../system/times.js";
import { readPulseId, tidied } from "../../../../system/typed.js";
import type { Statistics } from "../../views.js";

/** In milliseconds since the epoch. */
export type Times = { from: number; to: number };

export interface Stretch {
  /** As /values takes them. */
  start: string;
  stop: string;
  /** Null for an end that is a pulse id or `OLDEST`. */
  from: number | null;
  to: number | null;
  /** Whether it ends now, and so moves on. */
  live: boolean;
}

/** The start that means the oldest pulse that the buffer holds when it is asked. */
export const OLDEST = "oldest";
/** The values of `last`, with their labels. */
export const PRESETS = { ring: "Ring", "1min": "1 min", "10min": "10 min", "1h": "1 h", all: "All" };
export const NO_STRETCH: Changes = { last: null, start: null, stop: null };

const UNITS_MS: Record<string, number> = { s: 1000, min: 60_000, h: 3_600_000, d: 86_400_000 };
const SHORTEST_MS = 0.004;

export const spelled = (time: number): string => exactIso(time).replace(/\.?(000){1,2}(?=[+-]\d\d:\d\d$)/, "");

/** The time of day with so many decimals. */
export const fineClock = (time: number, decimals: number): string =>
  clock(time) + (decimals > 0 ? exactIso(time).slice(19, 20 + decimals) : "");

/** A time in milliseconds, or else what /values takes in its place. A time without a zone is the reader's, as the axis is. */
function endIn(typed: string, near: number): number | string {
  const pulseId = readPulseId(tidied(typed));
  try {
    return typeof pulseId === "number" ? String(pulseId) : parseTime(typed, near);
  } catch (error) {
    throw new Refusal(`Bad time "${typed}": ${(error as Error).message}.`);
  }
}

function beginningOf(last: string, { time, oldest_time, history }: Statistics): number | string {
  if (last === "all" || (last === "ring" && !history)) return OLDEST;
  if (last === "ring") return Math.floor(oldest_time ?? time - 1000);
  const [, count, unit] = /^(\d+(?:\.\d+)?) ?(s|min|h|d)$/.exec(last) ?? [];
  if (!unit) throw new Refusal(`Bad last "${last}": expected ring, all, or a length such as 10min.`);
  return Math.max(0, Math.floor(time - Number(count) * UNITS_MS[unit]));
}

/** It reaches no further than the buffer's present. Throws a `Refusal` that says what is wrong with the address. */
export function stretchIn(address: URLSearchParams, statistics: Statistics): Stretch {
  const [typedStart, typedStop, last] = [address.get("start"), address.get("stop"), address.get("last") ?? "ring"];
  const now = Math.floor(statistics.time);
  const first = typedStart ? endIn(typedStart, now) : beginningOf(typedStop ? "all" : last, statistics);
  const final = typedStop ? endIn(typedStop, typeof first === "number" ? first : now) : now;
  const ends = [first, typeof final === "number" ? Math.min(final, now) : final];
  const [start, stop] = ends.map((end) => (typeof end === "number" ? spelled(end) : end));
  const [from, to] = ends.map((end) => (typeof end === "number" ? end : null));
  if (from !== null && from > (to ?? now))
    throw new Refusal(`The start lies ${from > now ? "in the future" : "after the stop"}.`);
  return { start, stop, from, to, live: to === now };
}

/** What was typed, as an address that means the same in any zone and on any day. */
export function typedStretch(start: string, stop: string, statistics: Statistics): Changes {
  const stretch = stretchIn(new URLSearchParams({ start: start.trim(), stop: stop.trim() }), statistics);
  return { last: null, start: start.trim() && stretch.start, stop: stop.trim() && stretch.stop };
}

/** The part between two shares of what is shown, or more than that with shares beyond 0 and 1. It ends by `now`. */
export function zoomed({ from, to }: Times, first: number, last: number, now: number): Changes {
  const length = Math.max(SHORTEST_MS, (to - from) * (last - first));
  const stop = Math.min(now, from + (to - from) * first + length);
  // An address has no more digits than its stretch needs.
  const unit = length > 200_000 ? 1000 : length > 200 ? 1 : 0.001;
  const start = Math.max(0, stop - length);
  return { last: null, start: spelled(unit * Math.floor(start / unit)), stop: spelled(unit * Math.ceil(stop / unit)) };
}
