// Reads version 1 of the log, which the buffers of 0.2.0 share, as if it were version 2. Each of its batches is one
// message, whose seq is the number of the record that completes it.
import type { Leg, Numbered, SavedLegs } from "../../timeline/legs.js";
import { type Label, type SharedFacts, wordsOf } from "./record.js";

/** Epochs before these are taken as one. */
const MAX_EPOCHS = 8;
/** By how much two buffers' clocks may differ, and how far their records may be out of order. */
const TWINS = { skewMs: 5000, disorderIds: 16 };

/** Null if it is damaged, or of another version. */
export function decodeSharedLabel(text: string, seq: number): Label | null {
  const numbers = wordsOf(text, 1)?.map(Number);
  if (!numbers) return null;
  const [pulseId, arrival, high, epochSince, undecidedSince, lost, malformed, breaks, restarts] = numbers;
  const [deflated, checksum, fragment, fragments] = numbers.slice(9);
  const body = { checksum, bytes: Number.POSITIVE_INFINITY, deflated: deflated === 1 };
  const pause = breaks > 0 ? { since: 0, until: arrival } : null;
  return {
    batch: `${pulseId}-${checksum}-${fragments}`,
    fragment,
    fragments,
    items: [{ seq, boot: 0, malformed: 0, pulseId, arrival, timestamp: null, pause, ...body }],
    previous: null,
    end: { seq: seq + 1, boot: 0, malformed: 0 },
    pause: null,
    shift: 0,
    shared: { high, epochSince, undecidedSince, lost, malformed, restarts },
  };
}

/** The first label that passes a test which, once passed, stays so. */
type Search = (passes: (label: Label) => boolean) => Promise<Label | null>;

const factsOf = ({ items, shared }: Label): Numbered & SharedFacts => ({ ...items[0], ...(shared as SharedFacts) });

/** When the ids left the line, if they were undecided, and else when the line began. It rises along the log. */
const turnOf = (label: Label): number => Math.max(factsOf(label).epochSince, factsOf(label).undecidedSince);

/**
 * Version 1 has no notes, but each label says when its epoch began and how high that had got. This makes one leg of
 * each epoch, with its strays in it. The undecided ids at the log's end are left out, for the caller to decide.
 */
export async function sharedLegs(
  newest: Label,
  search: Search,
  labelBefore: (seq: number) => Promise<Label | null>,
): Promise<SavedLegs | undefined> {
  const startOf = async (turn: number): Promise<Numbered> => {
    const start = factsOf((await search((label) => turnOf(label) >= turn)) ?? newest);
    const before = await labelBefore(start.seq);
    if (!before) return start;
    // Twins give one turn slightly different times. If the ids did not go back here, it began at the twin's time.
    const earlierMs = turn - turnOf(before);
    const goesOn = factsOf(before).pulseId <= start.pulseId + TWINS.disorderIds;
    return goesOn && earlierMs > 0 && earlierMs < TWINS.skewMs ? startOf(turnOf(before)) : start;
  };
  const { undecidedSince } = factsOf(newest);
  const legs: Leg[] = [];
  for (let label = undecidedSince ? await labelBefore((await startOf(undecidedSince)).seq) : newest; label; ) {
    const { seq: to, arrival: until, epochSince, high } = factsOf(label);
    const start = await startOf(legs.length < MAX_EPOCHS ? epochSince : 0);
    const from = Math.min(start.seq, to);
    legs.unshift({ from, to, epoch: 0, first: start.pulseId, high, since: epochSince || start.arrival, until });
    label = await labelBefore(from);
  }
  for (const [epoch, leg] of legs.entries()) leg.epoch = epoch;
  const last = legs.at(-1);
  const tip = last && { epoch: last.epoch, first: last.first, high: last.high, arrival: last.until ?? 0 };
  return tip && { through: last.to, legs, tip };
}

/** Strays lie within these legs, and must not lead a search astray. So it sees the highest id up to each message. */
export function sharedMarkOf(label: Label): Numbered {
  const { seq, pulseId, arrival, high, undecidedSince } = factsOf(label);
  return { seq, arrival, pulseId: undecidedSince ? Math.max(pulseId, high) : high };
}
