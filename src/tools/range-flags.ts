// The flags by which `record` and `get` are told their range.
import { moment, type Point, readRange, stopAfter } from "../request/range.js";
import { optional, text, usageError, type Values } from "../system/command.js";
import { positiveDuration, wholeNumber } from "../system/units.js";

export const rangeFlags = {
  start: optional("id|time", text, 'the first pulse id, or a time such as 14:30 or "2026-12-20 14:30"'),
  last: optional("time", positiveDuration, "start this long ago, with what the buffer holds; alone, it also stops now"),
  stop: optional("id|time", text, "the last pulse id, or a time"),
  pulses: optional("n", wholeNumber(1), "stop after this many pulses of the first stream"),
  duration: optional(
    "time",
    positiveDuration,
    "stop this long after --start, or else from now, such as 10s; from a pulse id, 1s is 100 ids",
  ),
};
export type RangeFlags = Values<typeof rangeFlags>;

/** It checks the flags at once. The function that it returns gives the range, with "now" as of its call. */
export function rangeIn(flags: RangeFlags): () => { start: Point; stop: Point | null } {
  for (const group of [
    ["start", "last"],
    ["stop", "pulses", "duration"],
  ] as const) {
    const given = group.filter((name) => flags[name] !== undefined);
    if (given.length > 1) throw usageError(`--${given[0]} and --${given[1]} exclude each other`);
  }
  const range = readRange(flags);
  const { last, duration, pulses } = flags;
  const length = pulses || (last ?? duration) === undefined ? undefined : (last ?? 0) + (duration ?? 0);
  return () => {
    const start = range.start ?? { moment: moment(-(last ?? 0)) };
    return { start, stop: range.stop ?? (length === undefined ? null : stopAfter(start, length)) };
  };
}
