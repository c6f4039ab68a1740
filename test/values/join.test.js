import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { Join } from "../../dist/src/tools/get/join.js";
import { check } from "../support/properties.js";

/** Messages in the order in which they come. Streams 0 and 2 have a channel of the same name. */
const arrivals = fc.array(fc.tuple(fc.nat(2), fc.integer({ min: -2, max: 3 }), fc.boolean()), { size: "medium" });

function joined(steps, columnOf, advance) {
  let done = false;
  const join = new Join(Array(3).fill({ isDone: () => done, keeps: () => true }), false);
  const [highs, sent, rows] = [[100, 100, 100], [], []];
  for (const [number, [stream, step, takes]] of steps.entries()) {
    highs[stream] += advance(step);
    const values = Object.assign([], { [columnOf(stream)]: number });
    sent.push(`${highs[stream]} ${columnOf(stream)} ${number}`);
    join.add(stream, { row: { pulseId: highs[stream], sec: 0, ns: 0, arrival: 0, values }, epoch: 0, number });
    if (takes) rows.push(...join.take());
  }
  done = true;
  rows.push(...join.take());
  const got = rows.flatMap(({ pulseId, values }) =>
    values.flatMap((value, column) => (value === undefined ? [] : `${pulseId} ${column} ${value}`)),
  );
  assert.deepEqual(got.sort(), sent.sort());
  return { pulseIds: rows.map(({ pulseId }) => pulseId), sent };
}

test("a join keeps each value once and under its id, among latecomers, repeats and namesakes", () => {
  check(arrivals, (steps) => void joined(steps, (stream) => stream % 2, Number));
});

test("streams whose ids rise are joined to one row for each id, however they take turns", () => {
  check(arrivals, (steps) => {
    const { pulseIds, sent } = joined(steps, Number, (step) => step + 3);
    assert.deepEqual(
      pulseIds,
      [...new Set(sent.map((text) => Number.parseInt(text, 10)))].sort((a, b) => a - b),
    );
  });
});

test("a row is of one pulse when one stream has seen the ids start again and the other has not", () => {
  const run = (first, count, since, epoch) =>
    Array.from({ length: count }, (_, at) => ({ pulseId: first + at, arrival: since + 10 * at, epoch }));
  for (const old of [1000, 1100, 500_000]) {
    let done = false;
    const join = new Join(Array(2).fill({ isDone: () => done, keeps: () => true }), false);
    const streams = [[...run(old, 400, 0, 0), ...run(1000, 200, 4000, 1)], run(1000, 200, 4000, 0)];
    const rows = [];
    for (const stream of [1, 0])
      for (const [number, { pulseId, arrival, epoch }] of streams[stream].entries()) {
        const values = Object.assign([undefined, undefined], { [stream]: arrival });
        join.add(stream, { row: { pulseId, sec: Number.NaN, ns: Number.NaN, arrival, values }, epoch, number });
        rows.push(...join.take());
      }
    done = true;
    assert.deepEqual(
      [...rows, ...join.take()].map(({ values }) => values),
      streams[0].map(({ arrival, epoch }) => [arrival, epoch ? arrival : undefined]),
    );
  }
});
