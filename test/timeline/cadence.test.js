// A generator makes up a stream's ids and knows what it left out. The timeline is held against that.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { findCadences } from "../../dist/src/timeline/cadence.js";
import { Line } from "../../dist/src/timeline/line.js";
import { BASE, ids } from "../support/ids.js";
import { check } from "../support/properties.js";

/** The ids between those given that their cadences call for, found one by one. */
function lacking(list) {
  const sent = new Set(list);
  return findCadences(list).cadences.flatMap(({ first, last, pattern }) =>
    ids(first, last).filter((id) => pattern?.offsets.includes(id % pattern.period) && !sent.has(id)),
  );
}

const patterns = fc
  .tuple(fc.integer({ min: 1, max: 40 }), fc.array(fc.nat(), { minLength: 1, maxLength: 4 }))
  .map(([period, picks]) => {
    const offsets = picks.map((pick) => pick % period);
    return { period, has: (id) => offsets.includes(id % period) };
  });

test("whatever a lasting pattern lacks is found, and nothing else", () => {
  const losses = fc.array(fc.tuple(fc.nat(), fc.integer({ min: 1, max: 6 })), { maxLength: 4 });
  check(patterns, fc.nat(100), losses, ({ period, has }, offset, list) => {
    const due = ids(BASE + offset, BASE + offset + 500 * period).filter(has);
    const gone = new Set(
      list.flatMap(([at, length]) =>
        due
          .slice(1, -1)
          .slice(at % (due.length - 2))
          .slice(0, length),
      ),
    );
    assert.deepEqual(
      lacking(due.filter((id) => !gone.has(id))),
      due.filter((id) => gone.has(id)),
    );
  });
});

test("a slower stretch is a hole if it ends, and a cadence if it does not", () => {
  const lengths = fc.tuple(...[0, 1, 2].map(() => fc.integer({ min: 45, max: 150 })));
  check(fc.constantFrom(1, 2, 10), fc.constantFrom(2, 5, 100), lengths, (step, thinning, [before, during, after]) => {
    const from = BASE + before * step;
    const to = from + during * step * thinning;
    const [head, dip, tail] = [
      ids(BASE, from - step, step),
      ids(from, to, step * thinning),
      ids(to + step, to + after * step, step),
    ];
    assert.deepEqual(lacking([...head, ...dip]), []);
    assert.deepEqual(lacking([...dip, ...tail]), []);
    assert.deepEqual(
      lacking([...head, ...dip, ...tail]),
      ids(from, to, step).filter((id) => (id - from) % (step * thinning)),
    );
  });
});

test("two ids show no cadence", () => {
  assert.deepEqual(lacking([100, 200]), []);
  assert.deepEqual(lacking([100, 200, 400]), [300]);
});

test("the line hands every message on once, in order, and knows strays, latecomers and repeats", () => {
  const faults = fc.array(
    fc.tuple(fc.integer({ min: 5, max: 190 }), fc.constantFrom("stray", "zero", "repeat", "late")),
  );
  check(fc.constantFrom(1, 4, 100), faults, (step, list) => {
    const places = ids(BASE, BASE + 199 * step, step).map((pulseId) => [{ pulseId, fate: "next" }]);
    for (const [at, kind] of list) {
      const [first] = places[at];
      if (!first) continue;
      if (kind === "repeat") places[at].splice(1, 0, { ...first, fate: "repeat" });
      else if (kind !== "late")
        places[at].push({
          pulseId: kind === "zero" ? 0 : first.pulseId + 1e7 * places[at].length + at * 1e9,
          fate: "stray",
        });
      else if (places[at].length === 1 && places[at + 1].length > 0)
        places[at + 1].push({ ...places[at].pop(), fate: "late" });
    }
    const sent = places.flatMap((messages, at) => messages.map((each) => ({ ...each, arrival: 10 * step * at })));
    const line = new Line();
    const placed = [...sent.flatMap((each) => line.offer(each)), ...line.settle()];
    assert.deepEqual(
      placed.map(({ message, fate, epoch }) => [message.pulseId, fate, epoch]),
      sent.map(({ pulseId, fate }) => [pulseId, fate, 0]),
    );
  });
});
