// Finds the pulses of one stream at which a condition becomes true. Where twins differ, a pulse meets it if either does.
import type { Tested } from "./watch.js";

/** A twin that lags by more pulses than this is taken to tell of a new one. */
const REMEMBERED = 1024;

export class Onsets {
  private readonly recent: Tested[] = [];

  /** The pulse, if an event begins with it. It has the time of the first message for it. */
  offer(tested: Tested): Tested | null {
    const { recent } = this;
    if (recent.length >= 2 * REMEMBERED) recent.splice(0, REMEMBERED);
    const known = tested.rival ? recent.findLastIndex(({ pulseId }) => pulseId === tested.pulseId) : -1;
    const at = known >= 0 ? known : recent.push({ ...tested, met: false }) - 1;
    const begins = tested.met && !recent[at].met && !recent[at - 1]?.met;
    recent[at].met ||= tested.met;
    return begins ? recent[at] : null;
  }
}
