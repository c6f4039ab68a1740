// Finds where in the backlog a writer's range begins.
import { setTimeout as sleep } from "node:timers/promises";
import { SHEET_IDS } from "../account/survey.js";
import { type MessageIndex, seekRange } from "../request/seek.js";
import type { Found, Target } from "../transport/replay-protocol.js";
import type { Backlog, Search } from "./backlog.js";

/** A seek that is waiting goes ahead when its first message is this close to being evicted. */
const EVICTION_MARGIN = 16;
const POLL_MS = 50;

const indexOf = (backlog: Backlog, search: Search = {}): MessageIndex => ({
  legs: backlog.chronicle.legs,
  leadIds: SHEET_IDS,
  get oldest() {
    return backlog.oldest;
  },
  get oldestId() {
    const { oldest, ring, history } = backlog;
    return (ring.oldest?.seq === oldest ? ring.oldest : history?.oldest)?.pulseId;
  },
  find: (goal) => backlog.find(goal, search),
  marks: (seq) => backlog.marks(seq, search),
  holdsPrevious: async (seq) => (await backlog.marks(seq - 1, search))[0]?.seq === seq - 1,
  async awaitDecision(seq) {
    const { history, oldest, end } = backlog;
    if (!history && oldest > end.boot && seq - oldest < EVICTION_MARGIN) return false;
    await sleep(POLL_MS);
    backlog.tick();
    return true;
  },
});

export async function seek(backlog: Backlog, target: Target): Promise<Found> {
  const found = await seekRange(indexOf(backlog), target);
  return "time" in target && target.time < backlog.clock.knownSince ? { ...found, truncated: true } : found;
}
