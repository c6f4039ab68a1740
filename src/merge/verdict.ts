// What a merged stream lacks: the holes of its inputs that no other input fills, and what lies between the inputs.
import { basename } from "node:path";
import { union } from "../sf-file/read/scan.js";
import { isAboutRows, noCounts, sieveOf, sumCounts } from "../sf-file/report.js";
import type { Account } from "../sf-file/thread/protocol.js";
import { plural } from "../system/format.js";
import { firstIndex } from "../system/search.js";
import type { Hole } from "../timeline/holes.js";
import { calledFor, everyNth, samePattern } from "../timeline/pattern.js";
import type { Cadence } from "../timeline/survey.js";
import type { Input, InputStream } from "./inputs.js";

export interface IdRange {
  first: number;
  last: number;
}

/** A stretch of ids that may lack pulses. Of a `known` one, an input has said that it does. */
type Suspect = Omit<Hole, "count"> & { known: boolean };

const MAX_RANK_BLOCKS = 100_000;

const idsWithin = (rising: Float64Array, { first, last }: IdRange): Float64Array =>
  rising.subarray(
    firstIndex(rising.length, (at) => rising[at] >= first),
    firstIndex(rising.length, (at) => rising[at] > last),
  );

/** The ids from its first row or hole to its last. */
function extentOf({ ids, findings: { holes } }: InputStream): IdRange {
  const [first, last] = [holes[0]?.first ?? Number.POSITIVE_INFINITY, holes.at(-1)?.last ?? -1];
  return { first: ids.reduce((a, b) => Math.min(a, b), first), last: ids.reduce((a, b) => Math.max(a, b), last) };
}

function askedOf(stream: InputStream): IdRange {
  const { first, last } = extentOf(stream);
  const { report } = stream.input;
  return { first: report?.start_pulse_id ?? first, last: report?.stop_pulse_id ?? last };
}

/** The ids of the range for which no input answers. */
function uncovered(group: readonly InputStream[], range: IdRange): Suspect[] {
  const covers = group
    .map((stream) => (stream.input.isPart ? extentOf(stream) : askedOf(stream)))
    .filter(({ first, last }) => first <= last);
  const suspects: Suspect[] = [];
  let next = range.first;
  for (const { first, last } of covers.sort((a, b) => a.first - b.first)) {
    suspects.push({ first: next, last: first - 1, cause: next === range.first ? "not_held" : "unknown", known: false });
    next = Math.max(next, last + 1);
  }
  return [...suspects, { first: next, last: range.last, cause: "ended", known: false }];
}

/** The ranks whose files were not given, and their blocks. Files of one acquisition have the same start. */
function missingRanks(group: readonly InputStream[]): { names: string[]; blocks: Suspect[] } {
  const ranked = group.filter(({ input }) => input.report?.rank);
  const [names, blocks] = [new Set<string>(), [] as Suspect[]];
  for (const stream of ranked) {
    const report = stream.input.report as NonNullable<Input["report"]>;
    const { share } = sieveOf(report, 0);
    const fellows = ranked.filter(
      ({ input }) =>
        input.report?.start_pulse_id === report.start_pulse_id && input.report?.rank_block === report.rank_block,
    );
    const { first, last } = askedOf(stream);
    for (let index = 0; share && fellows[0] === stream && index < share.count; index++) {
      if (fellows.some(({ input }) => input.report?.rank === `${index}/${share.count}`)) continue;
      names.add(`${index}/${share.count}`);
      const round = share.block * share.count;
      let from = share.origin + Math.floor((first - share.origin) / round) * round + index * share.block;
      for (; from <= last && blocks.length < MAX_RANK_BLOCKS; from += round) {
        blocks.push({ first: from, last: from + share.block - 1, cause: "unknown", known: false });
      }
    }
  }
  return { names: [...names], blocks };
}

function joinCadences(group: readonly InputStream[], { first, last }: IdRange): Cadence[] {
  const joined: Cadence[] = [];
  for (const cadence of group.flatMap(({ findings }) => findings.cadences).sort((a, b) => a.first - b.first)) {
    const previous = joined.at(-1);
    const within = {
      ...cadence,
      first: Math.max(first, cadence.first, previous?.last ?? first),
      last: Math.min(last, cadence.last),
    };
    if (within.first >= within.last) continue;
    if (previous && samePattern(previous.pattern, cadence.pattern)) previous.last = within.last;
    else joined.push(within);
  }
  return joined;
}

