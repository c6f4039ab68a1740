// The times in which a stream's pulses did not reach the buffer, for people to see.
import * as z from "zod";
import type { Numbered } from "../timeline/legs.js";

export const outageSchema = z.object({
  since: z.number().describe("In milliseconds since the epoch."),
  until: z.number().nullable().describe("Null while it goes on."),
  cause: z.enum(["source", "link", "restart"]),
  after_pulse_id: z.number(),
  before_pulse_id: z.number().nullable(),
});
export type Outage = z.output<typeof outageSchema>;

const KEPT = 200;
/** A source is out if it is silent for this long, and for this many times its usual pause. */
const SILENCE = { ms: 500, pauses: 5 };

export class Outages {
  private usualMs: number | null = null;

  /** `past` is oldest first. `last` is the latest message on the stream's line. */
  constructor(
    readonly past: Outage[] = [],
    public last: Numbered | null = null,
  ) {}

  /** Takes each message that advances the line, and what is known to have happened before it. Returns whether it ends an outage. */
  add(message: Numbered, known: Outage["cause"] | null): boolean {
    const { last, usualMs } = this;
    this.last = message;
    if (!last) return false;
    const pauseMs = message.arrival - last.arrival;
    // It rises at once and falls slowly, so that the pauses of a stream that sends in bursts are usual.
    this.usualMs = Math.max(0.99 * (usualMs ?? 0), Math.min(pauseMs, 2 * (usualMs ?? pauseMs) + 10));
    const silent = usualMs !== null && pauseMs > Math.max(SILENCE.ms, SILENCE.pauses * usualMs);
    if (!known && (!silent || message.pulseId === last.pulseId + 1)) return false;
    const ids = { after_pulse_id: last.pulseId, before_pulse_id: message.pulseId };
    if (this.past.push({ since: last.arrival, until: message.arrival, cause: known ?? "source", ...ids }) > KEPT)
      this.past.shift();
    return true;
  }
}
