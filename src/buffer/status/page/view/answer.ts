// Asks /values for a stretch of some channels: in bins, or pulse by pulse where there are few.
import { load, Refusal } from "../../../../page/poll.js";
import type { Verdict } from "../../../../values/verdict.js";
import type { Element } from "../../preview.js";
import { elementsIn } from "../listed.js";
import type { Known } from "./channels.js";
import type { Stretch, Times } from "./stretch.js";

/** A channel's values in one bin, or its one value. `nan` of them have a NaN. Of texts, there is the first. */
export type Cell = Record<"low" | "high" | "mean" | "text", Element | null> & { count: number; nan: number };

/** A pulse, or a bin with the id and the arrival of its first pulse. */
export type Moment = { pulseId: number; time: number; cells: (Cell | null)[] };

export interface Answer extends Times, Verdict {
  names: readonly string[];
  /** Why the other channels that were asked for are not among them. */
  refusals: string[];
  stretch: Stretch;
  /** By their times. Each has a cell for each channel. */
  moments: Moment[];
  binned: boolean;
}

const MEASURES = "min,max,mean,text,count,nan";

type Reply = Verdict & { columns: string[]; rows: (Element | null)[][] };

/** The pattern that means just this name. Blanks at its ends are put in brackets, as lists of channels are trimmed. */
export const patternOf = (name: string): string =>
  /[*?[{]|^\s|\s$/.test(name) ? name.replace(/[*?[{\\]/g, "\\$&").replace(/^\s|\s$/g, "[$&]") : name;

export function valuesPath(names: readonly string[], { start, stop }: Stretch, more: Record<string, string>): string {
  const channels = names.map((name) => ["channel", patternOf(name)]);
  return `values?${new URLSearchParams([...channels, ...Object.entries({ start, stop, ...more })])}`;
}

function momentsIn({ columns, rows }: Reply, names: readonly string[], known: Known, binned: boolean): Moment[] {
  const suffix = binned ? ":min" : "";
  // The first three columns are the pulse's own, and a channel that has one of their names gets @0 after it.
  const places = names.map((name) => Math.max(...[name, `${name}@0`].map((each) => columns.indexOf(each + suffix, 3))));
  const cellIn = (row: Reply["rows"][number], place: number, name: string): Cell | null => {
    if (place < 0) return null;
    const value = row[place];
    const text = known.get(name)?.type === "string" ? value : null;
    const [number, isNan] = [text === null ? value : null, text === null && value === "NaN"];
    const single = [number, number, number, text, Number(value !== null && !isNan), Number(isNan)];
    const [low, high, mean, first, count, nan] = binned ? row.slice(place) : single;
    return count || nan ? { low, high, mean, text: first, count: Number(count), nan: Number(nan) } : null;
  };
  return rows
    .filter(([pulseId, , arrival]) => pulseId !== null && arrival !== null)
    .map((row) => ({
      pulseId: Number(row[0]),
      time: 1000 * Number(row[2]),
      cells: places.map((place, at) => cellIn(row, place, names[at])),
    }))
    .sort((a, b) => a.time - b.time);
}

/** Only scalars are asked for pulse by pulse. An array's bin has its lowest and its highest element. */
async function askAll(
  names: readonly string[],
  known: Known,
  stretch: Stretch,
  bins: number,
  signal: AbortSignal,
): Promise<Answer> {
  const summed = await load<Reply>(valuesPath(names, stretch, { bins: String(bins), measures: MEASURES }), signal);
  const binned = summed.pulses > bins || names.some((name) => elementsIn(known.get(name)) !== 1);
  const reply = binned ? summed : await load<Reply>(valuesPath(names, stretch, {}), signal);
  const moments = momentsIn(reply, names, known, binned);
  const from = stretch.from ?? (moments[0]?.time ?? stretch.to ?? Date.now()) - 1;
  const to = stretch.to ?? (moments.at(-1)?.time ?? from) + 1;
  return { ...reply, names, refusals: [], stretch, from, to, moments, binned };
}

/** A name that the stream lacks may be in the history, or be a slip. A slip does not keep the others from being read. */
export async function ask(
  names: readonly string[],
  known: Known,
  stretch: Stretch,
  bins: number,
  signal: AbortSignal,
): Promise<Answer> {
  const refusalIn = (error: unknown): Refusal => {
    if (error instanceof Refusal) return error;
    throw error;
  };
  const whole = await askAll(names, known, stretch, bins, signal).catch(refusalIn);
  if (!(whole instanceof Refusal)) return whole;
  const refused = new Map<string, string>();
  for (const name of names.length > 1 ? names.filter((each) => !known.has(each)) : []) {
    const alone = await load(valuesPath([name], stretch, { bins: "1" }), signal).catch(refusalIn);
    if (alone instanceof Refusal) refused.set(name, alone.message);
  }
  const others = names.filter((name) => !refused.has(name));
  if (refused.size === 0 || others.length === 0) throw whole;
  return { ...(await askAll(others, known, stretch, bins, signal)), refusals: [...refused.values()] };
}
