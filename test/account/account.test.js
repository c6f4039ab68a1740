// Accounts are held against plain sets of (channel, id), whole and after they were split and joined again.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { join, restrict } from "../../dist/src/account/combine.js";
import { idsOf, setOfIds, setOfSieve } from "../../dist/src/account/id-set.js";
import { judge } from "../../dist/src/account/judge.js";
import { Presence } from "../../dist/src/account/presence.js";
import { parseStored, storedText } from "../../dist/src/account/stored.js";
import { Survey } from "../../dist/src/account/survey.js";
import { reasonsOf } from "../../dist/src/account/words.js";
import { pack } from "../../dist/src/bsread/packed.js";
import { BASE, ids } from "../support/ids.js";
import { makeStream, streams, truthOf } from "../support/machine.js";
import { check, checkFewer } from "../support/properties.js";

const [EMPTY, VALUE] = [Buffer.alloc(0), Buffer.alloc(8)];

/** What a writer gathers of a range, of the channels that it `picks`. A channel holds what its datasets would. */
function accountOf(stream, first, last, sieve, picks = null) {
  const [survey, presence] = [new Survey("auto", sieve), new Presence()];
  const asked = new Set(idsOf(setOfSieve(sieve, { first, last })));
  const lastSeen = stream.sent.find((id) => id >= last);
  for (const pulseId of stream.sent.filter((id) => id <= lastSeen)) {
    survey.add(pulseId);
    if (!asked.has(pulseId)) continue;
    const listed = stream.channels.filter(({ isListed }) => isListed(pulseId));
    const packed = pack([EMPTY, EMPTY, ...listed.flatMap(({ has }) => [has(pulseId) ? VALUE : EMPTY, EMPTY])]);
    presence.add(
      { pulseId, packed },
      listed.map(({ name }) => (picks?.(name) === false ? null : { name, compression: "none" })),
    );
  }
  const account = survey.account({ id: first }, { id: last });
  const { held, channels } = presence.account(picks !== null, {});
  const valuesOf = ([name]) => setOfIds(idsOf(held).filter(stream.channels.find((each) => each.name === name).has));
  const entries = [...channels].map((channel) => ({ ...channel, held: valuesOf(channel.names) }));
  return { ...account, held, channels: entries, unfiltered: picks ? [] : account.asked };
}

function assertHoles(holes, missing, what) {
  const inHole = ({ first, last }) => missing.filter((id) => id >= first && id <= last);
  assert.deepEqual(holes.flatMap(inHole), missing, what);
  for (const hole of holes)
    assert.deepEqual(
      [hole.first, hole.last, hole.count],
      [inHole(hole)[0], inHole(hole).at(-1), inHole(hole).length],
      what,
    );
}

function assertTruth(account, { rows, missing, lacking, values }) {
  const findings = judge(account);
  assert.deepEqual(idsOf(account.held), rows);
  assertHoles(findings.holes, missing, "the stream");
  for (const [name, list] of Object.entries(lacking))
    assertHoles(findings.channels.find(({ names }) => names.includes(name))?.holes ?? [], list, name);
  const whole = missing.length + Object.values(lacking).flat().length === 0;
  assert.equal(
    reasonsOf(findings).length === 0,
    whole && (rows.length === 0 || Object.values(values).flat().length > 0),
  );
  return whole;
}

const [FIRST, LAST] = [BASE + 300, BASE + 2699];

