// A repeating pattern of ids. "Three of each ten" has the period 10, and perhaps the offsets 0, 1 and 2.

export interface Pattern {
  period: number;
  /** The remainders that its ids leave when they are divided by the period, in rising order. */
  offsets: readonly number[];
}

/** Of `count` ranks, the one numbered `index` has each `count`th block of `block` ids, counted from `origin`. */
export interface Share {
  origin: number;
  block: number;
  index: number;
  count: number;
}

/** Of a stream's ids, only `origin` and each `step`th from there are wanted, and of those perhaps only a share. */
export interface Sieve {
  origin: number;
  step: number;
  share?: Share;
}

/** The machine's pulse ids advance by 100 a second, whatever a stream's own rate. */
export const PULSE_MS = 10;

export const gcd = (a: number, b: number): number => (b === 0 ? a : gcd(b, a % b));
export const remainder = (value: number, divisor: number): number => ((value % divisor) + divisor) % divisor;

export const isOwn = ({ origin, block, index, count }: Share, pulseId: number): boolean =>
  remainder(Math.floor((pulseId - origin) / block), count) === index;

export const passes = ({ origin, step, share }: Sieve, pulseId: number): boolean =>
  (pulseId - origin) % step === 0 && (!share || isOwn(share, pulseId));

/** Every `period`th id, of which `pulseId` is one. */
export const everyNth = (period: number, pulseId: number): Pattern => ({ period, offsets: [pulseId % period] });

export const includes = ({ period, offsets }: Pattern, pulseId: number): boolean => offsets.includes(pulseId % period);

export const samePattern = (a: Pattern, b: Pattern): boolean =>
  a === b || (a.period === b.period && a.offsets.join() === b.offsets.join());

/** Whether each id of `part` is one of `whole`. */
export function isPartOf(part: Pattern, whole: Pattern): boolean {
  const rounds = Array.from({ length: whole.period / gcd(part.period, whole.period) }, (_, at) => at * part.period);
  return rounds.every((start) => part.offsets.every((offset) => includes(whole, start + offset)));
}

export const firstAfter = ({ period, offsets }: Pattern, pulseId: number): number =>
  pulseId + 1 + offsets.reduce((least, offset) => Math.min(least, remainder(offset - pulseId - 1, period)), period);

export const lastBefore = ({ period, offsets }: Pattern, pulseId: number): number =>
  pulseId - 1 - offsets.reduce((least, offset) => Math.min(least, remainder(pulseId - 1 - offset, period)), period);

export function describePattern({ period, offsets }: Pattern): string {
  if (offsets.length > 1) return `${offsets.length} of each ${period} ids`;
  return period === 1 ? "every id" : `one id in ${period}`;
}

/** The most frequent distance between the pattern's ids, the smaller of equals. */
export function stepOf(pattern: Pattern | null): number {
  const distances = pattern?.offsets.map((offset) => firstAfter(pattern, offset) - offset) ?? [1];
  const count = (distance: number): number => distances.filter((each) => each === distance).length;
  return [...new Set(distances)].sort((a, b) => count(b) - count(a) || a - b)[0];
}
