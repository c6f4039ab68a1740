// The stretch that the view shows, as its address has it: last=10min, or start and stop, each a time or a pulse id.
import type { Changes } from "../../../../page/address.js";
import { exactIso } from "../../../../page/axes.js";
import { parseTime } from "../../../../system/times.js";
import type { Statistics } from "../../views.js";

/** In milliseconds since the epoch. */
export type Times = { from: number; to: number };

export interface Stretch {
  /** As /values and `record` take them. */
  start: string;
  stop: string;
  /** Null for an end that is a pulse id. */
  from: number | null;
  to: number | null;
  /** Whether it ends now, and so moves on. */
  live: boolean;
  /** Whether it begins with the oldest pulse that is held, so that nothing is missing before that. */
  fromOldest: boolean;
}

/** The values of `last`, with their labels. */
export const PRESETS = { ring: "Ring", "1min": "1 min", "10min": "10 min", "1h": "1 h", all: "All" };
export const NO_STRETCH: Changes = { last: null, start: null, stop: null };

const UNITS_MS: Record<string, number> = { s: 1000, min: 60_000, h: 3_600_000, d: 86_400_000 };
const SHORTEST_MS = 0.004;

const isPulseId = (typed: string): boolean => /^\s*\d+\s*$/.test(typed);
const spelled = (time: number): string => exactIso(time).replace(/\.?(000){1,2}(?=[+-]\d\d:\d\d$)/, "");

/** A time without a zone is the reader's, as the axis is. */
function timeIn(typed: string, near: number): number | null {
  try {
    return isPulseId(typed) ? null : parseTime(typed, near);
  } catch (error) {
    throw new RangeError(`Bad time "${typed}": ${(error as Error).message}.`);
  }
}

function beginningOf(last: string, { time, oldest_time, history }: Statistics): number {
  const ring = oldest_time ?? time - 1000;
  if (last === "ring" || last === "all")
    return Math.floor(Math.min(ring, (last === "all" && history?.oldest_time) || ring));
  const [, count, unit] = /^(\d+(?:\.\d+)?) ?(s|min|h|d)$/.exec(last) ?? [];
  if (!unit) throw new RangeError(`Bad last "${last}": expected ring, all, or a length such as 10min.`);
  return Math.max(0, Math.floor(time - Number(count) * UNITS_MS[unit]));
}

/** It reaches no further than the buffer's present. Throws a `RangeError` that says what is wrong with the address. */
export function stretchIn(address: URLSearchParams, statistics: Statistics): Stretch {
  const [start, stop, last] = [address.get("start"), address.get("stop"), address.get("last") ?? "ring"];
  const now = Math.floor(statistics.time);
  const from = start ? timeIn(start, now) : beginningOf(start || !stop ? last : "all", statistics);
  const asked = stop ? timeIn(stop, from ?? now) : Number.POSITIVE_INFINITY;
  const to = asked === null ? null : Math.min(asked, now);
  if (from !== null && from > (to ?? now))
    throw new RangeError(`The start lies ${from > now ? "in the future" : "after the stop"}.`);
  return {
    start: from === null ? String(start).trim() : spelled(from),
    stop: to === null ? String(stop).trim() : spelled(to),
    from,
    to,
    live: to === now,
    fromOldest: !start && (Boolean(stop) || last === "ring" || last === "all"),
  };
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
