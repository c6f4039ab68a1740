import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { patternMatcher } from "../../dist/src/request/globs.js";

const matches = (glob, name) => patternMatcher([glob])(name).length === 1;

test("each kind of glob picks its names and no others", () => {
  for (const [glob, picked, left] of [
    ["*", ["A", "a/b", ".x", "..", "two\nlines"], []],
    ["A?", ["A1", "A/"], ["A", "A12", "a1"]],
    ["A**B", ["AB", "A/x/B"], ["ABC"]],
    ["X[0-3]", ["X0", "X3", "X[0-3]"], ["X4", "X-", "X"]],
    ["X[!0-3]", ["X4", "X/"], ["X0", "X"]],
    ["X[^0-3]", ["X4"], ["X0"]],
    ["X[]a]", ["X]", "Xa"], ["Xb"]],
    ["X[[:digit:]_]", ["X7", "X_"], ["Xd"]],
    ["X[9-0]*", ["X[9-0]a"], ["X5"]],
    ["B[0]*", ["B0:X", "B[0]:X"], ["B1:X"]],
    ["A{X,Y{1,2*},}:V", ["AX:V", "AY1:V", "AY2z:V", "A:V"], ["AY:V", "AXY1:V"]],
    ["A{1..3}", ["A1", "A2", "A3"], ["A4"]],
    ["XF:{BPM}*", ["XF:{BPM}x"], ["XF:BPMx"]],
    ["A{x,[*", ["A{x,[y"], ["Ax"]],
    ["A\\**", ["A*B"], ["AB"]],
    ["!(a|b)+.$*", ["!(a|b)+.$"], ["c", "a"]],
  ]) {
    assert.deepEqual(
      [...picked, ...left].filter((name) => matches(glob, name)),
      picked,
      glob,
    );
  }
  assert.deepEqual(patternMatcher(["A:*", "B*", "A:1", "*1", "A:1"])("A:1").sort(), ["*1", "A:*", "A:1"]);
});

test("a glob matches what its regular expression does", () => {
  const pieces = {
    a: "a",
    b: "b",
    "*": ".*",
    "?": ".",
    "[ab]": "[ab]",
    "{a,b*,}": "(a|b.*|)",
    "{ab,{c,?a}}": "(ab|c|.a)",
  };
  const globs = fc.array(fc.constantFrom(...Object.keys(pieces)), { minLength: 1, maxLength: 6 });
  const names = fc.string({ unit: fc.constantFrom(..."abc"), maxLength: 6 });
  const agree = (glob, name) =>
    matches(glob.join(""), name) === new RegExp(`^${glob.map((piece) => pieces[piece]).join("")}$`).test(name);
  fc.assert(fc.property(globs, names, agree), { numRuns: 3000 });
});

test("globs that a regular expression cannot cope with get their answer, and one beyond the limit is refused", () => {
  const name = "A".repeat(500);
  assert.equal(matches(`${"*A".repeat(40)}*B`, name), false);
  assert.equal(matches(`${"*A".repeat(40)}*B`, `${name}B`), true);
  assert.equal(matches(`${"{A,AA}".repeat(300)}`, name), true);
  assert.equal(matches(`${"{B,".repeat(10_000)}A*${"}".repeat(10_000)}`, name), true);
  assert.equal(matches(`${"A".repeat(40_000)}*`, "A".repeat(40_001)), true);
  for (const piece of ["[", "[[:digit:]", "\\", "{"]) assert.equal(matches(`*${piece.repeat(6000)}`, name), false);
  assert.throws(() => patternMatcher(["*".repeat(65_537)]), /longer than 65536 characters/);
});
