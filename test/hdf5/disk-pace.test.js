import assert from "node:assert/strict";
import { test } from "node:test";
import { runInNewContext } from "node:vm";
import { diskPace } from "../../dist/src/hdf5/disk-pace.js";

const FRAME_BYTES = 2_621_440;
/** As its thread gets it. */
const newPace = () => runInNewContext(`(${diskPace})()`);

/** How many of 2,000 frames go past the cache before it first takes over. */
function passing({ dueAt, writeMs, pauseAfter = () => 0 }) {
  const pace = newPace();
  let time = 0;
  for (let frame = 0; frame < 2000; frame++) {
    const start = Math.max(time, dueAt(frame));
    if (!pace.allows(start)) return frame;
    pace.wrote(start, start + writeMs, FRAME_BYTES);
    time = start + writeMs + pauseAfter(frame);
  }
  return 2000;
}

const steady = (frame) => 10 * frame;
const inBursts = (frame) => 80 * Math.floor(frame / 8);
const flood = () => 0;

test("a disk that keeps up with a camera is written past the cache, in bursts too", () => {
  for (const dueAt of [steady, inBursts]) assert.equal(passing({ dueAt, writeMs: 8 }), 2000);
  assert.equal(passing({ dueAt: flood, writeMs: 6 }), 2000);
});

test("the cache takes over from a disk that falls behind, long before a ring of a second is lost", () => {
  for (const dueAt of [steady, inBursts, flood]) assert.equal(passing({ dueAt, writeMs: 11 }), 57);
});

test("the short pause of each flush does not hide that a disk is too slow", () => {
  assert.equal(passing({ dueAt: flood, writeMs: 11, pauseAfter: (frame) => (frame % 20 === 19 ? 5 : 0) }), 70);
});

test("after a stall or a failure, the disk is tried again ten seconds later", () => {
  for (const mishap of [(pace) => pace.wrote(0, 1000, FRAME_BYTES), (pace) => pace.failed(1000)]) {
    const pace = newPace();
    mishap(pace);
    assert.deepEqual([1000, 10_999, 11_000].map(pace.allows), [false, false, true]);
  }
});

test("a disk that is only a little too slow is soon tried again, and a slower one later", () => {
  const restAfter = (writeMs) => {
    const pace = newPace();
    let time = 0;
    for (; pace.allows(time); time += writeMs) pace.wrote(time, time + writeMs, FRAME_BYTES);
    let rest = 0;
    while (!pace.allows(time + rest)) rest++;
    return rest;
  };
  assert.deepEqual([11, 20, 100, 400].map(restAfter), [400, 400, 2000, 8000]);
});
