// Accounts for a stream that has none stored: that of a file of version 1 or 2, of another program, or of a writer
// that was killed. They are made of its ids, and of its report's numbers and tables.
import type { Account, End, KnownCadence, Objection } from "../../account/account.js";
import { cadencesIn, channelCadences, overlay } from "../../account/due.js";
import { type IdSet, intersect, setOf, setOfIds, spanOf, subtract, union } from "../../account/id-set.js";
import { judge, rangeOf } from "../../account/judge.js";
import { accountOfIds } from "../../account/survey.js";
import { CHANGED, NOT_CLOSED } from "../../account/words.js";
import { NEAR_IDS } from "../../timeline/departure.js";
import { Line, type Placed, type Sighting } from "../../timeline/line.js";
import { type FileReport, ruleOf, type StreamReport, sieveOf } from "../report.js";
import type { StoredTables } from "./structure.js";

interface Remains {
  ids: Float64Array;
  /** Null for another program's file. */
  reports: { file: FileReport; stream: StreamReport } | null;
  tables: StoredTables | null;
  /** Whether it is one part of several, and so answers only for the ids around its rows. */
  isPart: boolean;
}

/** The ids of each epoch, without strays. */
function epochsIn(ids: Float64Array): IdSet[] {
  let plain = true;
  for (let row = 1; plain && row < ids.length; row++)
    plain = ids[row] >= ids[row - 1] && ids[row] <= ids[row - 1] + NEAR_IDS;
  if (plain) return [setOfIds(ids)];
  const line = new Line<Sighting>();
  const epochs: number[][] = [];
  const note = (placed: Placed<Sighting>[]): void => {
    for (const { message, epoch } of placed.filter(({ fate }) => fate !== "stray")) {
      epochs[epoch] ??= [];
      epochs[epoch].push(message.pulseId);
    }
  };
  for (const pulseId of ids) note(line.offer({ pulseId, arrival: 0 }));
  note(line.settle());
  return epochs.length > 0 ? epochs.filter(Boolean).map(setOfIds) : [[]];
}

function endsOf({ reports, tables, isPart }: Remains, held: IdSet): { start: End; stop: End } {
  const { first, last } = spanOf(union([held, ...(tables?.holes ?? []).map(setOf)]));
  if (!reports) return { start: { id: first }, stop: { id: last } };
  const { start_pulse_id, stop_pulse_id, stop_timestamp } = reports.file;
  const start = isPart
    ? { id: first, part: true }
    : { id: start_pulse_id ?? first, byTime: start_pulse_id === undefined };
  if (reports.stream.reason.includes(NOT_CLOSED)) return { start, stop: { id: last, open: true, cause: NOT_CLOSED } };
  if (isPart) return { start, stop: { id: last, part: true } };
  if (stop_pulse_id !== undefined) return { start, stop: { id: stop_pulse_id } };
  return {
    start,
    stop:
      stop_timestamp === undefined ? { id: last, open: true, cause: "no stop was set" } : { id: last, byTime: true },
  };
}

/** The ids of a rank or a sieve are not the source's, so they are no evidence of its cadence beyond this file. */
function cadencesOf(account: Account, { reports, tables }: Remains): KnownCadence[] {
  const range = rangeOf(account);
  if (tables && account.cadences[0].basis !== "declared") {
    const listed = tables.cadences.map((cadence, at, all): KnownCadence => {
      const span = {
        first: at === 0 ? range.first : cadence.first,
        last: at === all.length - 1 ? range.last : cadence.last,
      };
      return { ...cadence, ...span, basis: "lasting", firm: true };
    });
    return overlay(listed, () => [{ ...range, pattern: null, basis: "guess", firm: true }]);
  }
  const { rank } = reports?.file ?? {};
  const found = rank ? channelCadences(account.held, account.asked) : account.cadences;
  const vouched = found[0].basis === "none" && reports?.stream.complete;
  if (!rank && account.step === 1 && !vouched) return found;
  return cadencesIn(found, range).map((cadence) => ({ ...cadence, basis: "guess", firm: true }));
}

/** What a report says against its file beyond what the account shows stands, as nothing can disprove it. */
function objectionsOf(account: Account, { reports }: Remains): Objection[] {
  if (!reports) return [];
  const { file, stream } = reports;
  const said = (reason: string): Objection[] => [{ kind: "said", names: [reason] }];
  const unkept = file.format_version === 1 && stream.undecodable_values > 0;
  const explained = account.stop.open || stream.undecodable_values > 0 || (file.format_version > 1 && stream.gaps > 0);
  return [
    ...(unkept ? said("it left out values that it could not decode") : []),
    ...(stream.complete || explained ? [] : said(stream.reason)),
  ];
}

/** Those against a file as a whole, which before version 3 are only in its words. */
export function adaptObjections(file: FileReport, streams: readonly StreamReport[]): Objection[] {
  if (file.reason.includes(CHANGED)) return [{ kind: "changed" }];
  const unexplained = !file.complete && file.state !== "writing" && streams.every(({ complete }) => complete);
  return unexplained ? [{ kind: "said", names: [file.reason] }] : [];
}

export function adapt(remains: Remains): Account[] {
  const { reports } = remains;
  const epochs = epochsIn(remains.ids);
  const tables = epochs.length === 1 && !reports?.stream.reason.includes(NOT_CLOSED) ? remains.tables : null;
  const sieve = reports ? sieveOf(reports.file, remains.ids[0] ?? 0) : undefined;
  return epochs.map((held, epoch) => {
    const known = { ...remains, tables };
    const [ends, own] = [endsOf(known, held), spanOf(held)];
    const start = epoch === 0 ? ends.start : { id: own.first };
    const stop = epoch === epochs.length - 1 ? ends.stop : { id: own.last };
    const plain = accountOfIds(held, [], { start, stop }, sieve, ruleOf(reports?.file.cadence));
    // A finished report has accounted for its whole range.
    const watched = tables || reports?.stream.complete ? setOf(rangeOf(plain)) : plain.known;
    const account = {
      ...plain,
      known: intersect(watched, plain.asked),
      cadences: cadencesOf(plain, known),
      presumed: true,
    };
    const holes =
      tables?.holes ??
      judge(account).holes.map((hole) => ({ ...hole, cause: hole.cause === "source" ? "unknown" : hole.cause }));
    return {
      ...account,
      known: subtract(account.known, union(holes.map(setOf))),
      mishaps: holes.map(({ first, last, cause }) => ({ first, last, cause })),
      objections:
        epoch > 0 ? [] : epochs.length > 1 ? [{ kind: "epochs", number: own.last }] : objectionsOf(account, known),
    };
  });
}
