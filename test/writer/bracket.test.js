import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { test } from "node:test";
import { play } from "../support/brackets.js";
import { assertIncludes } from "../support/expect.js";
import { BASE, ids } from "../support/ids.js";

const from = (first, list) => list.map((id) => first + id);
const without = (list, ...gone) => list.filter((id) => !gone.includes(id));
const stopAt = (pulseId) => (bracket) => bracket.stopAt({ pulseId });
const threeOfTen = (last) => ids(0, last).filter((id) => id % 10 < 3);

test("a range that is whole closes with its stop pulse", () => {
  assertIncludes(play(ids(0, 20), { start: 5, stop: 20 }), { written: ids(5, 20), complete: 1, closedAtOnce: true });
});

test("latecomers just before the stop are awaited, and no longer than it takes", () => {
  const stream = [...ids(0, 96), 99, 97, 98];
  assertIncludes(play(stream, { start: 0, stop: 99 }), { written: stream, complete: 1, closedAtOnce: true });
  assertIncludes(play(stream, { start: 0, stop: 98 }), { written: ids(0, 98), complete: 1 });
  assertIncludes(play([...stream, 100, stopAt(97)], { start: 0 }), { written: ids(0, 97), complete: 1 });
  const never = play([...ids(0, 96), ...ids(98, 190)], { start: 0, stop: 99, apartMs: 10 });
  assertIncludes(never, { complete: 0, holes: [[97, 97, "source"]], closedAtOnce: true });
});

for (const first of [0, 7, BASE]) {
  test(`strays cost themselves only, from id ${first}`, () => {
    const range = { start: first + 10, stop: first + 999, apartMs: 10 };
    for (const stray of [
      (id) => id + 1000,
      (id) => id + 5000,
      (id) => id + 1e9,
      () => 0,
      () => 2 ** 63,
      (id) => id + 300,
    ]) {
      for (const last of [50, 51, 66, stray(50) === 350 ? 100 : 650]) {
        const stream = ids(0, 999).map((id) => (id >= 50 && id <= last ? stray(first + id) : first + id));
        assertIncludes(play(stream, range), {
          written: from(first, [...ids(10, 49), ...ids(last + 1, 999)]),
          holes: [[first + 50, first + last, "stray"]],
          wild_pulse_ids: last - 49,
          complete: 0,
          closedAtOnce: true,
        });
      }
    }
  });
}

test("ids that jump and carry on are a hole, and ids that go back and carry on are a new epoch", () => {
  assertIncludes(play([...ids(0, 49), ...ids(5050, 5099)], { start: 0, stop: 5099 }), {
    rows: 100,
    holes: [[50, 5049, "source"]],
  });
  const twice = [...ids(0, 49), ...ids(0, 99)];
  assertIncludes(play(twice, { start: 0, stop: 99 }), {
    written: twice,
    complete: 0,
    reason: /started again after 49/,
  });
  assertIncludes(play([...ids(0, 49), ...ids(0, 99)], { start: 60, stop: 99 }), { written: ids(60, 99), complete: 1 });
  assertIncludes(play([...twice, stopAt(40)], { start: 0 }), { written: ids(0, 40), complete: 1 });
});

test("a change of cadence that lasts is no hole, and one that does not is", () => {
  const slower = [...ids(0, 99), ...ids(100, 400, 10)];
  assertIncludes(play(slower, { start: 0, stop: 395 }), { complete: 1, gaps: 0, cadences: ["1/1", "1/10"] });
  assertIncludes(play(slower.slice(9), { start: 0, stop: 395 }), { complete: 0, holes: [[0, 8, "not_held"]] });
  assertIncludes(play([...ids(0, 200, 10), ...ids(203, 300)], { start: 0, stop: 300 }), { complete: 1 });
  assertIncludes(play([...ids(0, 99), ...ids(110, 400, 10)], { start: 0, stop: 400 }), {
    holes: [[100, 109, "source"]],
  });
  assertIncludes(play([...ids(0, 100), 110, ...ids(120, 200)], { start: 0, stop: 200 }), {
    gaps: 2,
    missing_pulses: 18,
  });
});

test("a cadence may be a pattern", () => {
  assertIncludes(play(threeOfTen(100), { start: 1, stop: 95 }), { complete: 1, cadences: ["3/10"] });
  assertIncludes(play(without(threeOfTen(100), 51), { start: 1, stop: 95 }), { holes: [[51, 51, "source"]] });
  const bursts = ids(0, 3000).filter((id) => id % 300 < 100);
  assertIncludes(play(bursts, { start: 0, stop: 2950 }), { complete: 1, cadences: ["100/300"] });
  assertIncludes(play(without(bursts, ...ids(1560, 1599)), { start: 0, stop: 2950 }), {
    holes: [[1560, 1599, "source"]],
  });
  const regularLosses = without(ids(0, 199), 25, 75, 125, 175);
  assertIncludes(play(regularLosses, { start: 0, stop: 199 }), { complete: 0, missing_pulses: 4 });
});

