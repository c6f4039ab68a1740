import assert from "node:assert/strict";
import { test } from "node:test";
import { Rate } from "../../dist/src/system/rate.js";

test("a steady rate reads the same at every moment, however slow, and falls to 0 once nothing comes", () => {
  for (const [everyMs, count, expected] of [
    [10, 1, 100],
    [1000, 1, 1],
    [2500, 1, 0.4],
    [8000, 1, 0.13],
    [5000, 10, 2],
  ]) {
    const [rate, seen] = [new Rate(), new Set()];
    for (let now = 0; now < 60_000; now += 10) {
      if (now % everyMs === 0) for (let left = count; left > 0; left--) rate.add(1, now);
      if (now > 10_000) seen.add(rate.perSecond(now));
    }
    assert.deepEqual([...seen], [expected]);
    assert.equal(rate.perSecond(60_000 + Math.max(3000, 3 * everyMs)), 0);
  }
});
