// Axes for a plot: where a value lies along one, and round values to label it with. Each label is exact, however long
// the numbers are and however little they vary. Pure.
import { localIso } from "../system/times.js";

/** What JSON has no number for comes as text: "NaN", "Infinity", and whole numbers beyond 2^53. */
type Figure = number | string;

export interface Axis<T = number> {
  /** From 0 at the axis's start to 1 at its end. */
  shareOf(value: T): number;
  ticks: { share: number; label: string }[];
}

const DAY_MS = 86_400_000;
/** From a second on, the steps that a clock has. */
const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400];
/** Whole numbers of 64 bits are counted from a multiple of this, so that floats can tell them apart. */
const ROUND = 10n ** 15n;

/** The least of 1, 2 and 5 times a power of ten that is at least this. */
function roundStep(least: number): { digit: number; power: number } {
  const power = Math.max(-323, Math.floor(Math.log10(least)));
  const digit = [1, 2, 5].find((each) => Number(`${each}e${power}`) >= least);
  return digit ? { digit, power } : { digit: 1, power: power + 1 };
}

/** Each is read from its decimal digits, so that it is 0.3 and never 0.30000000000000004. */
function roundValues(low: number, high: number, leastStep: number): number[] {
  const { digit, power } = roundStep(leastStep);
  const step = Number(`${digit}e${power}`);
  const first = BigInt(Math.floor(low / step));
  const values = Array.from({ length: high / step - low / step + 4 }, (_, at) =>
    Number(`${(first + BigInt(at - 1)) * BigInt(digit)}e${power}`),
  );
  return [...new Set(values)].filter((value) => value >= low && value <= high);
}

export const isLong = (value: Figure | null): boolean => typeof value === "string" && /\d/.test(value);

/** It spans the finite ones among these values, with about `most` ticks at most. An infinity lies just beyond an end. */
export function valueAxis(values: readonly Figure[], most: number): Axis<Figure> {
  const [long] = values.filter(isLong);
  const isNear = (value: number): boolean => !Number.isFinite(value) || Math.abs(value - Number(long)) < Number(ROUND);
  const near = long !== undefined && values.map(Number).every(isNear);
  const origin = near ? BigInt(long) - (BigInt(long) % ROUND) : 0n;
  const numberOf = (value: Figure): number =>
    isLong(value) ? Number(BigInt(value) - origin) : Number(value) - Number(origin);
  const finite = values.map(numberOf).filter(Number.isFinite);
  const [low, high] = [Math.min, Math.max].map((pick) => finite.reduce((a, b) => pick(a, b), finite[0]));
  // The difference of the largest floats would overflow.
  const scale = Number.isFinite(high - low) ? 1 : 0.5;
  const length = high * scale - low * scale;
  const shareOfNumber = (number: number): number => {
    if (!Number.isFinite(number)) return 0.5 + 0.54 * Math.sign(number);
    return length > 0 ? (number * scale - low * scale) / length : 0.5;
  };
  const leastStep = Math.max(length / most / scale, finite.every(Number.isInteger) ? 1 : Number.MIN_VALUE);
  const round = length > 0 ? roundValues(low, high, leastStep) : [];
  const labelled = round.length > 1 || finite.length === 0 ? round : [...new Set([low, high])];
  return {
    shareOf: (value) => shareOfNumber(numberOf(value)),
    ticks: labelled.map((number) => ({
      share: shareOfNumber(number),
      label: String(near ? origin + BigInt(number) : number),
    })),
  };
}

/** ISO 8601 in the local zone, to the microsecond. */
export function exactIso(ms: number): string {
  const micros = Math.round(1000 * ms);
  const iso = localIso(Math.floor(micros / 1000));
  return iso.slice(0, 23) + String(micros % 1000).padStart(3, "0") + iso.slice(23);
}

/** The time of day, from one time to another in milliseconds since the epoch. Its labels fit into so many characters. */
export function timeAxis(from: number, to: number, characters: number): Axis {
  const shareOf = (time: number): number => (time - from) / (to - from || 1);
  const least = Math.max(0.001, ((to - from) * (to - from < 30 ? 18 : to - from < 10_000 ? 15 : 11)) / characters);
  const { digit, power } = roundStep(least < DAY_MS ? least : least / DAY_MS);
  const round = digit * 10 ** power;
  const step =
    least >= DAY_MS ? round * DAY_MS : round < 1000 ? round : 1000 * (CLOCK_STEPS.find((s) => 1000 * s >= least) ?? 0);
  const midnight = new Date(from).setHours(0, 0, 0, 0);
  const first = Math.ceil((from - midnight) / step);
  const times = Array.from({ length: (to - midnight) / step - first + 1 }, (_, at) => midnight + (first + at) * step);
  const end = step >= 60_000 ? 16 : step >= 1000 ? 19 : 23 - power;
  const labelOf = (iso: string): string =>
    step >= DAY_MS || (end === 16 && iso.slice(11, 16) === "00:00") ? iso.slice(0, 10) : iso.slice(11, end);
  return { shareOf, ticks: times.map((time) => ({ share: shareOf(time), label: labelOf(exactIso(time)) })) };
}
