// Draws an answer: a lane for each channel against the time of day, with its holes shaded and listed.
import { describeHole } from "../../../../account/words.js";
import { linkTo } from "../../../../page/address.js";
import { type Axis, exactIso, isLong, valueAxis } from "../../../../page/axes.js";
import { breakable, type Child, element } from "../../../../page/dom.js";
import { clock, figure } from "../../../../page/words.js";
import { plural } from "../../../../system/format.js";
import { firstIndex } from "../../../../system/search.js";
import type { Statistics } from "../../views.js";
import type { Answer, Cell, Moment } from "./answer.js";
import { exactly, type Known, silenceOf } from "./channels.js";
import type { Lane, Mark } from "./plot.js";
import { type Times, zoomed } from "./stretch.js";

type Hole = Answer["holes"][number];

const LISTED_HOLES = 50;

/** The time of day with so many decimals. */
export const fineClock = (time: number, decimals: number): string =>
  clock(time) + (decimals > 0 ? exactIso(time).slice(19, 20 + decimals) : "");

/** From the pulse before it to the pulse after it. Their times come in whole milliseconds, unless they are plotted. */
function timesOf({ since, until, first_pulse_id, last_pulse_id }: Hole, { from, to, moments, binned }: Answer): Times {
  const beside = (seconds: number): Moment[] =>
    binned ? [] : moments.filter(({ time }) => Math.abs(time - 1000 * seconds) < 2);
  return {
    from:
      since === null ? from : (beside(since).findLast(({ pulseId }) => pulseId < first_pulse_id)?.time ?? 1000 * since),
    to: until === null ? to : (beside(until).find(({ pulseId }) => pulseId > last_pulse_id)?.time ?? 1000 * until),
  };
}

export function readingOf(cell: Cell | null | undefined, type?: string): string {
  if (!cell) return "no value";
  const { low, high, mean, count } = cell;
  const range = low === high ? [low] : [low, high];
  const values = range.flatMap((end) => (end === null ? [] : exactly(end, type))).join(" to ");
  const average = low !== high && mean !== null && `mean ${figure(mean)}`;
  return [values, average, (count > 1 || low === null) && plural(count, "value")].filter(Boolean).join(", ");
}

export function headOf(name: string, names: readonly string[], known: Known, reading: Child): Child[] {
  const without = linkTo({ channel: names.filter((other) => other !== name) });
  return [
    element("b", "", ...breakable(name)),
    silenceOf(known.get(name)),
    element("span", { class: "reading", key: "reading" }, reading),
    names.length > 1 && element("a", { class: "remove", href: without, "aria-label": `Remove ${name}` }, "Remove"),
  ];
}

/**
 * The line is broken at each hole, and where the ids go back. A text has a mark in the middle, and so has the mean of
 * numbers that are too long for a float.
 */
export function laneOf(
  name: string,
  place: number,
  answer: Answer,
  x: Axis,
  known: Known,
  all: Statistics,
): Omit<Lane, "head"> {
  const isText = known.get(name)?.type === "string";
  const own = answer.moments.flatMap(({ cells, ...moment }) => (cells[place] ? { ...moment, ...cells[place] } : []));
  const y = valueAxis(isText ? [] : own.flatMap(({ low, high }) => [low ?? "NaN", high ?? "NaN"]), 5);
  const holes = answer.holes.filter(({ channels }) => channels?.includes(name) ?? true);
  const firstIds = holes.map(({ first_pulse_id }) => first_pulse_id).sort((a, b) => a - b);
  const holesUpTo = (id: number): number => firstIndex(firstIds.length, (at) => firstIds[at] > id);
  const marks = own.map((moment, at): Mark => {
    const [low, high, mean] = [moment.low, moment.high, moment.mean].map((value) =>
      isText || value === null ? 0.5 : y.shareOf(value),
    );
    const before = own[at - 1]?.pulseId;
    const joined = !isText && before <= moment.pulseId && holesUpTo(before) === holesUpTo(moment.pulseId);
    return { x: x.shareOf(moment.time), low, high, mean: isLong(moment.low) ? (low + high) / 2 : mean, joined };
  });
  const shares = ({ from, to }: Times): [number, number] => [x.shareOf(from), x.shareOf(to)];
  const oldest = Math.min(all.history?.oldest_time ?? all.time, all.oldest_time ?? all.time, own[0]?.time ?? all.time);
  const shades = {
    hole: holes.filter(({ cause }) => cause !== "not_held").map((hole) => shares(timesOf(hole, answer))),
    unheld: x.shareOf(oldest) > 0.002 && !answer.stretch.fromOldest ? [shares({ from: answer.from, to: oldest })] : [],
  };
  return { key: name, ticks: y.ticks, marks, shades };
}

function wordsFor({ first_pulse_id: first, last_pulse_id: last, count, cause, channels }: Hole): string {
  if (cause === "channel") return `${plural(count, "value")} missing (${first} to ${last}) in ${channels?.join(", ")}`;
  if (cause === "not_held") return `the buffer holds nothing before pulse ${last + 1}`;
  return cause === "ended" ? `nothing came after pulse ${first - 1}` : describeHole({ first, last, count, cause });
}

/** Each hole is a link to the time around it. */
export function holeList(answer: Answer, now: number): Child {
  const { holes, hole_count } = answer;
  const items = holes.slice(0, LISTED_HOLES).map((hole) => {
    const times = timesOf(hole, answer);
    const link = element(
      "a",
      { href: linkTo(zoomed({ ...times, to: times.to + 1 }, -2, 3, now)) },
      fineClock(times.from, 3),
    );
    return element("li", { key: `${hole.first_pulse_id} ${hole.channels}` }, link, element("span", "", wordsFor(hole)));
  });
  const shaded = hole_count > holes.length ? `, of which ${holes.length} are shaded; zoom in to see the others` : "";
  const more =
    hole_count > items.length && element("li", "muted", `Zoom in to list the other ${hole_count - items.length}.`);
  return (
    hole_count > 0 &&
    element(
      "details",
      "",
      element("summary", "bad", plural(hole_count, "hole") + shaded),
      element("ul", "rows", ...items, more),
    )
  );
}
