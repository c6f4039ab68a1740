// Numbers, sizes and durations as people type them. What could be read in two ways is refused, with the cause.
import * as z from "zod";
import { SIZE_UNITS } from "./format.js";
import { NUMBER, plainly, readPulseId, readWhole, tidied } from "./typed.js";

/** `read` gives the number, or says what is wrong. */
function readBy(read: (text: string) => number | string): z.ZodType<number, string> {
  return z.string().transform((typed, context) => {
    const value = read(tidied(typed));
    if (typeof value === "string") context.addIssue(value);
    return value as number;
  });
}

export const wholeNumber = (least: number, most = Number.MAX_SAFE_INTEGER): z.ZodType<number, string> =>
  readBy((text) => readWhole(text, least, most));

export const port = wholeNumber(1, 65535);

export const pulseId = readBy(readPulseId);

/** One amount with its unit, or a sum such as 1h 30min. `factorOf` gives undefined for a unit that it does not know. */
function quantity(factorOf: (unit: string) => number | undefined, examples: string): z.ZodType<number, string> {
  return readBy((text) => {
    if (/\d,\d/.test(text)) return "a comma may mean decimals or thousands; write 1.5 or 1500";
    if (/\d:\d/.test(text)) return `a colon does not tell the units; expected ${examples}`;
    const terms = [...text.matchAll(new RegExp(String.raw`(${NUMBER})\s*([a-z]*)\s*`, "gy"))];
    const whole = terms.length > 0 && terms.map(([term]) => term).join("") === text;
    const unitless = terms.length > 1 && terms.some(([, , unit]) => !unit);
    const value = terms.reduce((sum, [, amount, unit]) => sum + Number(amount) * (factorOf(unit) ?? Number.NaN), 0);
    return whole && !unitless && value <= Number.MAX_SAFE_INTEGER ? value : `expected ${examples}`;
  });
}

const among =
  (units: [RegExp, number][]) =>
  (unit: string): number | undefined =>
    units.find(([spelling]) => spelling.test(unit))?.[1];

/** In bytes. K, M, G and T are powers of 1024, with or without B or iB. */
export const size = quantity(
  among(
    SIZE_UNITS.map((unit, power) => [
      new RegExp(`^${unit}${unit && "(i|ilo|ega|iga|era|[ie]bi)?"}(b|bytes?)?$`),
      1024 ** power,
    ]),
  ),
  "a size such as 500M or 4G",
)
  .transform(Math.floor)
  .refine((bytes) => bytes > 0, "expected a size above zero");

/** In milliseconds. A bare number is seconds. */
export const duration = quantity(
  among([
    [/^(ms|msecs?|milliseconds?)$/, 1],
    [/^(|s|secs?|seconds?)$/, 1000],
    [/^(m|mins?|minutes?)$/, 60_000],
    [/^(h|hrs?|hours?)$/, 3_600_000],
    [/^(d|days?)$/, 86_400_000],
    [/^(w|wks?|weeks?)$/, 604_800_000],
  ]),
  "a duration such as 500ms, 10s, 1h30min or 2d",
);

export const positiveDuration = duration.refine((ms) => ms > 0, "expected a duration above zero");

/** In hertz. */
export const frequency = quantity(
  among([
    [/^(|hz|hertz)$/, 1],
    [/^khz$/, 1000],
  ]),
  "a rate such as 100 or 10Hz",
).refine((hertz) => hertz > 0, "expected a rate above zero");

/** One of some words, in any letter case, or its first three letters or more if no other word begins so. */
export function oneOf<const T extends readonly string[]>(
  words: T,
  aliases: Record<string, T[number]> = {},
): z.ZodType<T[number], string> {
  const spelled = (text: string): string => plainly(text).toLowerCase().replace(/[- ]/g, "_");
  return z.string().transform((typed, context) => {
    const text = spelled(typed);
    const begun = words.filter((word) => text.length >= 3 && spelled(word).startsWith(text));
    const word =
      words.find((each) => spelled(each) === text) ??
      (Object.hasOwn(aliases, text) ? aliases[text] : begun.length === 1 ? begun[0] : undefined);
    if (word === undefined) context.addIssue(`expected one of ${words.join(", ")}`);
    return word as T[number];
  });
}

/** Comma-separated words. */
export const list = z.string().transform((text) =>
  text
    .split(",")
    .map((word) => word.trim())
    .filter(Boolean),
);

/** An IPv6 address may be typed with or without its brackets. */
export const unbracket = (host: string): string => host.replace(/^\[(.*)\]$/, "$1");
