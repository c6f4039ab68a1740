// Finds where a writer's range begins, and the ids that lead up to it. A buffer's backlog and a cluster's log are both
// searched here, each through an index of its messages.
import type { Leg, Legs, Numbered } from "../timeline/legs.js";
import type { Found, LeadIn, Position, Target } from "../transport/replay-protocol.js";

export interface MessageIndex {
  readonly legs: Legs;
  /** The oldest seq that is held, and that message's id if it is known. */
  readonly oldest: number;
  readonly oldestId: number | undefined;
  /** How many ids before a range are looked at. It has to be more than a latecomer lags by. */
  readonly leadIds: number;
  /** The first message that reaches the goal, or else the end. Once one message reaches a goal, all later ones do. */
  find(goal: (mark: Numbered) => boolean): Promise<Pick<Position, "seq" | "boot">>;
  /** The next messages from `seq` on. Empty only at the end. */
  marks(seq: number): Promise<Numbered[]>;
  /** Whether the message just before `seq` can still be read. Only that one shows that `seq` is the first since a time. */
  holdsPrevious(seq: number): Promise<boolean>;
  /** Gives the undecided ids a chance to be decided. Returns false if the message `seq` would be evicted meanwhile. */
  awaitDecision(seq: number): Promise<boolean>;
}

/** This many messages before the range are sent whole. A reader of version 1 learns the stream's step from them. */
const EARLY_MESSAGES = 2;
/** The lead-in reaches this many messages further back than its ids call for, for the sake of slow streams. */
const SLOW_LEAD_IN = 64;
const TIMED_LEAD_IN = 100;

/** `read` are legs of the epoch that is being read. Of an earlier epoch than the newest, nothing is said. */
function holdsOf({ legs, oldest, oldestId }: MessageIndex, read: readonly Leg[]): LeadIn["holds"] {
  const epoch = legs.legsUpTo(Number.POSITIVE_INFINITY);
  const leg = epoch.find(({ to }) => to >= oldest);
  if (!leg || leg.epoch !== (read[0] ?? leg).epoch) return undefined;
  return { first: leg.from < oldest ? (oldestId ?? leg.first) : leg.first, last: epoch[epoch.length - 1].high };
}

/** Reads the index from `from` on, up to the first message that is wanted. */
async function approach(
  index: MessageIndex,
  epoch: readonly Leg[],
  from: number,
  isWanted: (mark: Numbered) => boolean,
): Promise<Omit<Found, "truncated">> {
  const { legs } = index;
  let passed: Numbered[] = [];
  const early: Numbered[] = [];
  let next = from;
  for (let wanted: Numbered | undefined; !wanted; ) {
    const marks = await index.marks(next);
    if (marks.length === 0) break;
    for (const mark of marks) {
      next = mark.seq;
      if (isWanted(mark)) {
        wanted = mark;
        break;
      }
      next++;
      const older = early.push(mark) > EARLY_MESSAGES ? early.shift() : undefined;
      if (older && legs.legOf(older.seq)) passed.push(older);
    }
    passed = passed.slice(-index.leadIds);
  }
  const ids = [...new Set(passed.map(({ pulseId }) => pulseId))].sort((a, b) => a - b);
  const recent = passed.slice(-TIMED_LEAD_IN).map(({ pulseId, arrival }): [number, number] => [pulseId, arrival]);
  return {
    seq: early[0]?.seq ?? next,
    lead_in: { ids, recent, holds: holdsOf(index, epoch), epoch: legs.extentOf(epoch[0]) },
  };
}

async function seekTime(index: MessageIndex, time: number): Promise<Found> {
  const { seq, boot } = await index.find(({ arrival }) => arrival >= time);
  // A boot is the time at which the buffer was started, in microseconds.
  const truncated = seq === boot ? boot / 1000 > time : !(await index.holdsPrevious(seq));
  const epoch = index.legs.legsUpTo(seq);
  const from = Math.max(index.oldest, boot, epoch[0]?.from ?? 0, seq - index.leadIds);
  return { ...(await approach(index, epoch, from, (mark) => mark.seq >= seq)), truncated };
}

async function seekIn(index: MessageIndex, epoch: readonly Leg[], pulseId: number): Promise<Found> {
  const { legs } = index;
  // The ids of a leg rise but for latecomers, which lag by less than the lead-in, so the search cannot overshoot.
  const leadId = pulseId - index.leadIds;
  const leg = epoch.find(({ high }) => high >= leadId) ?? epoch.at(-1);
  const reached =
    leg && (await index.find((mark) => mark.seq > leg.to || (mark.seq >= leg.from && mark.pulseId >= leadId)));
  const from = Math.max(index.oldest, epoch[0]?.from ?? 0, Math.min(reached?.seq ?? 0, leg?.to ?? 0) - SLOW_LEAD_IN);
  const found = await approach(index, epoch, from, (mark) => mark.pulseId >= pulseId && !legs.isStray(mark.seq));
  return { ...found, truncated: false };
}

/**
 * While the ids have gone back and it is not yet clear whether for good, a range that the line holds may be meant
 * for the new epoch. The seek then waits, for as long as that costs no message.
 */
async function seekPulse(index: MessageIndex, pulseId: number): Promise<Found> {
  const { legs } = index;
  for (;;) {
    const found = await seekIn(index, legs.epochOf(pulseId, index.oldest), pulseId);
    const rival = legs.rivalFor(pulseId);
    if (!rival) return found;
    if (!(await index.awaitDecision(found.seq))) return rival.high >= pulseId ? seekIn(index, [rival], pulseId) : found;
  }
}

export const seekRange = (index: MessageIndex, target: Target): Promise<Found> =>
  "time" in target ? seekTime(index, target.time) : seekPulse(index, target.pulse_id);
