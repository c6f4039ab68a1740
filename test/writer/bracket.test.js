import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { Bracket } from "../../dist/src/writer/bracket.js";
import { assertIncludes } from "../support/files.js";
import { check } from "../support/properties.js";
import { BASE, ids } from "../support/streams.js";

/** Plays ids, losses and calls, and returns the ids that stay in the file. */
function play(acquisition, events) {
  const written = [];
  for (const [time, event] of events.entries()) {
    if (typeof event === "function") event();
    else if (typeof event === "object") acquisition.note(event);
    else for (const { message, row } of acquisition.offer({ pulseId: event, time })) written[row] = message.pulseId;
  }
  return written.slice(0, acquisition.rows);
}

const walk = (steps) => steps.map((_, index) => steps.slice(0, index + 1).reduce((sum, step) => sum + step, BASE));
const unruly = fc.array(fc.constantFrom(1, 1, 1, 1, 0, -2, 4), { maxLength: 60, size: "max" }).map(walk);

test("wherever the stop and wild ids fall among the messages, the file has exactly the range", () => {
  check(
    unruly,
    fc.uniqueArray(fc.nat(60)),
    fc.nat(30),
    fc.nat(40),
    fc.nat(80),
    (stream, wildAt, offset, length, stopAt) => {
      const [start, stop] = [BASE + offset, BASE + offset + length];
      const end = stream.findIndex((id) => id >= stop);
      const expected = stream.slice(0, end < 0 ? undefined : end + 1).filter((id) => id >= start && id <= stop);
      const acquisition = new Bracket({ pulseId: start });
      const events = stream.flatMap((id, index) => (wildAt.includes(index) ? [index % 2 ? 5 : 9 * BASE, id] : [id]));
      assert.deepEqual(
        play(
          acquisition,
          events.toSpliced(stopAt, 0, () => acquisition.stopAt({ pulseId: stop })),
        ),
        expected,
      );
      assert.equal(acquisition.done, end >= 0);
      const repeats = expected.filter((id, row) => id === expected[row - 1]).length;
      assertIncludes(acquisition.outcome(), {
        rows: expected.length,
        repeated_pulse_ids: repeats,
        first_pulse_id: expected[0] ?? -1,
      });
    },
  );
});

test("it is complete exactly when nothing of the range was lost, and counts what was", () => {
  const lostRuns = fc.uniqueArray(fc.integer({ min: 2, max: 16 }), { maxLength: 3 });
  check(
    fc.constantFrom(1, 10),
    lostRuns,
    fc.integer({ min: 5, max: 40 }),
    fc.nat(40),
    fc.nat(110),
    (step, runs, first, length, stopAt) => {
      const isLost = (index) => runs.includes(Math.floor(index / 5)) && index % 5 > 1;
      const acquisition = new Bracket({ pulseId: BASE + first * step });
      const events = ids(0, 99).map((index) => (isLost(index) ? { lost: 1 } : BASE + index * step));
      const written = play(
        acquisition,
        events.toSpliced(stopAt, 0, () => acquisition.stopAt({ pulseId: BASE + (first + length) * step })),
      );
      const lost = ids(first, first + length).filter(isLost).length;
      assert.equal(written.length, length + 1 - lost);
      assertIncludes(acquisition.outcome(), { complete: lost === 0 ? 1 : 0, lost_messages: lost });
    },
  );
});

test("a range by time takes what arrived within it, both ends included", () => {
  check(unruly, fc.nat(30), fc.nat(40), (stream, start, length) => {
    const acquisition = new Bracket({ time: start });
    acquisition.stopAt({ time: start + length });
    assert.deepEqual(play(acquisition, stream), stream.slice(start, start + length + 1));
    acquisition.passTime(100);
    assert.equal(acquisition.outcome().complete, stream.length > start ? 1 : 0);
  });
});

test("a break between consecutive pulses costs nothing", () => {
  for (const [next, complete] of [
    [4, 1],
    [5, 0],
  ]) {
    const acquisition = new Bracket({ pulseId: 1 });
    acquisition.stopAt({ pulseId: 6 });
    play(acquisition, [1, 2, 3, { interruptions: 1 }, ...ids(next, 6)]);
    assert.equal(acquisition.outcome().complete, complete);
  }
});

test("an acquisition that is ended before any stop was given is not complete", () => {
  const acquisition = new Bracket({ pulseId: 1 });
  play(acquisition, [1, 2, 3, () => acquisition.end("it was terminated")]);
  assertIncludes(acquisition.outcome(), { complete: 0, reason: /before any stop was reached: it was terminated/ });
});
