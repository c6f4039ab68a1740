// From accounts to a stream's report. The writer, merge, recover and inspect all come through here.
import type { Account, Objection } from "../account/account.js";
import { cadenceAfter } from "../account/due.js";
import { addTally, type Findings, judge, noTally } from "../account/judge.js";
import { reasonsOf } from "../account/words.js";
import { patternMatcher } from "../request/globs.js";
import { gcd, stepOf } from "../timeline/pattern.js";
import { type Asked, patternsIn, type StreamReport } from "./report.js";
import type { StreamEnd } from "./thread/protocol.js";

export interface StreamVerdict {
  report: StreamReport;
  /** For each epoch. */
  findings: Findings[];
}

type Choices = Pick<Asked, "channels" | "optional_channels">;

/** The distance between the rows at the start of the range. */
export function stepIn({ cadences, start, step }: Pick<Account, "cadences" | "start" | "step">): number {
  const own = stepOf(cadenceAfter(cadences, start.id)?.pattern ?? null);
  return (own / gcd(own, step)) * step;
}

/** Only the file's own thread knows how many values were `undecodable`. */
export function judgeStream(
  { origin, counts, accounts }: Omit<StreamEnd, "takenBack">,
  asked: Choices,
  undecodable: number,
  subject?: string,
): StreamVerdict {
  const matching = patternMatcher(patternsIn(asked.optional_channels));
  const kept: Objection[] = undecodable > 0 ? [{ kind: "undecodable", number: undecodable }] : [];
  const findings = accounts.map((account, epoch) =>
    judge(
      epoch < accounts.length - 1 ? account : { ...account, objections: [...account.objections, ...kept] },
      (name) => matching(name).length > 0,
    ),
  );
  const channels = findings.flatMap((each) => each.channels);
  const reason = [...new Set(findings.flatMap((each) => reasonsOf(each, subject)))].join("; ");
  const report: StreamReport = {
    ...origin,
    ...findings.reduce(addTally, noTally()),
    ...counts,
    undecodable_values: undecodable,
    channels_with_holes: new Set(channels.flatMap(({ names }) => names)).size,
    missing_values: channels.reduce(
      (sum, { names, holes }) => sum + names.length * holes.reduce((own, { count }) => own + count, 0),
      0,
    ),
    step: stepIn(accounts[accounts.length - 1]),
    wanted: accounts.every(({ unwanted }) => unwanted) ? 0 : 1,
    complete: reason ? 0 : 1,
    reason,
  };
  return { report, findings };
}

/** The channels that have a value. */
export const valuedIn = (accounts: readonly Account[]): string[] =>
  accounts.flatMap(({ channels }) => channels.flatMap(({ names, held }) => (held.length > 0 ? names : [])));

/**
 * The names and globs that were asked for and have no value, unless they are optional by more than `*`.
 * Only those who asked `byFlag` are told of `--channels`.
 */
export function absentChannels(asked: Choices, valued: () => string[], byFlag = true): Objection[] {
  const patterns = patternsIn(asked.channels);
  if (patterns.length === 0) return [];
  const optional = patternMatcher(patternsIn(asked.optional_channels).filter((pattern) => pattern !== "*"));
  const met = new Set(valued().flatMap(patternMatcher(patterns)));
  const names = patterns.filter((pattern) => !met.has(pattern) && optional(pattern).length === 0);
  return names.length > 0 ? [{ kind: "absent", names, ...(!byFlag && { unflagged: true }) }] : [];
}
