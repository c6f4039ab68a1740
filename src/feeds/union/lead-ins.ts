// What the copies say before their first message, taken together.
import { areRelated } from "../../timeline/legs.js";
import type { LeadIn } from "../../transport/replay-protocol.js";
import type { Copy } from "./copy.js";

/** If a copy begins this long after another has ended, and with ids that the other had, the ids have started again. */
const UNSEEN_RESTART_MS = 10_000;
const COMPARED = 64;

/** One lead-in, with the ids that lie before the union's first. */
export function joinLeadIns(copies: readonly Copy[], firstId: number | undefined): LeadIn {
  const all = copies.flatMap(({ leadIn }) => leadIn ?? []);
  const near = firstId ?? all.find(({ ids }) => ids.length > 0)?.ids.at(-1) ?? 0;
  const related = all.filter(({ ids }) => areRelated(ids.at(-1) ?? near, near));
  const isBefore = (pulseId: number): boolean => pulseId < (firstId ?? Number.POSITIVE_INFINITY);
  const arrivals = new Map(related.flatMap(({ recent }) => recent).sort((a, b) => b[1] - a[1]));
  const holds = related.flatMap((each) => each.holds ?? []);
  return {
    ids: [...new Set(related.flatMap(({ ids }) => ids))].filter(isBefore).sort((a, b) => a - b),
    recent: [...arrivals].filter(([pulseId]) => isBefore(pulseId)).sort((a, b) => a[0] - b[0]),
    holds: holds[0] && {
      first: Math.min(...holds.map(({ first }) => first)),
      last: Math.max(...holds.map(({ last }) => last)),
    },
  };
}

/**
 * A range by id is meant for the newest epoch that is near it. A copy that ended before that epoch began does not
 * know of it, and offers the same ids of an earlier one. This returns when the newer epoch began, if so.
 */
export function supersededAt(copy: Copy, copies: readonly Copy[], startId: number): number | null {
  const own = copy.leadIn?.epoch;
  if (!own || copy.position >= 0) return null;
  for (const other of copies) {
    const epoch = other.leadIn?.epoch;
    if (!epoch || own.until >= epoch.since || own.last < epoch.first) continue;
    const restarted = epoch.restarted || epoch.since - own.until > UNSEEN_RESTART_MS;
    const meant = areRelated(startId, Math.min(Math.max(startId, epoch.first), epoch.last));
    const agree = copy.queue.slice(0, COMPARED).some((offer) => other.indexOf(offer) >= 0);
    if (restarted && meant && !agree) return epoch.since;
  }
  return null;
}
