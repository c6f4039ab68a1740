import assert from "node:assert/strict";
import { test } from "node:test";
import { FlushSchedule } from "../../dist/src/sf-file/thread/flush-schedule.js";

function dueAfter(tookMs, channels = 1000) {
  const schedule = new FlushSchedule(2000);
  for (const start of [0, 5000]) schedule.flushed(start, start + tookMs, true);
  assert.equal(schedule.due, Number.POSITIVE_INFINITY);
  schedule.changed(10_000, channels);
  schedule.changed(10_500);
  return schedule.due - 10_000;
}

test("a flush is due well within the interval of its oldest row, and the sooner the longer it takes", () => {
  assert.deepEqual(
    [0, 100, 400, 800].map((tookMs) => dueAfter(tookMs)),
    [1200, 1200, 1000, 400],
  );
});

test("few channels are flushed early, which leaves most of the interval for a stall of the disk", () => {
  assert.deepEqual(
    [1, 50, 100, 240].map((channels) => dueAfter(2, channels)),
    [250, 250, 500, 1200],
  );
});

test("rows that waited for a slow first flush are due at once, unless it is too late for them anyway", () => {
  const dueAfterFirst = (tookMs) => {
    const schedule = new FlushSchedule(2000);
    schedule.flushed(400, 400 + tookMs, true);
    schedule.changed(400, 1000);
    return Math.max(0, schedule.due - (400 + tookMs));
  };
  assert.deepEqual([1200, 1900, 8000].map(dueAfterFirst), [0, 0, 4000]);
});

test("the first flush leaves time to create the datasets", () => {
  const firstDue = (channels) => {
    const schedule = new FlushSchedule(2000);
    schedule.changed(0, channels);
    return schedule.due;
  };
  assert.deepEqual([1, 400, 1000, 10_000].map(firstDue), [250, 1000, 100, 0]);
});
