// The ends of a range, as people give them: by pulse id, or by a time on the clock.

import { usageError } from "../system/command.js";
import { messageOf, UserError } from "../system/errors.js";
import { localIso, parseTime } from "../system/times.js";
import { pulseId } from "../system/units.js";
import { PULSE_MS } from "../timeline/pattern.js";

/** An instant on this host, in milliseconds on its steady clock and on its wall clock. */
export interface Moment {
  steady: number;
  wall: number;
  /** Whether it was given as a time of day. The buffer's own clock then says when that is. */
  onTheClock?: boolean;
  /** For the end of a duration: the milliseconds that elapse from its start, which no step of a clock changes. */
  elapsed?: number;
}

export const moment = (offsetMs = 0): Moment => ({ steady: performance.now() + offsetMs, wall: Date.now() + offsetMs });

/** An end of a range, as the user gave it. */
export type Point = { pulseId: number } | { moment: Moment };

/** The stop of a range that lasts this long. From pulse 500, one second ends with pulse 599. */
export function stopAfter(start: Point, ms: number): Point {
  if ("pulseId" in start)
    return { pulseId: Math.min(Number.MAX_SAFE_INTEGER, start.pulseId + Math.max(1, Math.round(ms / PULSE_MS)) - 1) };
  return { moment: { ...start.moment, steady: start.moment.steady + ms, wall: start.moment.wall + ms, elapsed: ms } };
}

const quoted = (typed: string): string => JSON.stringify(typed.slice(0, 100));

function pulseIn(typed: string): Point {
  const result = pulseId.safeParse(typed);
  if (result.success) return { pulseId: result.data };
  throw new Error(result.error.issues[0].message);
}

/** A time without a date is taken to be near `other`, the range's other end, or else `near` that time. */
function timeIn(typed: string, other?: Point | null, near = Date.now()): Point {
  const wall = parseTime(typed, other && "moment" in other ? other.moment.wall : near);
  return { moment: { ...moment(wall - Date.now()), wall, onTheClock: true } };
}

/** A pulse id or a time, whichever it looks like. Throws an error whose message is only the cause. */
function pointIn(typed: string, other: Point | null, near?: number): Point {
  const isId = pulseId.safeParse(typed).success || /^[\d\s+-]+$|^[\d.,]+e\+?\d+$/i.test(typed.replace(/^\d{4}-/, "x"));
  return isId ? pulseIn(typed) : timeIn(typed, other, near);
}

/** `what` names what was typed, in the error. */
function reading(what: string, typed: string, read: (typed: string) => Point): Point {
  try {
    return read(typed);
  } catch (error) {
    throw new UserError(`Bad ${what} ${quoted(typed)}: ${messageOf(error)}.`);
  }
}

export const pointAtPulse = (typed: string): Point => reading("pulse id", typed, pulseIn);

export const pointAtTime = (typed: string, other?: Point | null): Point =>
  reading("time", typed, () => timeIn(typed, other));

/** From a parameter of this name. */
export const pointAt = (name: string, typed: string, other: Point | null): Point =>
  reading(name, typed, () => pointIn(typed, other));

/** Whether it is the instant of a call, and not one that was named. */
export const isNow = (point: Point): boolean => "moment" in point && !point.moment.onTheClock;

/** Two calls for "now" are one call and its repeat. */
export function samePoint(a: Point, b: Point): boolean {
  if ("pulseId" in a || "pulseId" in b) return "pulseId" in a && "pulseId" in b && a.pulseId === b.pulseId;
  return a.moment.onTheClock || b.moment.onTheClock ? a.moment.wall === b.moment.wall : true;
}

export const describePoint = (point: Point): string =>
  "pulseId" in point ? `pulse ${point.pulseId}` : localIso(point.moment.wall);

export const describeRange = (start: Point, stop: Point | null): string =>
  `from ${describePoint(start)}${stop ? ` to ${describePoint(stop)}` : ""}`;

/** As a file's report has them. */
export function endsOf(
  start: Point | null,
  stop: Point | null,
): Record<`${"start" | "stop"}_${"pulse_id" | "timestamp"}`, number | undefined> {
  const id = (point: Point | null): number | undefined => (point && "pulseId" in point ? point.pulseId : undefined);
  const time = (point: Point | null): number | undefined =>
    point && "moment" in point ? point.moment.wall / 1000 : undefined;
  return {
    start_pulse_id: id(start),
    stop_pulse_id: id(stop),
    start_timestamp: time(start),
    stop_timestamp: time(stop),
  };
}

export function isReversed(start?: Point | null, stop?: Point | null): boolean {
  if (!start || !stop) return false;
  if ("pulseId" in start) return "pulseId" in stop && stop.pulseId < start.pulseId;
  const clock = start.moment.onTheClock ? "wall" : "steady";
  return "moment" in stop && stop.moment[clock] < start.moment[clock];
}

/** Whether a range with this start begins where one with that stop has ended, or later. An id belongs to its range. */
export function follows(start: Point, stop: Point | null): boolean {
  const meet = "moment" in start && stop !== null && !isNow(start) && samePoint(start, stop);
  return meet || isReversed(start, stop);
}

/** From the flags --start and --stop. */
export function readRange(
  flags: { start?: string; stop?: string },
  near?: number,
): { start: Point | null; stop: Point | null } {
  const read = (name: keyof typeof flags, other: Point | null): Point | null => {
    const typed = flags[name];
    if (typed === undefined) return null;
    try {
      return pointIn(typed, other, near);
    } catch (error) {
      throw usageError(`bad --${name} ${quoted(typed)}: ${messageOf(error)}`);
    }
  };
  const start = read("start", null);
  const stop = read("stop", start);
  if (isReversed(start, stop)) throw usageError("--stop lies before --start");
  return { start, stop };
}
