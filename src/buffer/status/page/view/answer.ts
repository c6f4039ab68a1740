// Asks /values for a stretch of some channels: in bins, or pulse by pulse where there are few.
import { load } from "../../../../page/poll.js";
import type { Verdict } from "../../../../values/verdict.js";
import type { Element } from "../../preview.js";
import type { Stretch, Times } from "./stretch.js";

/** A channel's values in one bin, or its one value. Texts in a bin have only a count. */
export type Cell = { low: Element | null; high: Element | null; mean: Element | null; count: number };

/** A pulse, or a bin with the id and the arrival of its first pulse. */
export type Moment = { pulseId: number; time: number; cells: (Cell | null)[] };

export interface Answer extends Times, Verdict {
  stretch: Stretch;
  /** By their times. Each has a cell for each channel. */
  moments: Moment[];
  binned: boolean;
}

type Reply = Verdict & { columns: string[]; rows: (Element | null)[][] };

/** The pattern that means just this name. Blanks at its ends are put in brackets, as lists of channels are trimmed. */
export const patternOf = (name: string): string =>
  /[*?[{]|^\s|\s$/.test(name) ? name.replace(/[*?[{\\]/g, "\\$&").replace(/^\s|\s$/g, "[$&]") : name;

export function valuesPath(names: readonly string[], { start, stop }: Stretch, more: Record<string, string>): string {
  const channels = names.map((name) => ["channel", patternOf(name)]);
  return `values?${new URLSearchParams([...channels, ...Object.entries({ start, stop, ...more })])}`;
}

function momentsIn({ columns, rows }: Reply, names: readonly string[], binned: boolean): Moment[] {
  const suffix = binned ? ":min" : "";
  // The first three columns are the pulse's own, and a channel that has one of their names gets @0 after it.
  const places = names.map((name) => Math.max(...[name, `${name}@0`].map((each) => columns.indexOf(each + suffix, 3))));
  const cellAt = (row: Reply["rows"][number], place: number): Cell | null => {
    const [low, high, mean, count] = binned ? row.slice(place) : [row[place], row[place], row[place], 1];
    return place < 0 || (low === null && !(binned && count)) ? null : { low, high, mean, count: Number(count) };
  };
  return rows
    .filter(([pulseId, , arrival]) => pulseId !== null && arrival !== null)
    .map((row) => ({
      pulseId: Number(row[0]),
      time: 1000 * Number(row[2]),
      cells: places.map((at) => cellAt(row, at)),
    }))
    .sort((a, b) => a.time - b.time);
}

/** Only `scalars` are asked for pulse by pulse. An array's bin has its lowest and its highest element. */
export async function ask(
  names: readonly string[],
  stretch: Stretch,
  { bins, scalars }: { bins: number; scalars: boolean },
  signal: AbortSignal,
): Promise<Answer> {
  const summed = await load<Reply>(valuesPath(names, stretch, { bins: String(bins) }), signal);
  const binned = !scalars || summed.pulses > bins;
  const reply = binned ? summed : await load<Reply>(valuesPath(names, stretch, {}), signal);
  const moments = momentsIn(reply, names, binned);
  const from = stretch.from ?? (moments[0]?.time ?? stretch.to ?? Date.now()) - 1;
  const to = stretch.to ?? (moments.at(-1)?.time ?? from) + 1;
  // The ring lets its oldest pulses go while it is being asked for them.
  const holes = reply.holes.filter(
    ({ since, cause }) => !(stretch.fromOldest && since === null && ["not_held", "evicted"].includes(cause)),
  );
  const hole_count = reply.hole_count - (reply.holes.length - holes.length);
  return { ...reply, holes, hole_count, stretch, from, to, moments, binned };
}
