// Finds where in the replicated log a range begins, by bisecting the records' labels.
import type { Found, Target } from "../transport/replay-protocol.js";
import type { ClusterLog, Labelled } from "./log.js";

/** The records before a range whose labels are read, for its cadence and for ids that came out of order. */
const LEAD_IN_RECORDS = 600;
/** The bisection ends when it is this close, as those labels are read anyway. */
const NEAR_RECORDS = 64;
const TIMED_LEAD_IN = 100;

/** A seq at which the test has passed, or the log's end, and that is near the first at which it does. */
async function bisect(
  log: ClusterLog,
  first: number,
  end: number,
  passes: (label: Labelled) => boolean,
): Promise<number> {
  let [low, high] = [first, end];
  while (high - low > NEAR_RECORDS) {
    const middle = Math.floor((low + high) / 2);
    const label = await log.labelAt(middle);
    if (label && passes(label)) high = middle;
    else low = middle + 1;
  }
  return high;
}

/**
 * A range by id refers to the newest epoch. That began when the last record says, or else, if the ids have just gone
 * back and have reached the range, when they did so.
 */
function epochSince(last: Labelled | null, pulseId: number): number {
  const wentBack = last?.undecidedSince && last.pulseId < last.high && last.pulseId >= Math.max(1, pulseId);
  return (wentBack ? last.undecidedSince : last?.epochSince) ?? 0;
}

export async function seekLog(
  log: ClusterLog,
  { first, last }: { first: number; last: number },
  target: Target,
): Promise<Found> {
  const byId = "pulse_id" in target;
  const since = byId && last >= first ? epochSince(await log.labelAt(last), target.pulse_id) : 0;
  const reached = (label: Labelled): boolean =>
    byId ? label.epochSince >= since && label.high >= target.pulse_id : label.arrival >= target.time;
  let end = await bisect(log, first, last + 1, reached);
  let labels = await log.labels(Math.max(first, end - LEAD_IN_RECORDS), end);
  // The range may begin among ids that were undecided when they were published, however many those are.
  const undecided = byId && labels[0]?.undecidedSince;
  if (undecided) {
    const from = await bisect(log, first, end, ({ arrival }) => arrival >= undecided);
    labels = await log.labels(Math.max(first, from - LEAD_IN_RECORDS), end);
  }
  // After a step back of the clock, a record of the epoch may bear an arrival from before the epoch began.
  labels = labels.filter(
    (label) => Math.max(label.arrival, label.epochSince, label.undecidedSince) >= since && label.fragment === 0,
  );
  const wanted = labels.findIndex((label) =>
    byId
      ? label.pulseId >= target.pulse_id &&
        label.pulseId - label.high < 1e6 &&
        (label.undecidedSince > 0 || label.pulseId <= label.high)
      : reached(label),
  );
  // One message before the range is read whole, so that what went wrong after it is told.
  const start = Math.max(0, (wanted < 0 ? labels.length : wanted) - 1);
  end = labels[start]?.seq ?? end;
  const epoch = labels[start]?.epochSince;
  const before = labels.slice(0, start).filter((label) => label.pulseId === label.high && label.epochSince === epoch);
  const ids = [...new Set(before.map(({ pulseId }) => pulseId))].sort((a, b) => a - b);
  const recent = before.slice(-TIMED_LEAD_IN).map(({ pulseId, arrival }): [number, number] => [pulseId, arrival]);
  return { seq: end, truncated: !byId && (wanted === 0 || labels.length === 0), lead_in: { ids, recent } };
}
