// Assertions that need no files.
import assert from "node:assert/strict";

export function assertIncludes(actual, expected) {
  for (const [key, value] of Object.entries(expected)) {
    if (value instanceof RegExp) assert.match(actual[key], value);
    else assert.deepEqual(actual[key], value, `${key} is not ${JSON.stringify(value)} in ${JSON.stringify(actual)}`);
  }
}
