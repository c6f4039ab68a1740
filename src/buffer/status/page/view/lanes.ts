// Draws an answer: a lane for each channel against the time of day, with its gaps and its NaN shaded.
import { linkTo } from "../../../../page/address.js";
import { type Axis, isLong, valueAxis } from "../../../../page/axes.js";
import { breakable, type Child, element } from "../../../../page/dom.js";
import { figure } from "../../../../page/words.js";
import { plural } from "../../../../system/format.js";
import { firstIndex } from "../../../../system/search.js";
import type { Statistics } from "../../views.js";
import type { Answer, Cell } from "./answer.js";
import { exactly, type Known, silenceOf } from "./channels.js";
import type { Gaps } from "./gaps.js";
import type { Lane, Mark } from "./plot.js";
import type { Times } from "./stretch.js";

const nanIn = (count: number): string => `NaN in ${plural(count, "value")}`;

export function readingOf(cell: Cell | null | undefined, type?: string): string {
  if (!cell) return "no value";
  const { low, high, mean, text, count, nan } = cell;
  if (text !== null) return count > 1 ? `first of ${count} values: ${text}` : String(text);
  if (count === 0) return nan > 1 ? nanIn(nan) : "NaN";
  const values = (low === high ? [low] : [low, high]).map((end) => exactly(end ?? "NaN", type)).join(" to ");
  const average = low !== high && mean !== null && `mean ${figure(mean)}`;
  return [values, average, count > 1 && plural(count, "value"), nan > 0 && nanIn(nan)].filter(Boolean).join(", ");
}

/** `remarks` are those of the lane itself. */
export function headOf(
  name: string,
  names: readonly string[],
  known: Known,
  remarks: Child[],
  reading: Child,
): Child[] {
  const without = linkTo({ channel: names.filter((other) => other !== name) });
  return [
    element("b", "", ...breakable(name)),
    silenceOf(known.get(name)),
    ...remarks.map((words) => words && element("span", { class: "warn", key: "remark" }, words)),
    element("span", { class: "reading", key: "reading" }, reading),
    names.length > 1 && element("a", { class: "remove", href: without, "aria-label": `Remove ${name}` }, "Remove"),
  ];
}

/** Tells whether one of these lies beyond one number and up to another. */
function anyBetween(numbers: readonly number[]): (after: number, upTo: number) => boolean {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (after, upTo) => sorted[firstIndex(sorted.length, (at) => sorted[at] > after)] <= upTo;
}

/**
 * The line is broken at each hole, outage and NaN, and where the ids go back. A text has a mark in the middle, and so has
 * the mean of numbers that are too long for a float.
 */
export function laneOf(place: number, answer: Answer, gaps: Gaps, x: Axis, all: Statistics): Lane {
  const { names, moments } = answer;
  const own = moments.flatMap(({ cells, pulseId, time }, at) => {
    const cell = cells[place];
    return cell ? { pulseId, time, next: moments[at + 1]?.time ?? time, ...cell } : [];
  });
  const y = valueAxis(
    own.flatMap(({ low, high }) => [low ?? "NaN", high ?? "NaN"]),
    5,
  );
  const holes = gaps.holes.filter(({ hole }) => hole.channels?.includes(names[place]) ?? true);
  const hasHole = anyBetween(holes.map(({ hole }) => hole.first_pulse_id));
  const hasOutage = anyBetween(gaps.outages.map(({ from, to }) => (from + to) / 2));
  const marks = own.map((moment, at): Mark => {
    const [low, high, mean] = [moment.low, moment.high, moment.mean].map((value) =>
      value === null ? 0.5 : y.shareOf(value),
    );
    const before = own[at - 1];
    const joined =
      before?.pulseId <= moment.pulseId &&
      moment.low !== null &&
      before.nan + moment.nan === 0 &&
      !hasHole(before.pulseId, moment.pulseId) &&
      !hasOutage(before.time, moment.time);
    return { x: x.shareOf(moment.time), low, high, mean: isLong(moment.low) ? (low + high) / 2 : mean, joined };
  });
  const shares = ({ from, to }: Times): [number, number] => [x.shareOf(from), x.shareOf(to)];
  const oldest = Math.min(
    all.history?.oldest_time ?? all.time,
    all.oldest_time ?? all.time,
    moments[0]?.time ?? all.time,
  );
  const withNan = own.filter(({ nan }) => nan > 0);
  const shades = {
    hole: [...holes.filter(({ hole }) => hole.cause !== "not_held"), ...gaps.outages].map(shares),
    nan: withNan.map(({ time, next }) => shares({ from: time, to: hasOutage(time, next) ? time : next })),
    unheld:
      answer.stretch.from !== null && x.shareOf(oldest) > 0.002 ? [shares({ from: answer.from, to: oldest })] : [],
  };
  const nan = withNan.reduce((sum, cell) => sum + cell.nan, 0);
  return { key: names[place], head: [nan > 0 && nanIn(nan)], ticks: y.ticks, marks, shades };
}
