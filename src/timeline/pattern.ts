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

export const gcd = (a: number, b: number): number => (b === 0 ? a : gcd(b, a % b));
const remainder = (value: number, divisor: number): number => ((value % divisor) + divisor) % divisor;

export const isOwn = ({ origin, block, index, count }: Share, pulseId: number): boolean =>
  remainder(Math.floor((pulseId - origin) / block), count) === index;

export const passes = ({ origin, step, share }: Sieve, pulseId: number): boolean =>
  (pulseId - origin) % step === 0 && (!share || isOwn(share, pulseId));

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

/** In a hole of more of a rank's blocks than this, the count is worked out from the first ones. */
const COUNTED_BLOCKS = 1000;

function calledInShare(
  pattern: Pattern,
  from: number,
  to: number,
  { share, ...sieve }: Required<Sieve>,
): Called | null {
  const round = share.block * share.count;
  const first = from - remainder(from - share.origin - share.index * share.block, round);
  const blocks = Math.floor((to - first) / round) + 1;
  const inBlock = (at: number): Called | null =>
    calledFor(pattern, Math.max(from, first + at * round), Math.min(to, first + at * round + share.block - 1), sieve);
  const counted = Math.min(blocks, COUNTED_BLOCKS);
  const found = Array.from({ length: counted }, (_, at) => inBlock(at)).filter((called) => called !== null);
  if (found.length === 0) return null;
  const count = Math.round((found.reduce((sum, called) => sum + called.count, 0) * blocks) / counted);
  return { first: found[0].first, last: (inBlock(blocks - 1) ?? found[found.length - 1]).last, count };
}

/** The ids from `from` to `to` that the pattern calls for and the sieve lets through. Null if there are none. */
export function calledFor(pattern: Pattern, from: number, to: number, sieve: Sieve): Called | null {
  if (sieve.share) return calledInShare(pattern, from, to, { ...sieve, share: sieve.share });
  const { period, offsets } = pattern;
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
