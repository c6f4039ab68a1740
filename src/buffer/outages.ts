// The times in which a stream's pulses did not reach the buffer, each with its cause, for people to see.
//
// An outage lies between two messages on the stream's line. What is known to have gone on in between is noted as spells,
// which may overlap. The time is cut where they begin and end, and each piece gets the first cause that it has:
//
//   source   ───────────────────────────────
//   restart            ────────
//   outages  source    restart source
import * as z from "zod";
import type { Numbered } from "../timeline/legs.js";

/** `frozen`: the buffer did not get to run. `timing` is what is left: messages came, but their ids led nowhere. */
const CAUSES = ["restart", "frozen", "link", "source", "timing"] as const;

const spellSchema = z.object({
  since: z.number().describe("In milliseconds since the epoch."),
  until: z.number().nullable().describe("Null while it goes on."),
  cause: z.enum(CAUSES),
});
export const outageSchema = spellSchema.extend({ after_pulse_id: z.number(), before_pulse_id: z.number().nullable() });
type Spell = z.output<typeof spellSchema>;
export type Outage = z.output<typeof outageSchema>;

/** The keys with a default are those that 0.2.0 did not save. */
export const savedOutagesSchema = z.object({
  outages: z.array(outageSchema),
  last: z.object({ seq: z.number(), pulseId: z.number(), arrival: z.number() }).nullable(),
  spells: z.array(spellSchema).default([]),
  /** When the buffer was last known to run, and when its last message came. */
  alive: z.number().nullable().default(null),
  heard: z.number().nullable().default(null),
  usual_ms: z.number().nullable().default(null),
});
type Saved = z.output<typeof savedOutagesSchema>;

const KEPT = 200;
/** A source is out if it is silent for this long, and for this many times its usual pause. */
const SILENCE = { ms: 500, pauses: 5 };
const FROZEN_MS = 1000;

export class Outages {
  /** Counts up with each change that is worth saving. */
  changes = 0;
  readonly saved: Saved;
  private running = false;
  /** The longest pause that is no outage. A pause is judged by it before it is learnt from. */
  private patienceMs = SILENCE.ms;

  constructor(saved: Partial<Saved> = {}) {
    this.saved = savedOutagesSchema.parse({ outages: [], last: null, ...saved });
    this.saved.heard ??= this.saved.last?.arrival ?? null;
    this.saved.alive ??= this.saved.heard;
  }

  /** For how long the line has not advanced. */
  waitedMs(time: number): number {
    const waited = time - (this.saved.last?.arrival ?? time);
    return waited > this.patienceMs ? waited : 0;
  }

  /** A buffer began to run at this time. That is no news if it was known to run later. */
  noteStart(time: number): void {
    const { alive, spells } = this.saved;
    if (alive === null || time <= alive) return;
    for (const spell of spells) spell.until ??= alive;
    this.note("restart", alive, time);
    this.saved.alive = time;
  }

  /** Call it several times a second, and before each message. */
  noteRunning(time: number): void {
    const { alive } = this.saved;
    if (!this.running) this.noteStart(time);
    else if (alive !== null && time - alive > FROZEN_MS) this.note("frozen", alive, time);
    this.running = true;
    this.saved.alive = time;
  }

  noteLink(connected: boolean, time: number): void {
    const { spells, heard } = this.saved;
    const down = spells.findLast(({ cause }) => cause === "link");
    // A link that is up only for a moment, and brings nothing, has stayed down.
    const flaps = down?.until && down.until > (heard ?? 0) && time - down.until < SILENCE.ms;
    if (connected && down) down.until ??= time;
    else if (flaps) down.until = null;
    else if (!connected && down?.until !== null) this.note("link", time, null);
  }

  note(cause: Spell["cause"], since: number, until: number | null): void {
    if (this.saved.spells.push({ cause, since, until }) > KEPT) this.saved.spells.shift();
    this.changes++;
  }

