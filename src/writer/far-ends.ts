// Warns of a start or a stop that lies far ahead. One wrong digit in a pulse id can mean a wait of months.

import { describePoint, type Point } from "../request/range.js";
import { formatSpan } from "../system/format.js";
import type { Log } from "../system/log.js";
import { PULSE_MS } from "../timeline/pattern.js";
import type { Acquisition } from "./acquisition/acquisition.js";

const FAR_MS = { start: 60_000, stop: 86_400_000 };
const LOOK_MS = 200;

/** Each end is judged once: a time at once, and a pulse id as soon as a stream has shown where it is. */
export function warnOfFarEnds(acquisition: Acquisition, log: Log): void {
  const judged = new WeakSet<Point>();
  const judge = (end: keyof typeof FAR_MS, point: Point | null): void => {
    const reached = Math.max(...acquisition.readers.map(({ lastPulseId }) => lastPulseId));
    if (!point || judged.has(point) || ("pulseId" in point && reached < 0)) return;
    judged.add(point);
    const aheadMs = "pulseId" in point ? (point.pulseId - reached) * PULSE_MS : point.moment.wall - Date.now();
    if (aheadMs < FAR_MS[end]) return;
    const basis = "pulseId" in point ? ` at 100 Hz, as the stream is at pulse ${reached}` : "";
    log.warn(`The ${end} (${describePoint(point)}) lies ${formatSpan(aheadMs)} ahead${basis}. Waiting for it.`);
  };
  const looking = setInterval(() => {
    judge("start", acquisition.setup.start);
    judge("stop", acquisition.stop);
  }, LOOK_MS).unref();
  void acquisition.finished.then(() => clearInterval(looking));
}
