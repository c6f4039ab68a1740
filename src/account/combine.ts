// Accounts of accounts. A part and a narrower range are `restrict`. A merge is `join`.
import type { Account, ChannelAccount, End, KnownCadence } from "./account.js";
import { cadencesIn, channelCadences, overlay, streamCadences } from "./due.js";
import { clip, firstFrom, type IdSet, intersect, type Span, setOf, spanOf, subtract, union } from "./id-set.js";
import { judge, rangeOf } from "./judge.js";
import { isLoss, type Mishap } from "./mishap.js";

export type Ends = Partial<Pick<Account, "start" | "stop">>;

/** The span with the neighbours beyond its ends, which show that nothing is missing there. */
function withNeighbours(sent: IdSet, { first, last }: Span): Span {
  const before = spanOf(clip(sent, { first: 0, last: first - 1 })).last;
  return { first: before < 0 ? first : before, last: firstFrom(sent, last + 1) ?? last };
}

/** The account of a narrower range. Its cadences are still those that the whole has shown. */
export function restrict(account: Account, { start = account.start, stop = account.stop }: Ends): Account {
  const range = rangeOf({ start, stop });
  const around = withNeighbours(account.sent, range);
  const firm = (cadences: KnownCadence[]): KnownCadence[] =>
    cadencesIn(cadences, around).map((cadence) => ({ ...cadence, firm: true }));
  return {
    ...account,
    start,
    stop,
    asked: clip(account.asked, range),
    sent: clip(account.sent, around),
    known: clip(account.known, around),
    cadences: firm(account.cadences),
    held: clip(account.held, range),
    unfiltered: clip(account.unfiltered, range),
    mishaps: account.mishaps.filter(({ first, last }) => last >= around.first && first <= around.last),
    channels: account.channels.map(({ names, unlisted, unseen, held, cadences }) => ({
      names,
      unlisted: clip(unlisted, range),
      unseen: clip(unseen, range),
      held: clip(held, range),
      cadences: firm(cadences),
    })),
  };
}

/** The outermost end. So an end that is open no longer matters once another account reaches as far. */
function outermost(ends: readonly End[], direction: 1 | -1): End {
  return ends.toSorted((a, b) => direction * (b.id - a.id) || Number(a.open ?? 0) - Number(b.open ?? 0))[0];
}

/** What any sieve takes is asked for throughout. But every tenth id from 100, and from 205 on, keep their own phases. */
function joinSieves(accounts: readonly Account[]): IdSet {
  const phaseOf = ({ sieve, step }: Account): string => `${step} ${spanOf(sieve).first % step} ${sieve.length}`;
  const phases = [...new Set(accounts.map(phaseOf))].map((phase) => accounts.filter((each) => phaseOf(each) === phase));
  const rangesOf = (group: readonly Account[]): IdSet => union(group.map((account) => setOf(rangeOf(account))));
  return union(
    phases.map((group) => {
      const rivals = accounts.filter(({ step }) => step === group[0].step);
      return subtract(union(group.map(({ sieve }) => sieve)), subtract(rangesOf(rivals), rangesOf(group)));
    }),
  );
}

/** A loss is made good where another account knows what was sent. Ranks tell of the same mishap, which counts once. */
function joinMishaps(accounts: readonly Account[], known: IdSet): Mishap[] {
  const all = accounts.flatMap((account): Mishap[] => {
    const { first, last } = spanOf(account.sent);
    const undelivered = judge({ ...account, channels: [] }).holes.filter(({ cause }) => cause === "source");
    return [
      ...account.mishaps.filter((gap) => accounts.length === 1 || (gap.first > first && gap.last < last)),
      ...undelivered.map(({ first, last, cause }) => ({ first, last, cause })),
    ];
  });
  const standing = all.filter((gap) => !isLoss(gap) || subtract(setOf(gap), known).length > 0);
  let reached = -1;
  return standing
    .sort((a, b) => a.first - b.first)
    .filter(({ first, last }) => {
      const fresh = first > reached;
      if (fresh) reached = Math.max(first, last);
      return fresh;
    });
}

type Entry = ChannelAccount & { account: Account };

/** The rows in which an account looked for a channel that the header listed. */
const seenBy = ({ account, unseen, unlisted }: Entry): IdSet => subtract(account.held, union([unseen, unlisted]));

/**
 * The rows in which the channel was not listed. An account without it shows that too, if it took all channels of the
 * header. But where it fills a hole of an account that has the channel on both sides, the channel is still owed.
 */
