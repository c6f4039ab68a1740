// A message as the ring and the history hold it, and how both are searched.
import type { LoggedMessage } from "./message-log.js";

/** What is indexed of each message. All of it rises with `seq`, `high` only within a run. */
export interface Mark {
  seq: number;
  boot: number;
  arrival: number;
  /** The seq at which the run of pulse ids began that this message belongs to. */
  run: number;
  /** The highest believable pulse id of that run so far. */
  high: number;
}

export type Entry = LoggedMessage & Mark;

/** The first message at or after a time, or the one with which the newest run reached a pulse id. */
export type Goal = { time: number } | { pulseId: number; run: number };

export const reaches = (mark: Mark, goal: Goal): boolean =>
  "time" in goal ? mark.arrival >= goal.time : mark.run === goal.run && mark.high >= goal.pulseId;

/** The first index below `length` that passes a test which, once passed, stays so. Else `length`. */
export function firstIndex(length: number, passes: (index: number) => boolean): number {
  let low = 0;
  for (let high = length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (passes(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}