/** What is left of the suspects once the rows are taken out of them. */
function holesOf(
  suspects: Suspect[],
  ids: Float64Array,
  range: IdRange,
  group: readonly InputStream[],
  cadences: Cadence[],
): Hole[] {
  const { report } = group[0].input;
  const { origin, step } = report ? sieveOf(report, ids[0] ?? 0) : { origin: 0, step: 1 };
  const holes: Hole[] = [];
  let judged = range.first - 1;
  for (const { cause, known, ...suspect } of suspects.sort((a, b) => a.first - b.first)) {
    const [from, to] = [Math.max(suspect.first, judged + 1), Math.min(suspect.last, range.last)];
    if (from > to) continue;
    const inside = idsWithin(ids, { first: from, last: to });
    const bounds = [from - 1, ...inside, to + 1];
    for (const [at, after] of bounds.slice(0, -1).entries()) {
      const [first, last] = [after + 1, bounds[at + 1] - 1];
      const cadence = cadences.findLast((each) => each.first <= first) ?? cadences[0];
      const called = first <= last && calledFor(cadence?.pattern ?? everyNth(1, 0), first, last, { origin, step });
      if (called) holes.push({ ...called, count: cadence ? called.count : 0, cause });
      else if (known && inside.length === 0) holes.push({ first, last, count: 0, cause });
    }
    judged = to;
  }
  return holes;
}

export function accountOf(group: readonly InputStream[], ids: Float64Array, wanted: Partial<IdRange>): Account {
  const asked = group.map(askedOf);
  const range = {
    first: wanted.first ?? Math.min(...asked.map(({ first }) => first)),
    last: wanted.last ?? Math.max(...asked.map(({ last }) => last)),
  };
  const ranks = missingRanks(group);
  const cadences = joinCadences(group, range);
  const known = group.flatMap(({ findings }) => findings.holes.map((hole) => ({ ...hole, known: true })));
  const holes = holesOf([...known, ...uncovered(group, range), ...ranks.blocks], ids, range, group, cadences);
  const missing = holes.reduce((sum, { count }) => sum + count, 0);
  const lacking = missing > 0 ? `${plural(missing, "pulse")} missing` : "pulses may be missing";
  const reason = [
    ranks.names.length > 0 && `the file of rank ${ranks.names.join(", ")} was not given`,
    holes.length > 0 &&
      `${lacking} (${plural(holes.length, "hole")}, the first ${holes[0].first} to ${holes[0].last}): no input has them`,
    ids.length === 0 && "no pulse of the range was in the inputs",
  ]
    .filter(Boolean)
    .join("; ");
  const reports = group.flatMap(({ report }) => report ?? []);
  const { address = "", transport = "", step = 1 } = reports[0] ?? {};
  const counts = {
    ...(holes.length > 0 ? sumCounts(reports) : noCounts()),
    gaps: holes.length,
    missing_pulses: missing,
  };
  const rows = {
    rows: ids.length,
    first_pulse_id: ids[0] ?? -1,
    last_pulse_id: ids.at(-1) ?? -1,
    repeated_pulse_ids: 0,
    backward_pulse_ids: 0,
  };
  const report = { address, transport, step, ...counts, ...rows, complete: reason ? 0 : 1, reason } as const;
  return { report, holes, cadences, takenBack: [] };
}

/** A file that has the pulses of another's hole fills it only for the channels that it has too. */
export function unfilledChannels(group: readonly InputStream[], ids: Float64Array, names: Iterable<string>): string[] {
  const byInputs = new Map<string, string[]>();
  for (const name of names) {
    const key = group.map((stream) => Number(stream.names.has(name))).join("");
    if (!byInputs.has(key)) byInputs.set(key, []);
    byInputs.get(key)?.push(name);
  }
  return [...byInputs.values()].flatMap(([name, ...others]) => {
    const having = group.filter((stream) => stream.names.has(name));
    const holes = having.length < group.length ? having.flatMap(({ findings }) => findings.holes) : [];
    const own = union(holes.length > 0 ? having.map((stream) => stream.ids) : []);
    const isLacking = (id: number): boolean => idsWithin(own, { first: id, last: id }).length === 0;
    const hole = holes.find((each) => idsWithin(ids, each).some(isLacking));
    const channels = others.length > 0 ? `${name} and ${plural(others.length, "more channel")}` : name;
    return hole ? [`the hole from ${hole.first} to ${hole.last} was filled from a file without ${channels}`] : [];
  });
}

/** What speaks against an input, and cannot be made good by another: all but its holes and its kept values. */
export function objectionsTo({ path, report }: Input): string[] {
  if (!report) return [`${basename(path)} has no report, so nothing shows that it is complete`];
  const lasting = report.reason
    .split("; ")
    .filter((reason) => reason && !(report.format_version > 1 && isAboutRows(reason)));
  const unkept =
    report.format_version === 1 && report.undecodable_values > 0 ? ["it left out values that it could not decode"] : [];
  return [...lasting, ...unkept].map((reason) => `${basename(path)}: ${reason}`);
}
