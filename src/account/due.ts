// What was due: the cadences of a stream or a channel, from the lowest id there is to the highest, and their ids.
import { firstIndex } from "../system/search.js";
import { type Cadence, fillDips, findCadences } from "../timeline/cadence.js";
import { everyNth, type Pattern, samePattern } from "../timeline/pattern.js";
import type { Streak } from "../timeline/streaks.js";
import type { KnownCadence } from "./account.js";
import {
  clip,
  countOf,
  EVERYWHERE,
  type IdSet,
  idsOf,
  intersect,
  type Span,
  setOf,
  setOfPattern,
  subtract,
  union,
} from "./id-set.js";

/** `auto` finds the cadence in the ids. A number is its step. With `any`, no id is ever due. */
export type CadenceRule = "auto" | "any" | number;

/** The middle of a long regular stretch says nothing new, so only this many periods at each end are looked at. */
const LOOKED_AT = 200;
/**
 * Events may fall into a pattern by chance, but not for 40 rows on end. So a channel is steady if it had a streak over
 * that many rows. With less to go by, it is steady if it has at least 3 values, and four fifths of all that were due,
 * counted either from the first row to its last value or from its first value to the last row.
 */
const STEADY = { rows: 40, values: 3, share: 0.8 };

const sameOrNone = (a?: Pattern | null, b?: Pattern | null): boolean => (a && b ? samePattern(a, b) : a === b);
const alike = (a: KnownCadence, b: KnownCadence): boolean =>
  a.basis === b.basis && a.firm === b.firm && sameOrNone(a.pattern, b.pattern) && sameOrNone(a.dip, b.dip);

/** Takes cadences in order, and makes one of neighbours that are alike. */
export function coalesce(cadences: readonly KnownCadence[]): KnownCadence[] {
  const joined: KnownCadence[] = [];
  for (const cadence of cadences) {
    const previous = joined.at(-1);
    if (previous && alike(previous, cadence) && cadence.first <= previous.last + 1) previous.last = cadence.last;
    else joined.push({ ...cadence });
  }
  return joined;
}

/** The outermost cadences are taken to go on. */
function unbounded(found: readonly Cadence[]): Cadence[] {
  const cadences = coalesce(found);
  if (cadences.length === 0) return [{ ...EVERYWHERE, pattern: null, basis: "none" }];
  cadences[0].first = EVERYWHERE.first;
  cadences[cadences.length - 1].last = EVERYWHERE.last;
  return cadences;
}

function mostCommonPhase(step: number, ids: IdSet): Pattern {
  const counts = new Map<number, number>();
  for (const id of idsOf(ids, 10 * LOOKED_AT)) counts.set(id % step, (counts.get(id % step) ?? 0) + 1);
  return everyNth(step, [...counts].reduce((most, each) => (each[1] > most[1] ? each : most))[0]);
}

export function streamCadences(sent: IdSet, rule: CadenceRule = "auto"): KnownCadence[] {
  if (rule === "auto" || sent.length === 0) return unbounded(findCadences(idsOf(sent, LOOKED_AT)).cadences);
  const pattern = rule === "any" ? null : mostCommonPhase(rule, sent);
  return [{ ...EVERYWHERE, pattern, basis: "declared", firm: true }];
}

/** `rows` are the ids at which it could have had a value. A channel that is not steady calls for nothing. */
export const channelCadences = (held: IdSet, rows: IdSet): KnownCadence[] =>
  cadencesOfValues(idsOf(held, LOOKED_AT), rows);

/** The same, for the rising ids of its values. */
export function cadencesOfValues(ids: readonly number[], rows: IdSet): KnownCadence[] {
  if (ids.length < STEADY.values) return unbounded([]);
  const { cadences, streaks } = findCadences(ids);
  const below = (id: number): number => firstIndex(ids.length, (at) => ids[at] >= id);
  const isFilled = (by: readonly Cadence[], span: Span): boolean =>
    below(span.last + 1) - below(span.first) >= STEADY.share * countOf(intersect(rows, calledFor(by, span)));
  // A channel's ids may wander, as a timer's do. That makes for a guess of "every id" which explains nothing.
  const believed = (cadence: Cadence): Cadence =>
    cadence.basis === "lasting" || isFilled([cadence], cadence) ? cadence : { ...cadence, pattern: null };
  const isLong = ({ from, to }: Streak): boolean =>
    countOf(clip(rows, { first: ids[from], last: ids[to] })) >= STEADY.rows;
  if (streaks.some(isLong)) return unbounded(cadences.map(believed));
  const guessed = unbounded(cadences);
  const fromAnEnd = [
    { first: EVERYWHERE.first, last: ids[ids.length - 1] },
    { first: ids[0], last: EVERYWHERE.last },
  ];
  return fromAnEnd.some((span) => isFilled(guessed, span)) ? guessed : unbounded([]);
}

export function cadencesIn<T extends Span>(cadences: readonly T[], { first, last }: Span): T[] {
  return cadences
    .map((cadence) => ({ ...cadence, first: Math.max(first, cadence.first), last: Math.min(last, cadence.last) }))
    .filter((cadence) => cadence.first <= cadence.last);
}

export const calledFor = (cadences: readonly Cadence[], span: Span): IdSet =>
  union(
    cadencesIn(cadences, span).map((cadence) =>
      union([cadence.pattern, cadence.dip].flatMap((pattern) => (pattern ? [setOfPattern(pattern, cadence)] : []))),
    ),
  );

/** The cadence by which the gap after this id is judged. */
export const cadenceAfter = (cadences: readonly Cadence[], id: number): Cadence | undefined =>
  cadences.find(({ last }) => last > id) ?? cadences.at(-1);

/** The firm ones among `given`, and `found` wherever there is none. Together they may show a dip that none did alone. */
export function overlay(given: readonly KnownCadence[], found: () => KnownCadence[]): KnownCadence[] {
  const pieces: KnownCadence[] = [];
  let left = setOf(EVERYWHERE);
  const firm = given.filter((cadence) => cadence.firm).sort((a, b) => Number(!a.pattern) - Number(!b.pattern));
  for (const cadence of [...firm, ...found()]) {
    for (const { first, last } of clip(left, cadence)) pieces.push({ ...cadence, first, last });
    left = subtract(left, setOf(cadence));
  }
  return coalesce(
    fillDips(
      pieces.sort((a, b) => a.first - b.first),
      ({ basis }) => basis === "lasting",
    ),
  );
}
