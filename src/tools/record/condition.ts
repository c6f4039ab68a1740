// --when: one channel, a comparison and a number, as in LOSS>10.
import * as z from "zod";
import type { ChannelType } from "../../bsread/channel.js";
import { plainly } from "../../system/typed.js";
import type { Value } from "../../values/value.js";

type Numeric = number | bigint;

/** JavaScript's < and > are exact between a bigint and a number. */
const COMPARISONS: Record<string, (value: Numeric, limit: Numeric) => boolean> = {
  ">": (value, limit) => value > limit,
  "<": (value, limit) => value < limit,
  ">=": (value, limit) => value >= limit,
  "<=": (value, limit) => value <= limit,
  "==": (value, limit) => value >= limit && value <= limit,
  "!=": (value, limit) => value > limit || value < limit,
};
const SPELLINGS: Record<string, string> = { "=": "==", "≥": ">=", "≤": "<=", "≠": "!=", "<>": "!=" };
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

export interface Condition {
  channel: string;
  text: string;
  /** Whether the value meets it, or any element of an array does. Null if there is no number to test. */
  test(value: Value, type: ChannelType): boolean | null;
}

function conditionOf(channel: string, sign: string, digits: string): Condition {
  const compare = COMPARISONS[sign];
  const rounded = Number(digits);
  const whole = /^([+-]?\d+)\.?0*$/.exec(digits)?.[1];
  // A float32 that was set to 0.1 is not above 0.1.
  const limits: Partial<Record<ChannelType, Numeric>> = { float64: rounded, float32: Math.fround(rounded) };
  const exact = whole === undefined ? rounded : BigInt(whole);
  return {
    channel,
    text: `${channel}${sign}${digits}`,
    test(value, type) {
      if (typeof value === "string") return null;
      const limit = limits[type] ?? (Number.isSafeInteger(rounded) ? rounded : exact);
      const elements = typeof value === "object" ? value.elements : [value];
      let met: boolean | null = null;
      for (let at = 0; at < elements.length && !met; at++)
        if (!Number.isNaN(elements[at])) met = compare(elements[at], limit);
      return met;
    },
  };
}

function read(typed: string): Condition | string {
  const [name, typedSign, number, ...more] = plainly(typed).split(/([<>=!≥≤≠]+)/);
  if (typedSign === undefined) return "expected a channel, a comparison and a number, in quotes, as in 'LOSS>10'";
  if (more.length > 0) return "expected a single comparison, as in 'LOSS>10'";
  const [channel, sign, digits] = [plainly(name), SPELLINGS[typedSign] ?? typedSign, number.trim()];
  if (!COMPARISONS[sign]) return `expected one of ${Object.keys(COMPARISONS).join(" ")} in place of ${typedSign}`;
  if (!channel) return `expected a channel before ${typedSign}`;
  if (/^[+-]?\d+,\d+$/.test(digits)) return "a comma may mean decimals or thousands; write 1.5 or 1500";
  if (!NUMBER.test(digits) || !Number.isFinite(Number(digits))) return `expected a plain number after ${typedSign}`;
  return conditionOf(channel, sign, digits);
}

export const condition = z.string().transform((typed, context) => {
  const result = read(typed);
  if (typeof result === "string") context.addIssue(result);
  return result as Condition;
});