test("an account lacks what the generator left out, however it is split and joined", () => {
  const seen = [0, 0];
  const splits = fc.record({
    step: fc.constantFrom(1, 1, 3),
    cuts: fc.uniqueArray(fc.integer({ min: FIRST + 1, max: LAST }), { maxLength: 3 }),
    ranks: fc.constantFrom(1, 2, 3),
    block: fc.constantFrom(1, 7, 100),
    asParts: fc.boolean(),
    overlap: fc.constantFrom(0, 0, 30),
  });
  checkFewer(5, streams, splits, (drawn, { step, cuts, ranks, block, asParts, overlap }) => {
    const stream = makeStream(drawn, "C", BASE, BASE + 3000);
    const sieve = { origin: 0, step };
    const truthIn = (first, last) => truthOf(stream, (id) => id >= first && id <= last && id % step === 0);
    const whole = accountOf(stream, FIRST, LAST, sieve);
    seen[Number(assertTruth(whole, truthIn(FIRST, LAST)))]++;

    const starts = [FIRST, ...cuts.sort((a, b) => a - b)];
    const pieces = starts.flatMap((first, at) => {
      const last = Math.min(LAST, (starts[at + 1] ?? LAST + 1) - 1 + overlap);
      if (ranks > 1 && asParts)
        return ids(0, ranks - 1).map((index) => {
          const rank = accountOf(stream, FIRST, LAST, {
            ...sieve,
            share: { origin: FIRST, block, index, count: ranks },
          });
          return restrict(rank, { start: { id: first }, stop: { id: last } });
        });
      if (!asParts)
        return ids(0, ranks - 1).map((index) =>
          accountOf(stream, first, last, { ...sieve, share: { origin: first, block, index, count: ranks } }),
        );
      const part = restrict(whole, { start: { id: first }, stop: { id: last } });
      assertTruth(part, truthIn(first, last));
      return [part];
    });
    assertTruth(join(pieces.reverse()), truthIn(FIRST, LAST));
    if (pieces.length > 1) assertTruth(join([join(pieces.slice(0, 1)), join(pieces.slice(1))]), truthIn(FIRST, LAST));
  });
  assert.ok(seen[0] > 5 && seen[1] > 5, `${seen}`);
});

test("a join that lacks a piece is never complete", () => {
  const stream = makeStream(
    { step: 1, holes: [], channels: [1, 5].map((every) => ({ every, dropouts: [], unlisted: [] })) },
    "C",
    BASE,
    BASE + 3000,
  );
  const pieces = [0, 1, 2].flatMap((third) =>
    [0, 1].flatMap((index) =>
      ["C0", "C1"].map((name) => {
        const share = { origin: FIRST, block: 50, index, count: 2 };
        return accountOf(
          stream,
          FIRST + 800 * third,
          FIRST + 800 * third + 799,
          { origin: 0, step: 1, share },
          (each) => each === name,
        );
      }),
    ),
  );
  const ends = { start: { id: FIRST }, stop: { id: LAST } };
  assert.deepEqual(reasonsOf(judge(join(pieces, ends))), []);
  check(fc.subarray(pieces, { minLength: 1, maxLength: pieces.length - 1 }), (some) => {
    const names = new Set(some.map(({ channels }) => channels[0].names[0]));
    assert.equal(reasonsOf(judge(join(some, ends))).length === 0, names.size === 1 && some.length === 6);
  });
});

test("short acquisitions at even distances do not pass for a stream that sends in bursts", () => {
  const bursts = ids(0, 19).map((at) => {
    const [survey, first] = [new Survey(), BASE + 50 * at];
    for (const id of ids(first, first + 9)) survey.add(id);
    return survey.account({ id: first }, { id: first + 9 });
  });
  assert.equal(judge(join(bursts)).holes.length, 19);
});

test("a dip shows when accounts are joined, also if each keeps its own cadence", () => {
  const pieces = [ids(0, 199), ids(200, 398, 2), ids(400, 599)].map((list) => {
    const survey = new Survey();
    for (const id of list) survey.add(id);
    return restrict(survey.account({ id: list[0] }, { id: list.at(-1) }), {});
  });
  assert.deepEqual(
    pieces.flatMap((piece) => judge(piece).holes),
    [],
  );
  assert.equal(judge(join(pieces)).holes.length, 100);
});

test("a stored account comes back as it was, but for what is held", () => {
  checkFewer(25, streams, (drawn) => {
    const account = accountOf(makeStream(drawn, "C", BASE, BASE + 3000), FIRST, LAST, { origin: 0, step: 3 });
    const stored = parseStored(storedText(account));
    assert.deepEqual([...idsOf(stored.sent), ...idsOf(account.held)].sort(), idsOf(account.sent));
    const bare = ({ channels, ...rest }) => ({
      ...rest,
      held: [],
      sent: [],
      channels: channels.map((channel) => ({ ...channel, held: [], valued: null })),
    });
    assert.deepEqual(bare(stored), bare(account));
  });
  assert.throws(() => parseStored('{"start":{"id":"1"}}'), /its account is damaged at start.id/);
});

test("the running tally of a long stream is that of its whole account", () => {
  const survey = new Survey();
  const sent = ids(0, 30_000).filter((id) => (id * id) % 997 > 3 || id === 0);
  for (const id of sent) {
    survey.add(id);
    if (id % 5000 === 0) survey.forget(2);
  }
  assert.equal(survey.tally(0).missing_pulses, 30_001 - sent.length);
});
