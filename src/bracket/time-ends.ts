// Turns an end of a range that was given by time into the last id that was due within it.
//
// At 100 Hz, if pulse 499 came 2 s before the stop, the pulses up to about 699 were due. If it came 5 ms before, none.
import type { Pace } from "../timeline/pace.js";

/** By how much a pulse may be late or early: where a neighbour shows a gap, and where there is only silence. */
const SLACK_MS = { neighbour: 30, stop: 250, start: 1000 };

export interface TimeEnd {
  side: "start" | "stop";
  /** The time from the outermost message of the range to the end. */
  silenceMs: number;
  /** How many ids lie between that message and its neighbour beyond the end. Null if it has none. */
  gapIds: number | null;
  /** How far beyond that message the cadence calls for the next id. Null if it calls for none. */
  dueIn: number | null;
  /** Whether messages are known to have been lost there. */
  loss: boolean;
}

/** How many ids beyond its outermost message the range has to answer for. */
export function idsBeyond({ side, silenceMs, gapIds, dueIn, loss }: TimeEnd, pace: Pace): number {
  const passed = pace.idsIn(silenceMs - SLACK_MS[gapIds === null ? side : "neighbour"]);
  const due = passed !== null && dueIn !== null && passed >= dueIn ? passed : 0;
  // A loss at the very end may lie on either side of it. In doubt it counts.
  const doubtful = loss ? (passed === null && gapIds !== null ? gapIds : (dueIn ?? 1)) : 0;
  return Math.min(Math.max(due, doubtful), gapIds ?? Number.POSITIVE_INFINITY);
}
