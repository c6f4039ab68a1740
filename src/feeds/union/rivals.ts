// Notices buffers that were given as twins, and are on different sources. Where two have the same pulse, its bytes show
// that. This is for those that have none in common.
import { NEAR_IDS } from "../../timeline/departure.js";
import { areRelated } from "../../timeline/legs.js";
import { areApart } from "../../transport/source-names.js";
import type { FeedEvent } from "../feed.js";
import { type Copy, LAG_MS } from "./copy.js";
import type { Given } from "./given.js";

/** One buffer may take over from another, and hand back. Beyond that, they take turns. */
const MOST_HANDOVERS = 2;

const objectionTo = (...copies: Copy[]): FeedEvent => ({
  type: "objection",
  kind: "sources",
  names: copies.map(({ author }) => author),
});

/** Whether two buffers are getting ids at the same time that have nothing to do with each other. */
function areAtOtherIds({ leadIn: a }: Copy, { leadIn: b }: Copy): boolean {
  if (!a?.holds || !a.epoch || !b?.holds || !b.epoch) return false;
  const between = Math.max(a.holds.first - b.holds.last, b.holds.first - a.holds.last);
  const apart = between > NEAR_IDS || !areRelated(a.holds.last, b.holds.last);
  return apart && Math.abs(a.epoch.until - b.epoch.until) < LAG_MS;
}

function hadSameId({ leadIn: a }: Copy, { leadIn: b }: Copy): boolean {
  const ids = new Set(a?.ids);
  return b?.ids.some((pulseId) => ids.has(pulseId)) ?? false;
}

export class Rivals {
  private handovers = 0;

  constructor(
    private readonly copies: readonly Copy[],
    private readonly given: Given,
  ) {}

  /** The objection, if any, to a copy that has just told its lead-in. */
  noteLeadIn(copy: Copy): FeedEvent[] {
    const other = this.copies.find((each) => areAtOtherIds(copy, each));
    return other ? [objectionTo(other, copy)] : [];
  }

  /**
   * The same when one copy has supplied a message after another. Two that take turns look like the shares of a PUSH
   * source, which they can be only if they read the same address. Twins that each get all may well read two.
   */
  noteHandover(from: Copy, to: Copy): FeedEvent[] {
    if (this.handovers > MOST_HANDOVERS || from.author === to.author) return [];
    const mirrored = [from, to].every(({ author }) => this.given.mirrored.has(author));
    if (mirrored || !areApart(from.feed.sourceNames, to.feed.sourceNames) || hadSameId(from, to)) return [];
    return ++this.handovers > MOST_HANDOVERS ? [objectionTo(from, to)] : [];
  }
}
