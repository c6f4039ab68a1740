import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { timeAxis, valueAxis } from "../../dist/src/page/axes.js";
import { check } from "../support/properties.js";

const labelsOf = ({ ticks }) => ticks.map(({ label }) => label);

test("an axis has exact labels for long, tiny and finely varying numbers", () => {
  for (const [values, labels] of [
    [[0.05, 0.45], "0.1 0.2 0.3 0.4"],
    [[0, 1], "0 1"],
    [[7], "7"],
    [["NaN", "Infinity"], ""],
    [[24066880400.0005, 24066880400.0035], "24066880400.001 24066880400.002 24066880400.003"],
    [[1, 1 + Number.EPSILON], "1 1.0000000000000002"],
    [[1e-300, 3e-300, "-Infinity"], "1e-300 1.5e-300 2e-300 2.5e-300 3e-300"],
    [
      ["-9223372036854775808", "-9223372036854775806"],
      "-9223372036854775808 -9223372036854775807 -9223372036854775806",
    ],
    [["9007199254740993", 9007199254740991, "NaN"], "9007199254740991 9007199254740992 9007199254740993"],
  ])
    assert.equal(labelsOf(valueAxis(values, 5)).join(" "), labels);
});

test("any two floats have at least two labels, each at its value's place", () => {
  const float = fc.double({ noNaN: true, noDefaultInfinity: true });
  check(float, float, fc.integer({ min: 0, max: 16 }), (one, other, closeness) => {
    const values = [one, closeness === 0 ? other : one * (1 - 10 ** -closeness)];
    const axis = valueAxis(values, 5);
    assert.ok(new Set(labelsOf(axis)).size >= new Set(values).size && axis.ticks.length <= 8);
    for (const { share, label } of axis.ticks)
      assert.ok(share >= 0 && share <= 1 && share === axis.shareOf(Number(label)));
  });
});

test("the time of day is labelled from days down to microseconds", () => {
  const noon = new Date(2026, 11, 20, 12).getTime();
  for (const [length, labels] of [
    [3 * 86_400_000, "2026-12-21 2026-12-22 2026-12-23"],
    [86_400_000, "12:00 18:00 2026-12-21 06:00 12:00"],
    [40_000, "12:00:00 12:00:10 12:00:20 12:00:30 12:00:40"],
    [600, "12:00:00.0 12:00:00.2 12:00:00.4 12:00:00.6"],
    [0.045, "12:00:00.00000 12:00:00.00002 12:00:00.00004"],
  ])
    assert.equal(labelsOf(timeAxis(noon, noon + length, 60)).join(" "), labels);
});
