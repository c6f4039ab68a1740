// Which of two copies' next messages the source sent first. Each copy is in the source's order, and only has gaps.
//
//   A: 190 0 1     B: 190 191 0     191, since B has it before the 0
//   A: 99 110      B: 99 100        100, by its id
//   A: 190 0       B: 190 195       by their times, since the ids cannot tell
import { seconds } from "../../bsread/message.js";
import { NEAR_IDS } from "../../timeline/departure.js";
import { areRelated } from "../../timeline/legs.js";
import { LAG_MS, type Offer } from "./copy.js";

/** By how many milliseconds the source says that `a` is the later. It says the same to every twin. 0 if it does not say. */
export function stampedLater({ event: a }: Offer, { event: b }: Offer): number {
  const [first, second] = [a.message.timestamp, b.message.timestamp];
  return first && second ? 1000 * (seconds(first) - seconds(second)) : 0;
}

const laterBy = (a: Offer, b: Offer): number => stampedLater(a, b) || a.event.arrival - b.event.arrival;

function idsCanTell(a: Offer, b: Offer, last: number | undefined): boolean {
  const distance = a.pulseId - b.pulseId;
  if (a.event.stray || b.event.stray || !areRelated(a.pulseId, b.pulseId)) return false;
  if (Math.abs(distance) >= NEAR_IDS && stampedLater(a, b) !== 0) return false;
  // At the beginning, the lower id may be of a later epoch.
  if (last === undefined) return Math.sign(distance) * laterBy(a, b) > -LAG_MS;
  return [a, b].filter(({ pulseId }) => pulseId >= last).length !== 1;
}

/** `last` is the id that was last given. Of two messages that nothing tells apart, neither precedes. */
export function precedes(a: Offer, b: Offer, last: number | undefined): boolean {
  if (a.role || b.role) return !b.role;
  const [aAfterB, bAfterA] = [b.copy.indexOf(a) >= 0, a.copy.indexOf(b) >= 0];
  if (aAfterB !== bAfterA) return bAfterA;
  if (a.pulseId === b.pulseId || idsCanTell(a, b, last)) return a.pulseId < b.pulseId;
  const follows = ({ pulseId }: Offer): boolean => pulseId - 1 === last;
  return follows(a) || (!follows(b) && laterBy(a, b) < 0);
}
