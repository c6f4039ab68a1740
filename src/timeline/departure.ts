// A departure: a message whose id has left the stream's line, and all that has come since. The messages that follow
// on from its id are its leg. This holds the rules for how long to wait, and for what the leg then turns out to be.
import { PULSE_MS } from "./pattern.js";

export interface Sighting {
  pulseId: number;
  /** In milliseconds. */
  arrival: number;
}

/** The highest id of a line or a leg, and when it arrived. */
export interface Lead {
  high: number;
  arrival: number;
}

/** Within this distance, ids are out of order or have a gap. Beyond it, they have jumped. */
export const NEAR_IDS = 500;
/** One message alone is never believed to have jumped further than this. */
const LONE_JUMP_IDS = 1_000_000;
/** A leg that went a little way back for fewer messages than this only repeated them: 12 13 11 12 14. */
const STUMBLE_MESSAGES = 5;

/** How long a leg has to go on to be believed: after a short way, and after a jump. */
const PATIENCE_MS = { near: 800, far: 10_000 };
/** How long the stream has to be silent for a jump to be decided. A source rarely jumps, sends once and stops. */
const SILENCE_MS = { leg: 2000, lone: 5000 };
const PROVING_MESSAGES = 64;
const MAX_WAITING = 20_000;
const MAX_ELSEWHERE = 64;

/** How far beyond a lead an id may lie and still follow on: a few steps, and what the machine has counted since. */
export function reachOf(lead: Lead, arrival: number, step: number): number {
  return Math.max(16, 4 * step) + (1.25 * Math.max(0, arrival - lead.arrival)) / PULSE_MS;
}

export type Ending = "carried on" | "strayed" | "stumbled";

export class Departure<T extends Sighting> {
  readonly waiting: { message: T; onLeg: boolean; stray: boolean }[];
  readonly first: T;
  readonly leg: Lead;
  private legMessages = 1;
  /** The messages that were back on the line, those that were neither there nor on the leg, and the last of either. */
  private returns = 0;
  private elsewhere = 0;
  private lastOff: number | null = null;
  private lastArrival: number;

  /** An `unproven` line has had one id at most, so a leg that rises is more to be believed than it is. */
  constructor(
    first: T,
    private readonly line: Lead,
    private readonly unproven: boolean,
  ) {
    this.first = first;
    this.waiting = [{ message: first, onLeg: true, stray: false }];
    this.leg = { high: first.pulseId, arrival: first.arrival };
    this.lastArrival = first.arrival;
  }

  /** Whether the leg's ids count up, as those of a running machine do. */
  get rises(): boolean {
    return this.leg.high > this.first.pulseId;
  }

  add(message: T, stray: boolean, step: number): void {
    const place = stray ? null : this.placeOf(message, step);
    this.waiting.push({ message, onLeg: place === "leg", stray });
    this.lastArrival = message.arrival;
    if (place === "leg") {
      this.legMessages++;
      this.leg.high = Math.max(this.leg.high, message.pulseId);
      this.leg.arrival = message.arrival;
      this.lastOff = null;
    } else if (place !== null) {
      if (place === "line") this.returns++;
      else this.elsewhere++;
      this.lastOff = message.pulseId;
    }
  }

  /** Whether the messages so far decide it. */
  isClear(step: number): boolean {
    if (this.hasReturned || (this.unproven && this.rises)) return true;
    if (this.waiting.length >= MAX_WAITING || this.elsewhere >= MAX_ELSEWHERE) return true;
    // The last message may be a stray from the leg, so one more is awaited.
    const undisturbed = this.lastOff === null || this.elsewhere > 1;
    return undisturbed && this.lastArrival - this.first.arrival >= this.patienceMs(step);
  }

  /** Whether it is time to decide, given that nothing more has arrived up to `time`. */
  outlasts(time: number, step: number): boolean {
    if (this.near) return time - this.first.arrival >= this.patienceMs(step);
    return time - this.lastArrival >= Math.max(this.rises ? SILENCE_MS.leg : SILENCE_MS.lone, 3 * step * PULSE_MS);
  }

  ending(): Ending {
    const stumbles = this.near && !this.forward && this.first.pulseId > 0 && this.legMessages < STUMBLE_MESSAGES;
    if (this.hasReturned || this.wasLeft) return stumbles ? "stumbled" : "strayed";
    if (this.rises || (this.forward && this.distance <= LONE_JUMP_IDS)) return "carried on";
    return stumbles ? "stumbled" : "strayed";
  }

  /** If the leg has carried on: its first message, and those that the leg has gone on from without coming back. */
  provenSteps(): Set<T> {
    const proven = new Set([this.first]);
    let [lowestLater, later] = [Number.POSITIVE_INFINITY, 0];
    for (const { message } of this.waiting.filter(({ onLeg }) => onLeg).reverse()) {
      if (later++ >= PROVING_MESSAGES && message.pulseId < lowestLater) proven.add(message);
      lowestLater = Math.min(lowestLater, message.pulseId);
    }
    return proven;
  }

  private get forward(): boolean {
    return this.first.pulseId > this.line.high;
  }

  private get distance(): number {
    return Math.abs(this.first.pulseId - this.line.high);
  }

  private get near(): boolean {
    return this.distance < NEAR_IDS;
  }

  /** After a leg that rose, one id near the line may be a latecomer. It takes a second. */
  private get hasReturned(): boolean {
    return this.returns >= (this.rises && this.forward ? 2 : 1);
  }

  /** Whether the stream was last seen on the line's side of the leg, so that it came back with a gap. */
  private get wasLeft(): boolean {
    const { lastOff, line, first } = this;
    const loneStray = this.rises && this.returns === 0 && this.waiting.at(-2)?.onLeg;
    return lastOff !== null && !loneStray && lastOff > line.high && (!this.forward || lastOff < first.pulseId);
  }

  private patienceMs(step: number): number {
    return this.near ? Math.max(PATIENCE_MS.near, 1.5 * step * PULSE_MS) : PATIENCE_MS.far;
  }

  /** Where an id fits both, it belongs to the nearer. A leg that has caught up with the line keeps it, if it is long. */
  private placeOf({ pulseId, arrival }: T, step: number): "leg" | "line" | "elsewhere" {
    const fromLeg = Math.abs(pulseId - this.leg.high);
    const fromLine = pulseId - this.line.high;
    const fitsLeg = fromLeg < NEAR_IDS + reachOf(this.leg, arrival, step) && pulseId > this.first.pulseId - NEAR_IDS;
    const lineReach = NEAR_IDS + step * this.waiting.length + reachOf(this.line, arrival, step);
    const fitsLine = fromLine > 0 && fromLine < lineReach;
    if (fitsLeg && fitsLine) {
      const legWins = fromLeg < fromLine || (fromLeg === fromLine && this.legMessages >= STUMBLE_MESSAGES);
      return legWins ? "leg" : "line";
    }
    return fitsLeg ? "leg" : fitsLine ? "line" : "elsewhere";
  }
}
