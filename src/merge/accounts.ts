// The accounts of the merged streams: those of the inputs, joined over one range.
import { basename } from "node:path";
import type { Account, End, Objection } from "../account/account.js";
import { type Ends, join } from "../account/combine.js";
import { judge } from "../account/judge.js";
import type { Recorded } from "../sf-file/read/recorded.js";
import type { FileReport } from "../sf-file/report.js";
import { areRelated } from "../timeline/legs.js";
import type { InputStream } from "./inputs.js";

/** These are raised afresh against the merged file, since another input may make them good. */
const RAISED_AFRESH: readonly Objection["kind"][] = ["absent", "undecodable", "ranks"];

const standing = (objections: readonly Objection[], { path }: Recorded): Objection[] =>
  objections.filter(({ kind }) => !RAISED_AFRESH.includes(kind)).map((each) => ({ file: basename(path), ...each }));

/** What speaks against an input as a whole, and cannot be made good by another. */
export function objectionsTo(input: Recorded): Objection[] {
  if (!input.report) return [{ kind: "no_report", names: [basename(input.path)] }];
  const damage = input.problems.map(({ where, message }): Objection => ({ kind: "damaged", names: [where, message] }));
  return [...standing(input.objections, input), ...damage.slice(0, 3)];
}

/** A part and a recovered file hold less than was asked of their acquisition, and the merged file answers for all of it. */
function askedEnd(end: End, askedId: number | undefined): End {
  if (!end.part && !end.open) return end;
  const cause = end.cause ?? "a part of the acquisition was not given";
  return askedId === undefined ? { ...end, part: false, open: true, cause } : { id: askedId, cause };
}

function accountsOf({ input, accounts }: InputStream, inputs: readonly Recorded[]): Account[] {
  const report = input.report?.file;
  // A part that was closed before the stop was moved back still names the earlier stop.
  const id = input.report?.acquisitionId;
  const fellows = inputs.filter((other) => other === input || (id && other.report?.acquisitionId === id));
  const stops = fellows.flatMap((other) => other.report?.file.stop_pulse_id ?? []);
  return accounts.map((account) => ({
    ...account,
    start: account.start.part ? askedEnd(account.start, report?.start_pulse_id) : account.start,
    stop: askedEnd(account.stop, stops.length > 0 ? Math.min(...stops) : undefined),
    objections: standing(account.objections, input),
  }));
}

/** Whether two streams were recorded side by side, and count different things, as a detector counts its own frames. */
function countApart(a: InputStream, b: InputStream): boolean {
  const timesOf = ({ input }: InputStream): number[] => [
    input.report?.file.start_timestamp ?? Number.NaN,
    input.report?.file.stop_timestamp ?? Number.NaN,
  ];
  const [[from, to], [otherFrom, otherTo]] = [a, b].map(timesOf);
  return from <= otherTo && otherFrom <= to && !areRelated(a.accounts[0].start.id, b.accounts[0].start.id);
}

/** A stream also answers for the ranges of the inputs that lack it. */
function rangesOfOthers(
  group: readonly InputStream[],
  all: readonly InputStream[],
  inputs: readonly Recorded[],
): Required<Ends>[] {
  const others = all.filter((other) => group.every((own) => own.input !== other.input && !countApart(own, other)));
  // The streams of one file may end an id apart. What all of them cover is what the file stands for.
  return [...new Set(others.map(({ input }) => input))].map((input) => {
    const streams = others.filter((other) => other.input === input).map((other) => accountsOf(other, inputs));
    const [starts, stops] = [
      streams.map(([{ start }]) => start.id),
      streams.map((epochs) => epochs[epochs.length - 1].stop.id),
    ];
    return { start: { id: Math.max(...starts) }, stop: { id: Math.min(...stops) } };
  });
}

/** The ranks whose files were not given. Files of one acquisition have the same start. */
function missingRanks(reports: readonly FileReport[]): string[] {
  const missing = reports.flatMap(({ rank, start_pulse_id, rank_block }) => {
    const fellows = reports.filter(
      (other) => other.start_pulse_id === start_pulse_id && other.rank_block === rank_block,
    );
    const [given, count] = [new Set(fellows.map((other) => other.rank)), Number(rank?.split("/")[1] ?? 0)];
    return Array.from({ length: count }, (_, index) => `${index}/${count}`).filter((name) => !given.has(name));
  });
  return [...new Set(missing)];
}

/** With `picks`, only those channels are taken, and they answer for the whole range. */
export function mergedAccount(
  group: readonly InputStream[],
  all: readonly InputStream[],
  ends: Ends,
  picks: ((name: string) => boolean) | null,
): Account {
  const inputs = [...new Set(all.map(({ input }) => input))];
  const accounts = group.flatMap((stream) => accountsOf(stream, inputs));
  const others = rangesOfOthers(group, all, inputs).filter(({ start, stop }) => start.id <= stop.id);
  const account = join(accounts, ends, others);
  const ranks =
    judge({ ...account, channels: [] }).holes.length > 0
      ? missingRanks(group.flatMap(({ input }) => input.report?.file ?? []))
      : [];
  if (ranks.length > 0) account.objections.unshift({ kind: "ranks", names: ranks });
  if (!picks) return account;
  const channels = account.channels
    .map((channel) => ({ ...channel, names: channel.names.filter(picks), unlisted: [] }))
    .filter(({ names }) => names.length > 0);
  const unwanted = account.unwanted || (channels.length === 0 && account.channels.length > 0);
  return { ...account, channels, unfiltered: [], unwanted };
}
