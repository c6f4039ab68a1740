// A generator makes up a stream and what befalls it, and knows what it sent. The bracket is held against that.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { play } from "../support/brackets.js";
import { BASE, ids } from "../support/ids.js";
import { check } from "../support/properties.js";

const PATTERNS = [
  [1, [0]],
  [1, [0]],
  [4, [1]],
  [10, [0]],
  [10, [0, 1, 2]],
  [25, [3, 4, 9, 20]],
  [100, [7]],
];

/** One to three cadences after each other, each for at least 60 messages. */
const schedules = fc
  .tuple(
    fc.constantFrom(1000, BASE),
    fc.array(fc.tuple(fc.constantFrom(...PATTERNS), fc.integer({ min: 60, max: 120 })), { minLength: 1, maxLength: 3 }),
  )
  .map(([first, cadences]) => {
    const due = [];
    const changes = [];
    for (const [[period, offsets], count] of cadences) {
      const end = changes.push(due.length) && due.length + Math.max(count, 20 * offsets.length);
      for (let id = (due.at(-1) ?? first) + 1; due.length < end; id++) if (offsets.includes(id % period)) due.push(id);
    }
    const [before, middle, after] = cadences.map(([[period, offsets]]) => offsets.length / period);
    return { due, changes, dips: middle < Math.min(before, after) };
  });

const faults = fc.array(
  fc.record({
    kind: fc.constantFrom("source", "lost", "breaks", "malformed", "stray", "extra stray", "swap", "repeat"),
    at: fc.nat(),
    length: fc.integer({ min: 1, max: 6 }),
    jump: fc.constantFrom(50_000, 1e9, Number.NaN),
  }),
  { maxLength: 3 },
);

/** What arrives, as `[id, time]` and mishaps, and the ids that never do. */
function befall({ due, changes }, list) {
  const events = due.map((id) => [[id, 10 * id]]);
  const gone = new Set();
  // A loss right at a change of cadence cannot be told from an earlier change, and faults are kept apart.
  const taken = [...changes, due.length];
  for (const { kind, length, jump, ...fault } of list) {
    const at = fault.at % due.length;
    if (taken.some((other) => Math.abs(other - at) < 25)) continue;
    taken.push(at);
    const stray = (id) => [Number.isNaN(jump) ? 0 : id + jump, 10 * id];
    // The line is followed for ten seconds, and after that the strays are believed.
    const span = ids(at, at + length - 1).filter((index) => due[index] - due[at] < 900);
    if (kind === "extra stray") events[at].push(stray(due[at]));
    else if (kind === "repeat") events[at].push(events[at][0]);
    else if (kind === "swap")
      [events[at], events[at + 1]] = [
        [],
        [
          [due[at + 1], 10 * due[at + 1]],
          [due[at], 10 * due[at + 1]],
        ],
      ];
    else {
      for (const index of span) {
        gone.add(due[index]);
        events[index] = kind === "source" ? [] : kind === "stray" ? [stray(due[index])] : [{ [kind]: 1 }];
      }
    }
  }
  return { events: events.flat(), gone };
}

test("rows and verdict are what the generator knows them to be", () => {
  const seen = { complete: 0, incomplete: 0 };
  const calls = fc.record({
    first: fc.nat(),
    length: fc.nat(),
    between: fc.boolean(),
    lateBy: fc.option(fc.nat()),
    evicted: fc.oneof(fc.constant(0), fc.nat(20)),
    earlierEpoch: fc.boolean(),
    laterEpoch: fc.constantFrom(false, false, false, true),
  });
  check(schedules, faults, calls, (schedule, list, { between, lateBy, evicted, earlierEpoch, laterEpoch, ...call }) => {
    const { due } = schedule;
    const { events, gone } = befall(schedule, list);
    const firstAt = 1 + (call.first % 50);
    // A cadence that has only just begun at the stop is not yet known to last.
    const lastAt = due.length - 2 - (call.length % 8);
    const [start, stop] = between ? [due[firstAt - 1] + 1, due[lastAt + 1] - 1] : [due[firstAt], due[lastAt]];
    for (const id of due.slice(0, evicted)) gone.add(id);
    let arriving = events.slice(evicted);
    if (earlierEpoch && evicted === 0 && firstAt > 30)
      arriving = [...events.slice(0, 20).map(([id, time]) => [id, time - 1e5]), ...arriving];
    const restartAt = arriving.findIndex((event) => event[0] === due[55]);
    const spansEpochs = laterEpoch && restartAt > 0 && due[54] > start && lastAt > 56 && list.length === 0;
    if (spansEpochs) arriving = [...arriving.slice(0, restartAt), ...events.map(([id, time]) => [id, time + 1e6])];
    const stopCall = (bracket) => bracket.stopAt({ pulseId: stop });
    const result = play(lateBy === null ? arriving : arriving.toSpliced(lateBy % (arriving.length + 1), 0, stopCall), {
      start,
      stop: lateBy === null ? stop : undefined,
    });

    const inRange = (id) => id >= start && id <= stop;
    const sent = new Set(due);
    assert.deepEqual(
      result.written,
      arriving.map((event) => event[0]).filter((id) => sent.has(id) && inRange(id)),
    );
    const missing = [...gone].filter(inRange);
    const startShown = start >= due[evicted];
    const complete = missing.length === 0 && startShown && !spansEpochs && !schedule.dips;
    assert.equal(result.complete, Number(complete), result.reason);
    assert.equal(result.reason === "", complete);
    assert.ok(result.closed);
    // Several holes can cut a long pattern into pieces too short to last. More ids then count as missing.
    if (startShown && list.length <= 1 && !schedule.dips) assert.equal(result.missing_pulses, missing.length);
    for (const id of missing) assert.ok(result.holes.some(([first, last]) => id >= first && id <= last));
    seen[complete ? "complete" : "incomplete"]++;
  });
  assert.ok(seen.complete > 100 && seen.incomplete > 100, JSON.stringify(seen));
});

test("a dip is a hole also where the full rate before it was brief, and had a hole of its own", () => {
  const sent = [...ids(1001, 1025), ...ids(1030, 1069), ...ids(1073, 1381, 4), ...ids(1382, 1446)];
  const result = play(
    sent.map((id) => [id, 10 * id]),
    { start: 1030, stop: 1445 },
  );
  assert.deepEqual([result.complete, result.missing_pulses], [0, 234]);
});

test("a pulse that is lost within a dip is missing, though the rate around the dip does not call for it", () => {
  const sent = [...ids(1001, 1401, 4), ...ids(1410, 2400, 10), ...ids(2401, 2801, 4)].filter((id) => id !== 1910);
  const result = play(
    sent.map((id) => [id, 10 * id]),
    { start: 1001, stop: 2801 },
  );
  assert.ok(result.holes.some(([first, last]) => first <= 1910 && last >= 1910));
  assert.equal(result.missing_pulses, ids(1405, 2397, 4).length + 1);
});
