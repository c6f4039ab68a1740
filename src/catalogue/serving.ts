// Whether a buffer, or its log, has a range that begins at `start`, as far as its entry tells.

import type { Point } from "../request/range.js";
import { PULSE_MS } from "../timeline/pattern.js";
import { type BufferEntry, DEAD_MS, hasLog } from "./entries.js";

/** A buffer that fell dead less than this long ago may be restarting, or only be cut off from the catalogue. */
const MAY_RETURN_MS = 60_000;

/** Whether `start` lies more than `marginMs` beyond the last that it has announced. */
export function endsBefore(entry: BufferEntry, start: Point, marginMs = 0): boolean {
  if ("moment" in start) return start.moment.wall > entry.announced + marginMs;
  const highest = entry.highest_pulse_id ?? entry.newest_pulse_id;
  return highest !== null && start.pulseId > highest + marginMs / PULSE_MS;
}

/** Only a buffer that says so is known to have stopped. One that counts as dead may only be cut off from the catalogue. */
export const stoppedBefore = (entry: BufferEntry, start: Point): boolean =>
  entry.state === "stopped" && endsBefore(entry, start);

/** It is alive, or its log is known to reach the start. */
export const serves = (entry: BufferEntry, start: Point): boolean =>
  entry.alive || (hasLog(entry) && !endsBefore(entry, start));

/** The same, or its log may reach the start: a dead buffer can have gone on for a few seconds after its last entry. */
export const mayServe = (entry: BufferEntry, start: Point): boolean =>
  serves(entry, start) || (hasLog(entry) && entry.state !== "stopped" && !endsBefore(entry, start, DEAD_MS));

export const mayReturn = ({ state, announced }: BufferEntry, now: number): boolean =>
  state !== "stopped" && now - announced < MAY_RETURN_MS;
