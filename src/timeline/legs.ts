// Where in a backlog of messages the stream's line runs. It tells which messages a range of ids refers to, and which
// are strays, without looking at any of them again.
import { firstIndex } from "../system/search.js";
import { Line, type Placed, type Sighting, type Tip } from "./line.js";

/** A message's `seq` is its number in the backlog. */
export type Numbered = Sighting & { seq: number };

/** The messages from the seq `from` to `to`, all on the line. `high` is the highest id of its epoch by its end. */
export interface Leg {
  from: number;
  to: number;
  epoch: number;
  first: number;
  high: number;
  /** When its epoch began. */
  since: number;
  /** When its last message arrived. A leg that 0.2.0 has saved lacks it. */
  until?: number;
}

/** An epoch's ids, and the arrivals of its first and last message. It has `restarted` if it follows another. */
export type Extent = Record<"first" | "last" | "since" | "until", number> & { restarted: boolean };

/** All that is needed to go on after a restart. It covers the messages up to the seq `through`. */
export interface SavedLegs {
  through: number;
  legs: Leg[];
  tip: Tip | null;
}

/** A range this close to the newest epoch's ids, a minute of the machine's, is meant for that epoch. */
const NEWEST_EPOCH_IDS = 6000;

/** Whether two streams that are at these ids at one time count the same pulses. */
export const areRelated = (a: number, b: number): boolean => Math.abs(a - b) <= NEWEST_EPOCH_IDS;

/** Beyond this many, the oldest legs are joined, and the strays between them are left to the reader to find. */
const MAX_LEGS = 10_000;

export class Legs {
  readonly line: Line<Numbered>;
  /** Counts up whenever a leg begins, so that a change worth saving can be seen. */
  changes = 0;
  private legs: Leg[];
  private through: number;
  /** Whether the last leg takes the next message, as no stray has come since. */
  private unbroken = true;
  private lastJump = 0;

  constructor(saved: SavedLegs = { through: -1, legs: [], tip: null }) {
    this.line = new Line(null, saved.tip);
    this.legs = saved.legs;
    this.through = saved.through;
    this.unbroken = saved.legs.at(-1)?.to === saved.through;
  }

  get saved(): SavedLegs {
    return { through: this.through, legs: this.legs, tip: this.line.tip };
  }

  /** Takes in what the line has placed, and returns it. */
  note(placed: Placed<Numbered>[]): Placed<Numbered>[] {
    for (const { message, fate, epoch, turn } of placed) {
      const { seq, pulseId, arrival } = message;
      this.through = seq;
      if (turn === "return") this.legs = this.legs.filter(({ from }) => from < this.lastJump);
      if (turn === "jump") this.lastJump = seq;
      const last = this.legs.at(-1);
      if (fate === "stray") this.unbroken = false;
      else if (last && this.unbroken && !turn)
        Object.assign(last, { to: seq, high: Math.max(last.high, pulseId), until: arrival });
      else
        this.begin({
          from: seq,
          to: seq,
          epoch,
          first: pulseId,
          since: last?.epoch === epoch ? last.since : arrival,
          until: arrival,
          high: Math.max(pulseId, last?.epoch === epoch ? last.high : 0),
        });
    }
    return placed;
  }

  /** Null for a message that is not known to be on the line. */
  legOf(seq: number): Leg | null {
    const leg = this.legs[firstIndex(this.legs.length, (index) => this.legs[index].to >= seq)];
    return leg && leg.from <= seq ? leg : null;
  }

  /** A message that is still undecided is neither on the line nor a stray. */
  isStray(seq: number): boolean {
    return seq <= this.through && !this.legOf(seq);
  }

  /** The undecided ids, if they have gone back and may be a new epoch to which this id would then refer. */
  rivalFor(pulseId: number): Leg | null {
    const { pending, tip } = this.line;
    if (!pending?.rises || !tip || pending.first.pulseId > tip.high || pulseId > tip.high) return null;
    const [{ seq, pulseId: first }, { high }] = [pending.first, pending.leg];
    const near = pulseId >= first - NEWEST_EPOCH_IDS && pulseId <= high + NEWEST_EPOCH_IDS;
    return near ? { from: seq, to: seq, epoch: tip.epoch + 1, first, high, since: pending.first.arrival } : null;
  }

  /** The legs of the epoch that the message `seq` is in or follows, up to that message. */
  legsUpTo(seq: number): Leg[] {
    const begun = this.legs.slice(
      0,
      firstIndex(this.legs.length, (index) => this.legs[index].from > seq),
    );
    return begun.slice(begun.findLastIndex(({ epoch }) => epoch !== begun[begun.length - 1].epoch) + 1);
  }

  /**
   * The legs of the epoch to which a range from `pulseId` on refers. That is the newest, unless the id is far from
   * it and an earlier epoch has the id. Messages before the seq `oldest` are no longer held.
   */
  epochOf(pulseId: number, oldest: number): Leg[] {
    const within = (legs: Leg[], margin: number): boolean =>
      legs.some(({ first, high, to }) => to >= oldest && pulseId >= first - margin && pulseId <= high + margin);
    const newest = this.legsUpTo(Number.POSITIVE_INFINITY);
    if (within(newest, NEWEST_EPOCH_IDS)) return newest;
    for (let legs = newest; legs.length > 0; legs = this.legsUpTo(legs[0].from - 1)) {
      if (within(legs, 0)) return legs;
    }
    return newest;
  }

  /** Of the epoch that this leg is in. */
  extentOf(leg: Leg | undefined): Extent | undefined {
    const last = this.legs.findLast(({ epoch }) => epoch === leg?.epoch);
    if (!leg || last?.until === undefined) return undefined;
    return { first: leg.first, last: last.high, since: leg.since, until: last.until, restarted: leg.epoch > 0 };
  }

  /** Messages before this seq are no longer held. The last leg stays, as it says where the line is. */
  forgetBefore(seq: number): void {
    while (this.legs.length > 1 && this.legs[0].to < seq) this.legs.shift();
  }

  private begin(leg: Leg): void {
    this.unbroken = true;
    this.changes++;
    if (this.legs.push(leg) <= MAX_LEGS) return;
    const [oldest, next] = this.legs.splice(0, 2);
    this.legs.unshift(oldest.epoch === next.epoch ? { ...next, from: oldest.from, first: oldest.first } : next);
  }
}
