import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { readingsOf, shownAt, shownReadingsOf, wallAt } from "../../dist/src/system/clock-settings.js";
import { check } from "../support/properties.js";

/** A clock that makes these steps, one each 100 ms from the time 100 on. */
function clockWith(sizes) {
  const sum = (list) => list.reduce((all, each) => all + each, 0);
  const settings = [0, ...sizes].map((_, at) => ({
    from: 100 * at,
    until: at < sizes.length ? 100 * (at + 1) : null,
    offset: sum(sizes.slice(0, at)),
    stepped: sum(sizes.slice(at)),
  }));
  return { settings, steps: sizes.map((by, at) => ({ at: settings[at].until + settings[at].offset, by })) };
}

test("a time of day has one reading unless a step has made it ambiguous", () => {
  const read = (step, wall) => Object.values(readingsOf(clockWith([step]).settings, wall));
  assert.deepEqual(read(30, 150), [120, 120]);
  assert.deepEqual(read(30, 50), [20, 50]);
  assert.deepEqual(read(30, 110), [80, 100]);
  assert.deepEqual(read(30, 10), [-20, 10]);
  assert.deepEqual(read(-30, 150), [180, 180]);
  assert.deepEqual(read(-30, 80), [80, 110]);
  assert.deepEqual(read(-30, 50), [50, 80]);
});

test("the readings take in each message of that time, by the clock then and by the clock now", () => {
  check(fc.array(fc.integer({ min: -300, max: 300 }), { maxLength: 4 }), fc.nat(600), (sizes, time) => {
    const { settings, steps } = clockWith(sizes);
    const within = (value, { earliest, latest }) => assert.ok(earliest <= value && value <= latest);
    for (const wall of [shownAt(settings, time), wallAt(settings, time)]) {
      within(time, readingsOf(settings, wall));
      within(shownAt(settings, time), shownReadingsOf(steps, wall));
    }
  });
});