  /** Takes each message as it comes, whatever its id. */
  hear(arrival: number): void {
    const { saved } = this;
    const { heard, usual_ms: usualMs, spells } = saved;
    // What was saved may cover messages whose ids were still undecided, and which are read again.
    if (heard !== null && arrival < heard) return;
    saved.heard = arrival;
    saved.alive = Math.max(saved.alive ?? arrival, arrival);
    if (heard === null) return;
    const pauseMs = arrival - heard;
    const disturbed = spells.length > 0 && spells.some(({ until }) => (until ?? arrival) > heard);
    this.patienceMs = Math.max(SILENCE.ms, SILENCE.pauses * (usualMs ?? (disturbed ? 0 : pauseMs)));
    if (pauseMs > this.patienceMs) this.note("source", heard, arrival);
    // It rises at once and falls slowly, so that the pauses of a stream that sends in bursts are usual.
    if (!disturbed) saved.usual_ms = Math.max(0.99 * (usualMs ?? 0), Math.min(pauseMs, 2 * (usualMs ?? pauseMs) + 10));
  }

  /** Takes each message that advances the line. */
  advance(message: Numbered): void {
    const { saved } = this;
    const { arrival, pulseId } = message;
    if (saved.spells.length > 0 || this.waitedMs(arrival) > 0) {
      // A source that goes on with the next id has only paused.
      const excused = pulseId === (saved.last?.pulseId ?? 0) + 1 ? ["source", "timing"] : [];
      const found = this.upTo(arrival, saved.spells, pulseId).filter(({ cause }) => !excused.includes(cause));
      if (found.length > 0) this.changes++;
      saved.outages = [...saved.outages, ...found].slice(-KEPT);
      saved.spells = saved.spells.filter(({ until }) => until === null || until > arrival);
    }
    saved.last = message;
  }

  /**
   * Oldest first: the outages that have ended, and those since the last message on the line.
   * `next` begins a run of rising ids. They are undecided yet, but are taken to have ended the outage.
   */
  all(time: number, receiving: boolean, next?: Numbered): Outage[] {
    const { outages, spells } = this.saved;
    return [...outages, ...(next ? this.upTo(next.arrival, spells, next.pulseId) : this.unended(time, receiving))];
  }

  private unended(time: number, receiving: boolean): Outage[] {
    const { spells, heard } = this.saved;
    if (heard === null) return [];
    // While messages come, the wait for the next one is no outage.
    const found = receiving
      ? this.upTo(heard, spells, null)
      : this.upTo(time, [...spells, { cause: "source", since: heard, until: null }], null);
    const last = found.at(-1);
    const goesOn = last?.until === time || last?.cause === "timing";
    return last && goesOn ? found.with(-1, { ...last, until: null }) : found;
  }

  /** The outages from the last message on the line to this time. */
  private upTo(end: number, spells: readonly Spell[], nextId: number | null): Outage[] {
    const { last } = this.saved;
    if (!last) return [];
    const inner = spells
      .flatMap(({ since, until }) => [since, until ?? end])
      .filter((at) => at > last.arrival && at < end);
    const cuts = [...new Set([last.arrival, ...inner, end])].sort((a, b) => a - b);
    const pieces: (Outage & { until: number })[] = [];
    for (const [at, until] of cuts.slice(1).entries()) {
      const since = cuts[at];
      const known = spells.filter((spell) => spell.since <= since && (spell.until ?? end) >= until);
      const cause = CAUSES.find((each) => known.some((spell) => spell.cause === each)) ?? "timing";
      const before = pieces.at(-1);
      if (before?.cause === cause) before.until = until;
      else pieces.push({ since, until, cause, after_pulse_id: last.pulseId, before_pulse_id: nextId });
    }
    // It takes a moment to connect after a start, and for the next message to be due.
    const harmlessMs = (cause: Outage["cause"], at: number): number => {
      if (cause === "link" && pieces[at - 1]?.cause === "restart") return SILENCE.ms;
      // A silence that stands alone has been found too long already.
      if (cause === "timing" || (cause === "source" && pieces.length > 1)) return this.patienceMs;
      return 0;
    };
    return pieces.filter(({ since, until, cause }, at) => until - since > harmlessMs(cause, at));
  }
}