function unlistedIn(having: readonly Entry[], without: readonly Account[]): IdSet {
  const holes = having.map((entry) => clip(subtract(entry.account.asked, entry.account.held), spanOf(seenBy(entry))));
  const notInHeader = subtract(union(without.map(({ unfiltered, held }) => intersect(unfiltered, held))), union(holes));
  const listed = having.map((entry) => (entry.account.presumed ? entry.held : union([seenBy(entry), entry.held])));
  return subtract(union([notInHeader, ...having.map(({ unlisted }) => unlisted)]), union(listed));
}

/** Those of an entry's cadences that hold beside other accounts. */
function ownCadences({ account: { sieve, asked }, cadences }: Entry, alone: boolean): KnownCadence[] {
  // A rank's blocks leave their own pattern in a channel's ids, which says nothing of the other ranks'.
  if (subtract(clip(sieve, spanOf(asked)), asked).length > 0) return [];
  // That a channel was not steady in one account does not excuse it, if it was in another.
  return cadences.filter(({ basis }) => alone || basis !== "none");
}

function joinChannel(names: string[], having: readonly Entry[], accounts: readonly Account[]): ChannelAccount {
  const held = union(having.map((entry) => entry.held));
  const unlisted = unlistedIn(
    having,
    accounts.filter((account) => !having.some((entry) => entry.account === account)),
  );
  const seen = subtract(union(having.map(seenBy)), unlisted);
  const unseen = subtract(union(accounts.map((account) => account.held)), union([seen, unlisted]));
  const given = having.flatMap((entry) => ownCadences(entry, having.length === 1));
  const found = channelCadences(held, seen);
  // What one account found steady stays so, though the others may blur it.
  const steady =
    found[0].basis === "none"
      ? having.flatMap((entry) => cadencesIn(ownCadences(entry, false), spanOf(entry.account.held)))
      : [];
  return { names, unlisted, unseen, held, cadences: overlay(given, () => [...steady, ...found]) };
}

/** Channels that are alike in every account stay together. */
function joinChannels(accounts: readonly Account[]): ChannelAccount[] {
  const places = new Map<string, number[]>();
  for (const [at, { channels }] of accounts.entries()) {
    for (const [index, { names }] of channels.entries()) {
      for (const name of names) places.set(name, Object.assign(places.get(name) ?? [], { [at]: index }));
    }
  }
  const groups = new Map<string, { names: string[]; indexes: number[] }>();
  for (const [name, indexes] of places) {
    const group = groups.get(indexes.join()) ?? { names: [], indexes };
    groups.set(indexes.join(), group);
    group.names.push(name);
  }
  return [...groups.values()].map(({ names, indexes }) =>
    joinChannel(
      names,
      accounts.flatMap((account, at) => (at in indexes ? { ...account.channels[indexes[at]], account } : [])),
      accounts,
    ),
  );
}

/**
 * One account of all that these have, of the same stream. It answers for everything from the first start to the last
 * stop, those of the `wider` ranges included, or between the given ends.
 * Its cadences are found afresh, as they would have been in one long acquisition.
 */
export function join(accounts: readonly Account[], ends: Ends = {}, wider: readonly Required<Ends>[] = []): Account {
  const all = (pick: (account: Account) => IdSet): IdSet => union(accounts.map(pick));
  const [sent, known, sieve] = [all((each) => each.sent), all((each) => each.known), joinSieves(accounts)];
  const given = accounts.flatMap(({ cadences }) => cadences);
  const joined = {
    start: outermost(
      [...accounts, ...wider].map(({ start }) => start),
      -1,
    ),
    stop: outermost(
      [...accounts, ...wider].map(({ stop }) => stop),
      1,
    ),
    sieve,
    step: Math.min(...accounts.map(({ step }) => step)),
    asked: sieve,
    sent,
    known,
    cadences: overlay(given, () => streamCadences(sent)),
    held: all((each) => each.held),
    unfiltered: all((each) => intersect(each.unfiltered, each.held)),
    mishaps: joinMishaps(accounts, known),
    channels: joinChannels(accounts),
    objections: accounts.flatMap(({ objections }) => objections),
    unwanted: accounts.every(({ unwanted }) => unwanted),
  };
  return ends.start || ends.stop ? restrict(joined, ends) : { ...joined, asked: clip(sieve, rangeOf(joined)) };
}
