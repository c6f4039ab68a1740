// What one epoch of a stream has shown of a range: its ids and mishaps, and where the range begins and ends in it.
import { isLoss, type Mishap } from "../../timeline/holes.js";
import type { Sighting } from "../../timeline/line.js";
import { Pace } from "../../timeline/pace.js";
import { firstAfter, lastBefore, type Sieve } from "../../timeline/pattern.js";
import { type CadenceRule, Survey } from "../../timeline/survey.js";
import { idsBeyond } from "./time-ends.js";

/** The outermost message of the range on one side, and what lies between it and the next beyond. */
interface Edge {
  pulseId: number;
  time: number;
  neighbour: number | null;
  loss: boolean;
}

export class Coverage {
  readonly survey: Survey;
  readonly pace = new Pace();
  /** Null until a message has fallen into the range. */
  entry: Edge | null = null;
  /** Null until a stop by time has passed. */
  private exit: Edge | null = null;
  private newest: Sighting | null = null;

  constructor(
    private readonly rule: CadenceRule,
    sieve: Sieve,
  ) {
    this.survey = new Survey(rule, sieve);
  }

  get high(): number {
    return this.survey.extent?.last ?? -1;
  }

  /** Takes an id above all before it, with the time at which it was sent. */
  advance(pulseId: number, time: number): void {
    this.survey.add(pulseId);
    this.newest = { pulseId, arrival: time };
    this.pace.add(this.newest);
    if (this.exit) this.exit.neighbour ??= pulseId;
  }

  blame(mishap: Partial<Mishap>): void {
    this.survey.blame(mishap);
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
    const { lost, malformed, interruptions } = this.survey.tally(pulseId, neighbour ?? pulseId);
    this.exit = { pulseId, time, neighbour, loss: lost + malformed + interruptions > 0 };
  }

  /** The first id that a range from this time on has to answer for. */
  firstIdFrom(time: number): number {
    const { entry } = this;
    if (!entry) return (this.exit?.pulseId ?? this.high) + 1;
    const { pulseId, neighbour, loss } = entry;
    const pattern = this.survey.cadences(pulseId - 1, Number.POSITIVE_INFINITY, 1)[0]?.pattern;
    const dueIn = pattern ? pulseId - lastBefore(pattern, pulseId) : this.unknownStep;
    const gapIds = neighbour === null ? null : pulseId - neighbour - 1;
    const beyond = idsBeyond({ side: "start", silenceMs: entry.time - time, gapIds, dueIn, loss }, this.pace);
    return Math.max(0, pulseId - beyond);
  }

  /** The last id that a range up to this time has to answer for. */
  lastIdUpTo(time: number): number {
    const { pulseId, neighbour, loss, time: sent } = this.exit ?? this.latestEdge();
    if (pulseId < 0) return -1;
    const { pattern } = this.survey;
    const dueIn = pattern ? firstAfter(pattern, pulseId) - pulseId : this.unknownStep;
    const gapIds = neighbour === null ? null : neighbour - pulseId - 1;
    return pulseId + idsBeyond({ side: "stop", silenceMs: time - sent, gapIds, dueIn, loss }, this.pace);
  }

  private get unknownStep(): number | null {
    return this.rule === "any" ? null : 1;
  }

  private latestEdge(): Edge {
    const time = this.newest?.arrival ?? 0;
    return { pulseId: this.high, time, neighbour: null, loss: isLoss(this.survey.latestMishap) };
  }
}
