// A repeating pattern of ids. "Three of each ten" has the period 10, and perhaps the offsets 0, 1 and 2.

export interface Pattern {
  period: number;
  /** The remainders that its ids leave when they are divided by the period, in rising order. */
  offsets: readonly number[];
}

/** Of a stream's ids, only `origin` and each `step`th from there are wanted. */
export interface Sieve {
  origin: number;
  step: number;
}

export const gcd = (a: number, b: number): number => (b === 0 ? a : gcd(b, a % b));
const remainder = (value: number, divisor: number): number => ((value % divisor) + divisor) % divisor;

/** Every `period`th id, of which `pulseId` is one. */
export const everyNth = (period: number, pulseId: number): Pattern => ({ period, offsets: [pulseId % period] });

export const includes = ({ period, offsets }: Pattern, pulseId: number): boolean => offsets.includes(pulseId % period);

export const samePattern = (a: Pattern, b: Pattern): boolean =>
  a === b || (a.period === b.period && a.offsets.join() === b.offsets.join());

export const firstAfter = ({ period, offsets }: Pattern, pulseId: number): number =>
  pulseId + 1 + offsets.reduce((least, offset) => Math.min(least, remainder(offset - pulseId - 1, period)), period);

export const lastBefore = ({ period, offsets }: Pattern, pulseId: number): number =>
  pulseId - 1 - offsets.reduce((least, offset) => Math.min(least, remainder(pulseId - 1 - offset, period)), period);

export interface Called {
  first: number;
  last: number;
  count: number;
}

/** The ids from `from` to `to` that the pattern calls for and the sieve lets through. Null if there are none. */
export function calledFor({ period, offsets }: Pattern, from: number, to: number, sieve: Sieve): Called | null {
  const stride = (period / gcd(period, sieve.step)) * sieve.step;
  const called = { first: Number.POSITIVE_INFINITY, last: -1, count: 0 };
  for (const offset of offsets) {
    let first = from + remainder(offset - from, period);
    const limit = Math.min(to, from + stride - 1);
    while (first <= limit && (first - sieve.origin) % sieve.step !== 0) first += period;
    if (first > limit) continue;
    const further = Math.floor((to - first) / stride);
    called.first = Math.min(called.first, first);
    called.last = Math.max(called.last, first + further * stride);
    called.count += 1 + further;
  }
  return called.count > 0 ? called : null;
}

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
