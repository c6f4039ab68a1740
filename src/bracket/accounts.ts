// Makes accounts of what a stream's bracket has gathered: of all its rows, and of those of each part.
import type { Account, End, Objection } from "../account/account.js";
import { type Ends, restrict } from "../account/combine.js";
import { EVERYWHERE, setOf, spanOf, subtract, union } from "../account/id-set.js";
import { addTally, judge, noTally, rangeOf, type Tally } from "../account/judge.js";
import { isLoss } from "../account/mishap.js";
import type { Arrival } from "../feeds/feed.js";
import type { RowCounts } from "../sf-file/report.js";
import { keptBefore, type Rows } from "../sf-file/rows.js";
import type { StreamEnd } from "../sf-file/thread/protocol.js";
import { stepIn } from "../sf-file/verdict.js";
import { firstAfter } from "../timeline/pattern.js";
import { type Bracket, idOf, timeBoundOf } from "./bracket.js";

type Judged = Bracket<Arrival>;

/** What `--channels` makes of a stream: there is no such flag, it names some of its channels, or none. */
export type ChannelChoice = "all" | "named" | "unwanted";

/** A range by time that has no message is known to lack none only if it lies between two of a steady stream's. */
function isBlind({ start, stop, epochs: [epoch], rule, rows }: Judged): boolean {
  if (rows > 0 || epoch.entry || (idOf(start) !== null && idOf(stop) !== null)) return false;
  if (rule === "any") return isLoss(epoch.survey.latestMishap);
  const pattern = epoch.survey.cadence?.pattern;
  const steady = epoch.pace.idsIn(0) !== null || timeBoundOf(stop)?.agreed !== undefined;
  return !pattern || !steady || (idOf(start) ?? 0) > firstAfter(pattern, epoch.high);
}

function startOf(bracket: Judged): End {
  const { start, epochs, truncated } = bracket;
  const open = truncated || (bracket.done && isBlind(bracket));
  if ("pulseId" in start) return { id: start.pulseId, open };
  const id = Math.min(epochs[0].firstIdFrom(start.time) ?? EVERYWHERE.last, start.agreed ?? EVERYWHERE.last);
  return { id, byTime: true, open };
}

/** While the acquisition runs, nothing is due yet beyond the newest id. */
function stopOf({ stop, epoch, done, cutShort }: Judged): End {
  const cause = cutShort ?? undefined;
  if (!stop || !done) return { id: Math.min(epoch.high, idOf(stop) ?? epoch.high), open: true, cause };
  if ("pulseId" in stop) return { id: stop.pulseId, cause };
  return { id: Math.max(epoch.lastIdUpTo(stop.time), stop.agreed ?? -1), byTime: true, open: cutShort !== null, cause };
}

function endsOf(bracket: Judged, index: number): Required<Ends> {
  const { epochs } = bracket;
  return {
    start: index === 0 ? startOf(bracket) : { id: epochs[index].entry?.pulseId ?? EVERYWHERE.last },
    stop: index === epochs.length - 1 ? stopOf(bracket) : { id: epochs[index].high },
  };
}

/** It yields after each group of alike channels. */
function* gatherAccount(
  bracket: Judged,
  index: number,
  ends: Required<Ends>,
  choice: ChannelChoice,
  rows: "within" | "near",
): Generator<void, Account> {
  const { survey, presence } = bracket.epochs[index];
  const { start, stop } = ends;
  const account = survey.account(start, stop);
  // A stream was watched from a start by time on, and up to a stop by time. No neighbour has to show that.
  const sent = spanOf(account.sent);
  const watched = setOf({
    first: start.byTime && !start.open ? Math.min(start.id, sent.first) : sent.first,
    last: stop.byTime && !stop.open ? Math.max(stop.id, sent.last) : sent.last,
  });
  const { held, channels } = presence.account(choice !== "all", { [rows]: rangeOf(ends) });
  const gathered: Account["channels"] = [];
  for (const channel of channels) {
    gathered.push(channel);
    yield;
  }
  return {
    ...account,
    held,
    channels: gathered,
    known: subtract(watched, union(account.mishaps.filter(isLoss).map(setOf))),
    unfiltered: choice === "all" ? account.asked : [],
    unwanted: choice === "unwanted",
    buffered: bracket.buffered,
  };
}

