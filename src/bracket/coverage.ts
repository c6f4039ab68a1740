// What one epoch of a stream has shown of a range: its ids, mishaps and channels, and where the range begins and ends.
import type { CadenceRule } from "../account/due.js";
import { isLoss } from "../account/mishap.js";
import { Presence } from "../account/presence.js";
import { Survey } from "../account/survey.js";
import type { Cadence } from "../timeline/cadence.js";
import type { Sighting } from "../timeline/line.js";
import { Pace } from "../timeline/pace.js";
import { firstAfter, lastBefore, type Pattern, type Sieve } from "../timeline/pattern.js";
import { idsBeyond } from "./time-ends.js";

/** The outermost message of the range on one side, and what lies between it and the next beyond. */
interface Edge {
  pulseId: number;
  time: number;
  neighbour: number | null;
  loss: boolean;
}

/** How far from an id its cadence calls for the next. Null if it calls for none. With too few ids to tell, any may. */
const distanceIn = (cadence: Cadence | undefined, distance: (pattern: Pattern) => number): number | null =>
  cadence?.pattern ? distance(cadence.pattern) : cadence?.basis === "declared" ? null : 1;

export class Coverage {
  readonly survey: Survey;
  readonly presence = new Presence();
  readonly pace = new Pace();
  /** Null until a message has fallen into the range. */
  entry: Edge | null = null;
  /** Null until a stop by time has passed. */
  private exit: Edge | null = null;
  private newest: Sighting | null = null;

  constructor(rule: CadenceRule, sieve: Sieve) {
    this.survey = new Survey(rule, sieve);
  }

  get high(): number {
    return this.survey.high;
  }

  /** Takes an id above all before it, with the time at which it was sent. */
  advance(pulseId: number, time: number): void {
    this.survey.add(pulseId);
    this.newest = { pulseId, arrival: time };
    this.pace.add(this.newest);
    if (this.exit) this.exit.neighbour ??= pulseId;
  }

  /** Call it before the range's first message is added. */
  enter(pulseId: number, time: number): void {
    const neighbour = this.high >= 0 ? Math.min(this.high, pulseId - 1) : null;
    this.entry ??= { pulseId, time, neighbour, loss: isLoss(this.survey.latestMishap) };
  }

  /** Call it when a stop by time passes, before any message beyond it is added. */
  leave(): void {
    this.exit ??= this.latestEdge();
  }

  /** For a stop by time that came when the stream had passed it already, after this id and before its neighbour. */
  leaveAt(pulseId: number, time: number, neighbour: number | null): void {
    this.exit = { pulseId, time, neighbour, loss: isLoss(this.survey.mishapAfter(pulseId)) };
  }

  /** The first id that a range from this time on has to answer for. Null if the stream has shown none. */
  firstIdFrom(time: number): number | null {
    const { entry } = this;
    if (!entry) return this.high < 0 ? null : (this.exit?.pulseId ?? this.high) + 1;
    const { pulseId, neighbour, loss } = entry;
    const dueIn = distanceIn(this.survey.cadenceAfter(pulseId - 1), (each) => pulseId - lastBefore(each, pulseId));
    const gapIds = neighbour === null ? null : pulseId - neighbour - 1;
    const beyond = idsBeyond({ side: "start", silenceMs: entry.time - time, gapIds, dueIn, loss }, this.pace);
    return Math.max(0, pulseId - beyond);
  }

  /** The last id that a range up to this time has to answer for. */
  lastIdUpTo(time: number): number {
    const { pulseId, neighbour, loss, time: sent } = this.exit ?? this.latestEdge();
    if (pulseId < 0) return -1;
    const dueIn = distanceIn(this.survey.cadenceAfter(pulseId), (each) => firstAfter(each, pulseId) - pulseId);
    const gapIds = neighbour === null ? null : neighbour - pulseId - 1;
    return pulseId + idsBeyond({ side: "stop", silenceMs: time - sent, gapIds, dueIn, loss }, this.pace);
  }

  private latestEdge(): Edge {
    const time = this.newest?.arrival ?? 0;
    return { pulseId: this.high, time, neighbour: null, loss: isLoss(this.survey.latestMishap) };
  }
}
