// Sets of ids are held against JavaScript's own Set.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import * as sets from "../../dist/src/account/id-set.js";
import { BASE, ids } from "../support/ids.js";
import { check } from "../support/properties.js";

const sorted = (list) => [...new Set(list)].sort((a, b) => a - b);
const mod = (value, divisor) => ((value % divisor) + divisor) % divisor;

const span = fc
  .tuple(fc.nat(600), fc.nat(600))
  .map(([from, length]) => ({ first: BASE + from, last: BASE + from + length }));
const within = ({ first, last }) => ids(first, last);

/** A set and its members, made in each way that there is. */
const simple = fc.oneof(
  span.map((each) => [sets.setOf(each), within(each)]),
  fc.tuple(span, fc.integer({ min: 1, max: 30 }), fc.array(fc.nat(), { minLength: 1 })).map(([each, period, picks]) => {
    const offsets = sorted(picks.map((pick) => pick % period));
    return [sets.setOfPattern({ period, offsets }, each), within(each).filter((id) => offsets.includes(id % period))];
  }),
  fc
    .tuple(span, fc.nat(2000), ...[7, 40, 4].map((max) => fc.integer({ min: 1, max })), fc.nat())
    .map(([each, from, step, block, count, rank]) => {
      const [origin, index] = [BASE + from, rank % count];
      const passes = (id) => (id - origin) % step === 0 && mod(Math.floor((id - origin) / block), count) === index;
      return [
        sets.setOfSieve({ origin, step, share: { origin, block, index, count } }, each),
        within(each).filter(passes),
      ];
    }),
  fc
    .array(fc.nat(700), { size: "+1" })
    .map((list) => list.map((id) => BASE + id))
    .map((list) => [sets.setOfIds(list), sorted(list)]),
);

const OPERATIONS = {
  union: [(a, b) => sets.union([a, b]), (a, b) => sorted([...a, ...b])],
  intersect: [sets.intersect, (a, b) => a.filter(Set.prototype.has, new Set(b))],
  subtract: [sets.subtract, (a, b, other = new Set(b)) => a.filter((id) => !other.has(id))],
};

const compound = fc
  .tuple(simple, fc.array(fc.tuple(fc.constantFrom("union", ...Object.keys(OPERATIONS)), simple), { maxLength: 5 }))
  .map(([start, steps]) =>
    steps.reduce((sum, [name, other]) => OPERATIONS[name].map((run, at) => run(sum[at], other[at])), start),
  );

function assertSet(set, members) {
  assert.deepEqual(sets.idsOf(set), members);
  assert.equal(sets.countOf(set), members.length);
  assert.equal(set.length === 0, members.length === 0);
  if (members.length > 0) assert.deepEqual(sets.spanOf(set), { first: members[0], last: members.at(-1) });
}

test("any sequence of operations gives the members that it gives a plain set", () => {
  check(compound, compound, span, ([set, members], [other, others], window) => {
    assertSet(set, members);
    assertSet(sets.setOfIds(members), members);
    for (const [ours, plain] of Object.values(OPERATIONS)) assertSet(ours(set, other), plain(members, others));
    assertSet(
      sets.clip(set, window),
      members.filter((id) => id >= window.first && id <= window.last),
    );
    assert.equal(
      sets.firstFrom(set, window.first),
      members.find((id) => id >= window.first),
    );
  });
});

test("a set is split wherever another has an id between two of its own", () => {
  check(compound, compound, ([set, members], [other, others]) => {
    const dividers = OPERATIONS.subtract[1](others, members);
    const pieces = new Map();
    for (const id of members) {
      const next = dividers.find((divider) => divider > id);
      pieces.set(next, [...(pieces.get(next) ?? []), id]);
    }
    assert.deepEqual(
      sets.splitBy(set, sets.subtract(other, set)).map((piece) => sets.idsOf(piece)),
      [...pieces.values()],
    );
  });
});

test("a set's size goes by its irregularities, and not by its ids", () => {
  const year = { first: BASE, last: BASE + 3e9 - 1 };
  const rank = sets.setOfSieve(
    { origin: BASE, step: 10, share: { origin: BASE, block: 100, index: 1, count: 3 } },
    year,
  );
  const holed = sets.subtract(rank, sets.setOfIds([BASE + 100, BASE + 2e9 + 200]));
  assert.deepEqual([sets.countOf(rank), sets.countOf(holed)], [1e8, 1e8 - 2]);
  assert.ok(holed.length <= 3);
  const bursts = ids(0, 99_999).filter((id) => id % 10 < 3);
  assert.equal(
    sets.union([0, 1, 2].map((third) => sets.setOfIds(bursts.slice(1e4 * third, 1e4 * (third + 1))))).length,
    1,
  );
  assert.equal(sets.countOf(sets.subtract(sets.setOf(sets.EVERYWHERE), sets.setOf(year))), 2 ** 53 - 3e9);
});
