// What an answer lacks, with its times and its words: its holes, and the outages that the buffer knows of.
import { type AnyCause, describeCauses } from "../../../../account/words.js";
import { linkTo } from "../../../../page/address.js";
import { type Child, element } from "../../../../page/dom.js";
import { formatSpan, plural } from "../../../../system/format.js";
import type { HolesView } from "../../holes.js";
import type { Statistics } from "../../views.js";
import type { Answer, Moment } from "./answer.js";
import { fineClock, type Times, zoomed } from "./stretch.js";

type Hole = Answer["holes"][number];

/** `causes` are those of pulses that are missing between others. */
export type Gap = Times & { hole: Hole; causes: AnyCause[] };

export interface Gaps {
  holes: Gap[];
  /** Pulses that waited for the buffer during one arrive at its end, so an outage need not leave a hole. */
  outages: (Times & { cause: AnyCause })[];
}

const LISTED = 50;
/** The times of holes and of outages are rounded in different ways. */
const ROUNDING_MS = 2;

const overlap = (a: Times, b: Times): boolean => a.from < b.to && b.from < a.to;
const within = ({ from, to }: Times): Times => ({ from: from + ROUNDING_MS, to: to - ROUNDING_MS });

/** From the pulse before it to the pulse after it. Their times come in whole milliseconds, unless they are plotted. */
function timesOf({ since, until, first_pulse_id, last_pulse_id }: Hole, { from, to, moments, binned }: Answer): Times {
  const beside = (seconds: number): Moment[] =>
    binned ? [] : moments.filter(({ time }) => Math.abs(time - 1000 * seconds) < ROUNDING_MS);
  return {
    from:
      since === null ? from : (beside(since).findLast(({ pulseId }) => pulseId < first_pulse_id)?.time ?? 1000 * since),
    to: until === null ? to : (beside(until).find(({ pulseId }) => pulseId > last_pulse_id)?.time ?? 1000 * until),
  };
}

/** A hole has the causes that the buffer's bars give it, as /values knows only those that a file can have. */
export function gapsIn(answer: Answer, { outages, time }: Statistics, map: HolesView | null): Gaps {
  const spots = [map?.history, map?.ring]
    .flatMap((bar) => bar?.spots ?? [])
    .filter(({ causes }) => !causes.includes("epoch"));
  const spells = outages.map(({ since, until, cause }) => ({ from: since, to: until ?? time, cause })).reverse();
  const holes = answer.holes.map((hole): Gap => {
    const times = timesOf(hole, answer);
    const { cause } = hole;
    if (cause === "channel" || cause === "not_held" || cause === "ended") return { ...times, hole, causes: [] };
    const spot = spots.find(
      ({ first_pulse_id, last_pulse_id, since, until }) =>
        first_pulse_id <= hole.first_pulse_id &&
        hole.last_pulse_id <= last_pulse_id &&
        overlap(times, { from: since - ROUNDING_MS, to: until + ROUNDING_MS }),
    );
    // A hole that is still open has no spot yet, and a spot of several holes does not say which cause is whose.
    if (spot && (spot.holes === 1 || !spot.causes.includes(cause))) return { ...times, hole, causes: spot.causes };
    const during = spells.filter((spell) => overlap(times, within(spell)));
    return { ...times, hole, causes: [...during.map((spell) => spell.cause), cause] };
  });
  return { holes, outages: spells.filter((spell) => overlap(spell, within(answer))) };
}

const lacking = (count: number): string => (count > 0 ? `${plural(count, "pulse")} missing` : "pulses may be missing");

function wordsFor({
  hole: { first_pulse_id: first, last_pulse_id: last, count, cause, channels },
  causes,
}: Gap): string {
  const ids = last > first ? `${first} to ${last}` : first;
  if (cause === "channel") return `${plural(count, "value")} missing (${ids}) in ${channels?.join(", ")}`;
  if (cause === "not_held") return `the buffer holds nothing up to pulse ${last}`;
  return cause === "ended"
    ? `nothing came from pulse ${first} on`
    : `${lacking(count)} (${ids}): ${describeCauses(causes)}`;
}

export function verdictOn({ complete, other_reason, reason, hole_count }: Answer, { holes }: Gaps): Child {
  const between = holes.filter(({ causes }) => causes.length > 0);
  const missing = between.reduce((sum, { hole }) => sum + hole.count, 0);
  const why = describeCauses(between.flatMap(({ causes }) => causes));
  const own = [between.length > 0 && `${lacking(missing)}: ${why}`, other_reason].filter(Boolean).join("; ");
  // Only the buffer can count the holes that it has not listed.
  return !complete && element("p", "bad", `Incomplete: ${(hole_count === holes.length && own) || reason}.`);
}

/** Each is a link to the time around it. An outage is listed unless a hole tells of it. */
export function gapList({ hole_count }: Answer, gaps: Gaps, now: number): Child {
  const { holes } = gaps;
  const outages = gaps.outages.filter(
    (outage) => !holes.some((gap) => gap.causes.includes(outage.cause) && overlap(gap, within(outage))),
  );
  const item = ({ from, to }: Times, key: string, words: string): HTMLElement => {
    const href = linkTo(zoomed({ from, to: to + 1 }, -2, 3, now));
    return element("li", { key }, element("a", { href }, fineClock(from, 3)), element("span", "", words));
  };
  const items = [
    ...outages.slice(0, LISTED).map((outage) => {
      const { from, to, cause } = outage;
      return item(
        outage,
        `${cause} ${Math.round(from)}`,
        `no pulse for ${formatSpan(to - from)}: ${describeCauses([cause])}`,
      );
    }),
    ...holes.slice(0, LISTED).map((gap) => item(gap, `${gap.hole.first_pulse_id} ${gap.hole.channels}`, wordsFor(gap))),
  ];
  const unlisted = hole_count + outages.length - items.length;
  const counts = [hole_count > 0 && plural(hole_count, "hole"), outages.length > 0 && plural(outages.length, "outage")];
  const shaded = hole_count > holes.length ? `, of which ${holes.length} are shaded; zoom in to see the others` : "";
  return (
    items.length > 0 &&
    element(
      "details",
      { key: "list" },
      element("summary", "bad", counts.filter(Boolean).join(", ") + shaded),
      element("ul", "rows", ...items, unlisted > 0 && element("li", "muted", `Zoom in to list the other ${unlisted}.`)),
    )
  );
}
