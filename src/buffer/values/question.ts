// The parameters of GET /values. They have the names of the flags of `sf_bsread get`, and are typed in the same way.
import * as z from "zod";
import type { CadenceRule } from "../../account/due.js";
import { cadenceRule } from "../../request/cadence.js";
import { patternsInText } from "../../request/channel-list.js";
import { checkPattern } from "../../request/globs.js";
import { isReversed, moment, type Point, pointAt, stopAfter } from "../../request/range.js";
import { messageOf, UserError } from "../../system/errors.js";
import { list, oneOf, positiveDuration, wholeNumber } from "../../system/units.js";
import { MAX_BINS, MEASURES, type Measure } from "../../values/bins.js";
import { CSV, type Format, JSON_FORMAT } from "../../values/formats.js";
import type { Wanted } from "../../values/verdict.js";

const once = z.string("it may be given only once");
const repeated = z.union([z.string(), z.array(z.string())]).optional();
const truth = oneOf(["true", "false"], { "": "true", 1: "true", yes: "true", 0: "false", no: "false" });

export const valuesQuery = z.object({
  channel: repeated.describe("A name or a glob, taken as it is. It may be repeated."),
  channels: repeated.describe("Names or globs, separated by commas."),
  last: once.pipe(positiveDuration).optional().describe("From this long ago, such as 10min."),
  start: once.optional().describe("The first pulse id, a time, or oldest: the oldest pulse that is held."),
  stop: once.optional().describe("The last pulse id, or a time. The default is now."),
  duration: once.pipe(positiveDuration).optional().describe("Stop this long after the start."),
  bins: once.pipe(wholeNumber(1, MAX_BINS)).optional().describe("Sum the values up in this many stretches."),
  measures: once
    .pipe(list)
    .pipe(z.array(oneOf(MEASURES)).min(1, "name at least one").max(MEASURES.length, "name each only once"))
    .optional()
    .describe("The columns that a channel has in bins. The default is min,max,mean,count."),
  format: once.pipe(oneOf(["json", "csv"])).optional(),
  cadence: once.pipe(cadenceRule).optional().describe("As the writer's --cadence."),
  optional_channels: repeated.describe("Channels whose holes do not make the answer incomplete."),
  require_complete: once.pipe(truth).optional().describe("With true, an incomplete answer is an error."),
});
type Query = z.output<typeof valuesQuery>;

export interface Question extends Wanted {
  /** Null for the oldest pulse that is held. */
  start: Point | null;
  stop: Point;
  bins?: number;
  measures?: Measure[];
  format: Format;
  cadence?: CadenceRule;
  requireComplete: boolean;
}

function checked(given: object): Query {
  const known = Object.keys(valuesQuery.shape);
  const unknown = Object.keys(given).find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw new UserError(`There is no parameter ${JSON.stringify(unknown)}. There are ${known.join(", ")}.`);
  const result = valuesQuery.safeParse(given);
  if (result.success) return result.data;
  throw new UserError(`Bad ${String(result.error.issues[0].path[0])}: ${result.error.issues[0].message}.`);
}

function endIn(query: Query, name: "start" | "stop", other: Point | null): Point | null {
  const typed = query[name];
  try {
    return typed === undefined ? null : pointAt(name, typed, other);
  } catch (error) {
    const lostPlus = /:\d\d(\.\d+)? \d\d:?\d\d$/.test(`${typed}`);
    throw lostPlus ? new UserError(`${messageOf(error)} In an address, a + is written %2B.`) : error;
  }
}

function rangeOf(query: Query): Pick<Question, "start" | "stop"> {
  const { last, duration } = query;
  if (last && query.start !== undefined) throw new UserError("The parameters start and last exclude each other.");
  if (duration && query.stop !== undefined) throw new UserError("The parameters stop and duration exclude each other.");
  if (query.start?.trim().toLowerCase() === "oldest") {
    if (duration) throw new UserError("With start=oldest, give a stop and not a duration.");
    return { start: null, stop: endIn(query, "stop", null) ?? { moment: moment() } };
  }
  const start = endIn(query, "start", null) ?? (last ? { moment: moment(-last) } : null);
  if (!start) throw new UserError("Say from when, as in last=10min or start=14:30.");
  const stop = endIn(query, "stop", start) ?? (duration ? stopAfter(start, duration) : { moment: moment() });
  if (isReversed(start, stop))
    throw new UserError(query.stop ? "The stop lies before the start." : "The start lies in the future.");
  return { start, stop };
}

/** A parameter never names a file of channels, as the flags can. */
export function readQuestion(given: object, accept = ""): Question {
  const query = checked(given);
  const listed = (lists: Query["channels"] = []): string[] => [lists].flat().flatMap(patternsInText);
  const patterns = [...new Set([query.channel ?? [], listed(query.channels)].flat())].filter(Boolean);
  if (patterns.length === 0) throw new UserError("Name a channel, as in /values?channel=BPM:X&last=10min.");
  patterns.forEach(checkPattern);
  if (query.measures && !query.bins) throw new UserError("The parameter measures needs bins.");
  return {
    ...rangeOf(query),
    patterns,
    optional: listed(query.optional_channels).filter(Boolean),
    bins: query.bins,
    measures: query.measures,
    format: (query.format ? query.format === "csv" : /^text\/csv\b/i.test(accept)) ? CSV : JSON_FORMAT,
    cadence: query.cadence,
    requireComplete: query.require_complete === "true",
  };
}