function atOnce<T>(steps: Generator<void, T>): T {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

function objectionsTo({ ledger, start, rule, epochs }: Judged, indexes: readonly number[]): Objection[] {
  if (indexes.length > 1) return [{ kind: "epochs", number: epochs[indexes[0]].high }];
  const last = ledger.rows > 0 ? ledger.at(ledger.rows - 1) : null;
  return last?.high === 0 && last.repeated > 0 && timeBoundOf(start) && rule !== "any" ? [{ kind: "untimed" }] : [];
}

export class StreamAccounts {
  /** Those of each epoch, once all rows are in. The bracket is done a moment earlier. */
  private whole: Account[] | null = null;
  private finalTally: Tally | null = null;

  constructor(
    private readonly bracket: Judged,
    private readonly choice: () => ChannelChoice = () => "all",
  ) {}

  /** The counts so far. It is quick, however long the acquisition. */
  counts(): Tally & RowCounts & { step: number } {
    const { bracket } = this;
    const cadences = [bracket.epoch.survey.cadence ?? []].flat();
    const step = stepIn({ cadences, start: { id: 0 }, step: bracket.sieve.step });
    return { ...this.tally(), ...this.rowCounts([0, bracket.rows]), step };
  }

  /** The channels that have had a value so far. */
  valued(): string[] {
    return this.bracket.epochs.flatMap(({ presence }) => presence.valued());
  }

  private tally(): Tally {
    const { bracket } = this;
    if (this.whole) {
      this.finalTally ??= this.whole.reduce(
        (sum, account) => addTally(sum, judge({ ...account, channels: [] })),
        noTally(),
      );
      return this.finalTally;
    }
    return bracket.epochs.reduce((sum, { survey }, index) => {
      const { first, last } = rangeOf(endsOf(bracket, index));
      for (const [name, count] of Object.entries(survey.tally(first, last))) sum[name as keyof Tally] += count;
      return sum;
    }, noTally());
  }

  private rowCounts([from, to]: Rows): RowCounts {
    const { ledger } = this.bracket;
    const [first, last] = from < to ? [ledger.at(from), ledger.at(to - 1)] : [];
    return {
      rows: to - from,
      first_pulse_id: first?.pulseId ?? -1,
      last_pulse_id: last?.pulseId ?? -1,
      repeated_pulse_ids: first && last ? last.repeated - first.repeated : 0,
      backward_pulse_ids: first && last ? last.backward - first.backward : 0,
    };
  }

  /** Does most of the work of `end` beforehand, in steps. Call it only when all rows are in. */
  *gather(): Generator<void, void> {
    const { bracket } = this;
    const whole: Account[] = [];
    for (const index of bracket.epochs.keys())
      whole.push(yield* gatherAccount(bracket, index, endsOf(bracket, index), this.choice(), "within"));
    this.whole = whole;
  }

  /** All that a file is told of its share of the rows that were handed out. Ask for all of them only at the end. */
  end(shareOf?: (total: number) => Rows): Omit<StreamEnd, "origin"> {
    const { takenBack, handedOut } = this.bracket;
    if (!shareOf && !this.whole) atOnce(this.gather());
    const [from, to] = shareOf?.(handedOut) ?? [0, handedOut];
    const kept: Rows = [keptBefore(from, takenBack), keptBefore(to, takenBack)];
    return {
      counts: this.rowCounts(kept),
      accounts: this.accountsOf(kept),
      takenBack: takenBack
        .map(([start, end]): Rows => [Math.max(start, from) - from, Math.min(end, to) - from])
        .filter(([start, end]) => start < end),
    };
  }

  /** Rows answer for the ids up to their neighbours, so a hole between two parts shows in both. */
  private accountsOf([from, to]: Rows): Account[] {
    const { bracket } = this;
    const { ledger, epochs } = bracket;
    const before = from > 0 ? ledger.at(from - 1) : null;
    const after = to < ledger.rows ? ledger.at(to) : null;
    const indexes = [...epochs.keys()].slice(before?.epoch ?? 0, (after?.epoch ?? epochs.length) + 1);
    return indexes.map((index, at) => {
      const ends = this.whole?.[index] ?? endsOf(bracket, index);
      const start = before?.epoch === index ? { id: before.high + 1, part: true } : ends.start;
      const stop = after?.epoch === index ? { id: after.high - 1, part: true } : ends.stop;
      const wider =
        this.whole?.[index] ?? atOnce(gatherAccount(bracket, index, { start, stop }, this.choice(), "near"));
      const account = before || after ? restrict(wider, { start, stop }) : wider;
      const disputes = bracket.disputes.within(rangeOf(account));
      return { ...account, objections: [...(at === 0 ? objectionsTo(bracket, indexes) : []), ...disputes] };
    });
  }
}
