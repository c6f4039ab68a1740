// Gathers the ids of one epoch as they come, with its mishaps in their places, and makes accounts of them.
import { firstIndex } from "../system/search.js";
import type { Cadence } from "../timeline/cadence.js";
import type { Sieve } from "../timeline/pattern.js";
import type { Account, End } from "./account.js";
import { type CadenceRule, cadenceAfter, streamCadences } from "./due.js";
import {
  clip,
  EVERYWHERE,
  firstFrom,
  type IdSet,
  setOf,
  setOfIds,
  setOfSieve,
  spanOf,
  subtract,
  union,
} from "./id-set.js";
import { addTally, judge, noTally, rangeOf, type Tally } from "./judge.js";
import { addCounts, causeOf, isLoss, type Mishap, type MishapCounts } from "./mishap.js";

/** Ids are filed this many at a time, and no latecomer is later. It is also room enough for the longest pattern. */
export const SHEET_IDS = 4096;

const EVERY_ID: Sieve = { origin: 0, step: 1 };

/** The account of a stream of which only the ids and the mishaps are known. It takes what was sent to be held. */
export function accountOfIds(
  sent: IdSet,
  mishaps: Mishap[],
  ends: Pick<Account, "start" | "stop">,
  sieve = EVERY_ID,
  rule: CadenceRule = "auto",
): Account {
  const { origin, step } = sieve;
  return {
    ...ends,
    sieve: setOfSieve({ origin, step }, EVERYWHERE),
    step,
    asked: setOfSieve(sieve, rangeOf(ends)),
    sent,
    known: subtract(setOf(spanOf(sent)), union(mishaps.filter(isLoss).map(setOf))),
    cadences: streamCadences(sent, rule),
    held: clip(sent, rangeOf(ends)),
    unfiltered: [],
    mishaps,
    channels: [],
    objections: [],
  };
}

export class Survey {
  /** The highest id. -1 while there is none. */
  high = -1;
  private readonly sheets: IdSet[] = [];
  /** The ids that are in no sheet, in rising order. */
  private recent: number[] = [];
  /** In the order of the ids after which they happened. */
  private readonly blamed: { after: number; counts: MishapCounts }[] = [];
  /** What the ids up to `through` lack. A cadence shows only in hindsight, so newer ones are judged at each question. */
  private settled = { through: -1, tally: noTally() };
  private latest: Cadence | undefined;

  /** The sieve may be changed until the first account is made. */
  constructor(
    private readonly rule: CadenceRule = "auto",
    private readonly sieve: Sieve = EVERY_ID,
  ) {}

  /** The lowest id that is remembered. */
  get low(): number {
    return this.sheets[0]?.[0].first ?? this.recent[0] ?? 0;
  }

  /** The cadence that the stream follows at present. */
  get cadence(): Cadence | undefined {
    this.latest ??= this.cadenceAfter(this.high);
    return this.latest;
  }

  /** What has gone wrong since the highest id. */
  get latestMishap(): MishapCounts | undefined {
    return this.mishapAfter(this.high);
  }

  mishapAfter(pulseId: number): MishapCounts | undefined {
    const mishap = this.blamed.findLast(({ after }) => after <= pulseId);
    return mishap?.after === pulseId ? mishap.counts : undefined;
  }

  /** The id that lies so many before the highest. 0 if there are fewer. */
  idBefore(count: number): number {
    return this.recent.at(-count) ?? 0;
  }

  cadenceAfter(pulseId: number): Cadence | undefined {
    return cadenceAfter(streamCadences(this.sentNear(pulseId, pulseId), this.rule), pulseId);
  }

  add(pulseId: number): void {
    this.latest = undefined;
    if (pulseId > this.high) this.recent.push(pulseId);
    else this.insert(pulseId);
    this.high = Math.max(this.high, pulseId);
    if (this.recent.length >= 2 * SHEET_IDS) this.sheets.push(setOfIds(this.recent.splice(0, SHEET_IDS)));
  }

  /** Notes a mishap since the highest id. */
  blame(counts: MishapCounts): void {
    if (!this.latestMishap) this.blamed.push({ after: this.high, counts: {} });
    addCounts(this.latestMishap as MishapCounts, counts);
  }

  /** It goes by the ids in the range and by some thousands on either side, so its cost is that of the range. */
  account(start: End, stop: End): Account {
    const sent = this.sentNear(start.id, stop.id);
    const { first: lowest, last: highest } = spanOf(sent);
    const near = this.blamed.filter(
      ({ after }) => (after < 0 || after >= lowest) && (after < highest || after === this.high),
    );
    const mishaps = near.map(({ after, counts }) => ({
      ...counts,
      first: after + 1,
      last: (firstFrom(sent, after + 1) ?? EVERYWHERE.last) - 1,
      cause: causeOf(counts, after < 0),
    }));
    const sieve = { ...this.sieve, origin: this.sieve.origin || 0 };
    return accountOfIds(sent, mishaps, { start, stop }, sieve, this.rule);
  }

  /** What is lacking from this id to the highest, or to `last`. It costs the same after a day as after a minute. */
  tally(first: number, last = this.high): Tally {
    const add = (sum: Tally, upTo: number): Tally => {
      const from = Math.max(first, this.settled.through);
      return from > upTo ? sum : addTally(sum, judge(this.account({ id: from }, { id: upTo })));
    };
    const through = Math.min(last, spanOf(this.sheets.at(-1) ?? []).last);
    if (through > this.settled.through) this.settled = { through, tally: add(this.settled.tally, through) };
    return add({ ...this.settled.tally }, last);
  }

  /** Forgets all but the newest `count` sheets, for a stream that never ends. What they lacked is still in the tally. */
  forget(count: number): void {
    if (this.sheets.length <= count) return;
    this.tally(this.low);
    this.sheets.splice(0, this.sheets.length - count);
    this.blamed.splice(
      0,
      firstIndex(this.blamed.length, (at) => this.blamed[at].after >= this.low),
    );
  }

  private sentNear(first: number, last: number): IdSet {
    const { sheets } = this;
    const from = firstIndex(sheets.length, (at) => spanOf(sheets[at]).last >= first) - 1;
    const to = firstIndex(sheets.length, (at) => sheets[at][0].first > last) + 1;
    return union([...sheets.slice(Math.max(0, from), to), to > sheets.length ? setOfIds(this.recent) : []]);
  }

  private insert(pulseId: number): void {
    const { recent } = this;
    const at = firstIndex(recent.length, (index) => recent[index] >= pulseId);
    if (recent[at] === pulseId || (at === 0 && this.sheets.length > 0)) return;
    recent.splice(at, 0, pulseId);
    // A mishap moves on to the part of its gap that is still open.
    const mishap = this.blamed.findLast(({ after }) => after < pulseId);
    if (mishap?.after === pulseId - 1 && recent[at + 1] > pulseId + 1) mishap.after = pulseId;
  }
}
