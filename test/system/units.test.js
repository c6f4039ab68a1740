import assert from "node:assert/strict";
import { test } from "node:test";
import { duration, size } from "../../dist/src/system/units.js";

test("sizes and durations are read as people type them", () => {
  for (const text of ["4G", "4g", "4 GB", "4GiB", "4096M", "4294967296"]) assert.equal(size.parse(text), 2 ** 32, text);
  for (const text of ["90", "90s", "1.5min", "1.5 m", "90000ms"]) assert.equal(duration.parse(text), 90_000, text);
  for (const text of ["", "0", "-1G", "4X", "1,5G", "G", "1constructor"])
    assert.equal(size.safeParse(text).success, false, text);
});
