// Finds where in the backlog a writer's range begins, and the ids that lead up to it.

import { SHEET_IDS } from "../account/survey.js";
import type { Leg } from "../timeline/legs.js";
import type { Found, LeadIn, Target } from "../transport/replay-protocol.js";
import type { Backlog } from "./backlog.js";
import type { Mark } from "./entry.js";

/** This many messages before the range are sent whole. A reader of version 1 learns the stream's step from them. */
const EARLY_MESSAGES = 2;
/** The lead-in reaches this many messages further back than its ids call for, for the sake of slow streams. */
const SLOW_LEAD_IN = 64;
/** A seek that is waiting goes ahead when its first message is this close to being evicted. */
const EVICTION_MARGIN = 16;
const TIMED_LEAD_IN = 100;
const POLL_MS = 50;

/** `read` are legs of the epoch that is being read. Of an earlier epoch than the newest, nothing is said. */
function holdsOf(backlog: Backlog, read: readonly Leg[]): LeadIn["holds"] {
  const { oldest, ring, history } = backlog;
  const epoch = backlog.chronicle.legs.legsUpTo(Number.POSITIVE_INFINITY);
  const leg = epoch.find(({ to }) => to >= oldest);
  if (!leg || leg.epoch !== (read[0] ?? leg).epoch) return undefined;
  const oldestId = (ring.oldest?.seq === oldest ? ring.oldest : history?.oldest)?.pulseId;
  return { first: leg.from < oldest ? (oldestId ?? leg.first) : leg.first, last: epoch[epoch.length - 1].high };
}

/** Reads the index from `from` on, up to the first message that is wanted. */
async function approach(
  backlog: Backlog,
  epoch: readonly Leg[],
  from: number,
  isWanted: (mark: Mark) => boolean,
): Promise<Omit<Found, "truncated">> {
  const { legs } = backlog.chronicle;
  let passed: Mark[] = [];
  const early: Mark[] = [];
  let next = from;
  for (let wanted: Mark | undefined; !wanted; ) {
    const marks = await backlog.marks(next);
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
    passed = passed.slice(-SHEET_IDS);
  }
  const ids = [...new Set(passed.map(({ pulseId }) => pulseId))].sort((a, b) => a - b);
  const recent = passed.slice(-TIMED_LEAD_IN).map(({ pulseId, arrival }): [number, number] => [pulseId, arrival]);
  return {
    seq: early[0]?.seq ?? next,
    lead_in: { ids, recent, holds: holdsOf(backlog, epoch), epoch: legs.extentOf(epoch[0]) },
  };
}

async function seekTime(backlog: Backlog, time: number): Promise<Found> {
  const { seq, boot } = await backlog.find(({ arrival }) => arrival >= time);
  // Only the message before shows that this is the first since that time. It may be evicted, or unreadable.
  const lacksEarlier = seq === boot ? boot / 1000 > time : (await backlog.marks(seq - 1))[0]?.seq !== seq - 1;
  const truncated = lacksEarlier || time < backlog.clock.knownSince;
  const epoch = backlog.chronicle.legs.legsUpTo(seq);
  const from = Math.max(backlog.oldest, boot, epoch[0]?.from ?? 0, seq - SHEET_IDS);
  return { ...(await approach(backlog, epoch, from, (mark) => mark.seq >= seq)), truncated };
}

async function seekIn(backlog: Backlog, epoch: readonly Leg[], pulseId: number): Promise<Found> {
  const { legs } = backlog.chronicle;
  // The ids of a leg rise but for latecomers, which lag by less than the lead-in, so the search cannot overshoot.
  const leadId = pulseId - SHEET_IDS;
  const leg = epoch.find(({ high }) => high >= leadId) ?? epoch.at(-1);
  const reached =
    leg && (await backlog.find((mark) => mark.seq > leg.to || (mark.seq >= leg.from && mark.pulseId >= leadId)));
  const from = Math.max(backlog.oldest, epoch[0]?.from ?? 0, Math.min(reached?.seq ?? 0, leg?.to ?? 0) - SLOW_LEAD_IN);
  const found = await approach(backlog, epoch, from, (mark) => mark.pulseId >= pulseId && !legs.isStray(mark.seq));
  return { ...found, truncated: false };
}

/**
 * While the ids have gone back and it is not yet clear whether for good, a range that the line holds may be meant
 * for the new epoch. The seek then waits, for as long as that costs no message.
 */
async function seekPulse(backlog: Backlog, pulseId: number): Promise<Found> {
  const { legs } = backlog.chronicle;
  for (;;) {
    const found = await seekIn(backlog, legs.epochOf(pulseId, backlog.oldest), pulseId);
    const rival = legs.rivalFor(pulseId);
    if (!rival) return found;
    const evicting =
      !backlog.history && backlog.oldest > backlog.end.boot && found.seq - backlog.oldest < EVICTION_MARGIN;
    if (evicting) return rival.high >= pulseId ? seekIn(backlog, [rival], pulseId) : found;
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    backlog.tick();
  }
}

export const seek = (backlog: Backlog, target: Target): Promise<Found> =>
  "time" in target ? seekTime(backlog, target.time) : seekPulse(backlog, target.pulse_id);
