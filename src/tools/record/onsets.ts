// Finds the pulses of one stream at which a condition becomes true. Where twins differ, a pulse meets it if either does.
import type { Tested } from "./watch.js";

/** A twin that lags by more pulses than this is taken to tell of a new one. */
const REMEMBERED = 1024;

export class Onsets {
  private readonly recent: { pulseId: number; met: boolean }[] = [];

  begins({ pulseId, met, rival }: Pick<Tested, "pulseId" | "met" | "rival">): boolean {
    const { recent } = this;
    if (recent.length >= 2 * REMEMBERED) recent.splice(0, REMEMBERED);
    const known = rival ? recent.findLastIndex((each) => each.pulseId === pulseId) : -1;
    const at = known >= 0 ? known : recent.push({ pulseId, met: false }) - 1;
    const begins = met && !recent[at].met && !recent[at - 1]?.met;
    recent[at].met ||= met;
    return begins;
  }
}