test("a declared cadence is held to, and with any only known losses count", () => {
  assertIncludes(play(ids(0, 400, 2), { start: 0, stop: 400, cadence: 1 }), { complete: 0, missing_pulses: 200 });
  assertIncludes(play([10, 20], { start: 5, stop: 20, cadence: 10 }), { complete: 1 });
  const events = [3, 4, 19, 20, 77, 300, 2000, 2001];
  assertIncludes(play(events, { start: 4, stop: 2000 }), { complete: 0 });
  assertIncludes(play(events, { start: 4, stop: 2000, cadence: "any" }), { complete: 1, rows: 6 });
  assertIncludes(play(events, { start: 1, stop: 2000, cadence: "any" }), { complete: 0 });
  for (const mishap of [{ lost: 1 }, { malformed: 1 }, { breaks: 1 }, { restarts: 1 }]) {
    assertIncludes(play(events.toSpliced(4, 0, mishap), { start: 4, stop: 2000, cadence: "any" }), {
      complete: 0,
      gaps: 1,
    });
  }
});

test("each end needs its own id or a neighbour beyond it", () => {
  const slow = ids(100, 300, 10);
  assertIncludes(play(slow, { start: 105, stop: 295 }), { complete: 1 });
  assertIncludes(play(slow, { start: 95, stop: 295 }), { complete: 0, reason: /no earlier pulse shows/ });
  assertIncludes(play(slow, { start: 105, stop: 305 }), { complete: 0, reason: /ends at pulse 300, before the stop/ });
  assertIncludes(play([1, 2, 3], { start: 1 }), { complete: 0, reason: /before any stop was reached/ });
});

test("a break costs nothing only where the ids show it", () => {
  const broken = (before, after) =>
    play([...before, { breaks: 1 }, ...after], { start: before[0], stop: after.at(-1) });
  assertIncludes(broken([1, 2, 3], [4, 5]), { complete: 1, interruptions: 0 });
  assertIncludes(broken([1, 2, 3], [5, 6]), { complete: 0, interruptions: 1, holes: [[4, 4, "link"]] });
  assertIncludes(broken(ids(0, 200, 10), ids(210, 300, 10)), { complete: 1 });
  assertIncludes(broken([0, 10], [20, 30]), { complete: 0, reason: /may be missing/ });
});

test("a range by time lacks what a steady stream left out at its ends", () => {
  const paced = (list) => list.map((id) => [id, 10 * id]);
  const range = { start: { time: 995 }, stop: { time: 4005 } };
  assertIncludes(play(paced(ids(0, 500)), range), { written: ids(100, 400), complete: 1, closedAtOnce: true });
  assertIncludes(play(paced(ids(0, 400)), range), { complete: 1 });
  assertIncludes(play(paced(ids(0, 500, 100)), range), { written: ids(100, 400, 100), complete: 1 });
  assertIncludes(play(paced([...ids(0, 50), ...ids(100, 400), ...ids(450, 500)]), range), { complete: 1 });
  assertIncludes(play(paced(ids(0, 200)), range), { complete: 0, reason: /sent no further pulse/ });
  assertIncludes(play(paced([...ids(0, 380), ...ids(450, 500)]), range), { complete: 0, gaps: 1 });
  assertIncludes(play(paced([...ids(0, 50), ...ids(120, 500)]), range), { complete: 0, gaps: 1 });
  assertIncludes(play(paced(ids(300, 500)), range), { complete: 0, reason: /begins at pulse 300/ });
  assertIncludes(play([...paced(ids(0, 399)), { breaks: 1 }], range), { holes: [[400, 400, "link"]] });
  assertIncludes(
    play(
      ids(0, 500).map((id) => [0, 10 * id]),
      range,
    ),
    { rows: 301, complete: 0, reason: /pulse id 0/ },
  );
});

test("a long irregular run is judged as a short one is", () => {
  const dice = createHash("shake128", { outputLength: 40_001 }).digest();
  const stream = ids(0, 40_000).filter((id) => dice[id] > 25 || id % 40_000 === 0);
  const { missing_pulses, holes, written } = play(stream, { start: 0, stop: 40_000 });
  assert.deepEqual(written, stream);
  assert.equal(missing_pulses, 40_001 - stream.length);
  assert.equal(holes.length, stream.filter((id, row) => id > stream[row - 1] + 1).length);
});
