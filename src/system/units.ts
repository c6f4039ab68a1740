// Numbers, sizes and durations, as people type them and as they like to read them.
import * as z from "zod";

export function wholeNumber(least: number, most = Number.MAX_SAFE_INTEGER): z.ZodType<number, string> {
  const range = most === Number.MAX_SAFE_INTEGER ? `from ${least} up to 2^53 - 1` : `from ${least} to ${most}`;
  const message = `expected a whole number ${range}`;
  return z
    .string()
    .trim()
    .regex(/^[+-]?\d+(_\d+)*$/, message)
    .transform((text) => Number(text.replaceAll("_", "")))
    .refine((value) => value >= least && value <= most, message);
}

export const port = wholeNumber(1, 65535);

function quantity(
  factors: Record<string, number>,
  unitOf: (text: string) => string,
  message: string,
): z.ZodType<number, string> {
  return z.string().transform((text, context) => {
    const [, amount, unit = "?"] = /^(\d+\.?\d*|\.\d+)\s*([a-z]*)$/.exec(text.trim().toLowerCase()) ?? [];
    const value = Number(amount) * factors[unitOf(unit)];
    if (!(value <= Number.MAX_SAFE_INTEGER)) context.addIssue(message);
    return value;
  });
}

const SIZE_UNITS = ["", "k", "m", "g", "t"];

/** In bytes. K, M, G and T are powers of 1024, with or without B or iB. */
export const size = quantity(
  Object.fromEntries(SIZE_UNITS.map((unit, power) => [unit, 1024 ** power])),
  (unit) => unit.replace(/i?b$/, ""),
  "expected a size such as 500M or 4G",
)
  .transform(Math.floor)
  .refine((bytes) => bytes > 0, "expected a size above zero");

/** In milliseconds. A bare number is seconds. */
export const duration = quantity(
  { "": 1000, ms: 1, s: 1000, sec: 1000, m: 60_000, min: 60_000, h: 3_600_000, d: 86_400_000 },
  (unit) => unit,
  "expected a duration such as 500ms, 10s, 5min or 2h",
);

export const positiveDuration = duration.refine((ms) => ms > 0, "expected a duration above zero");

/** In hertz. */
export const frequency = quantity(
  { "": 1, hz: 1, khz: 1000 },
  (unit) => unit,
  "expected a rate such as 100 or 10Hz",
).refine((hertz) => hertz > 0, "expected a rate above zero");

/** Comma-separated words. */
export const list = z.string().transform((text) =>
  text
    .split(",")
    .map((word) => word.trim())
    .filter(Boolean),
);

/** An IPv6 address may be typed with or without its brackets. */
export const unbracket = (host: string): string => host.replace(/^\[(.*)\]$/, "$1");

export function formatBytes(bytes: number): string {
  const power = Math.min(SIZE_UNITS.length - 1, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${SIZE_UNITS[power].toUpperCase()}iB`;
}

export const plural = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function formatSpan(ms: number): string {
  const seconds = Math.max(0, ms) / 1000;
  if (seconds < 120) return `${seconds.toFixed(1)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}
