import assert from "node:assert/strict";
import { test } from "node:test";
import { FlushSchedule } from "../../dist/src/sf-file/flush-schedule.js";

function dueAfter(tookMs) {
  const schedule = new FlushSchedule(2000);
  for (const start of [0, 5000]) schedule.flushed(start, start + tookMs, true);
  assert.equal(schedule.due, Number.POSITIVE_INFINITY);
  schedule.changed(10_000);
  schedule.changed(10_500);
  return schedule.due - 10_000;
}

test("a flush is due well within the interval of its oldest row, and the sooner the longer it takes", () => {
  assert.deepEqual([0, 100, 400, 800].map(dueAfter), [1200, 1200, 1000, 400]);
});

test("rows that waited for a slow first flush are due at once, unless it is too late for them anyway", () => {
  const dueAfterFirst = (tookMs) => {
    const schedule = new FlushSchedule(2000);
    schedule.flushed(400, 400 + tookMs, true);
    schedule.changed(400);
    return Math.max(0, schedule.due - (400 + tookMs));
  };
  assert.deepEqual([1200, 1900, 8000].map(dueAfterFirst), [0, 0, 4000]);
});
