import assert from "node:assert/strict";
import { test } from "node:test";
import { logLevel } from "../../dist/src/system/command.js";
import { duration, pulseId, size, wholeNumber } from "../../dist/src/system/units.js";

test("sizes and durations are read as people type them", () => {
  for (const text of ["4G", "4g", "4 GB", "4GiB", "4096M", "4294967296"]) assert.equal(size.parse(text), 2 ** 32, text);
  for (const text of ["90", "90s", "1.5min", "1.5 m", "90000ms"]) assert.equal(duration.parse(text), 90_000, text);
  for (const text of ["", "0", "-1G", "4X", "1,5G", "G", "1constructor"])
    assert.equal(size.safeParse(text).success, false, text);
});

test("numbers, units and words are taken in their usual spellings", () => {
  const thousands = [
    "1e3",
    "1E+03",
    "1'000",
    "1’000",
    "1 000",
    "1\u202f000",
    "1,000",
    "1_000",
    "1000.0",
    '"1000"',
    "１０００\r",
  ];
  for (const text of thousands) assert.equal(wholeNumber(1).parse(text), 1000, text);
  assert.equal(wholeNumber(-1).parse("−1"), -1);
  for (const text of ["24'066'880'123", "24,066,880,123", "24.066.880.123"])
    assert.equal(pulseId.parse(text), 24066880123);
  for (const text of ["1day", "1 Day", "24 hours", "23h 60min", "23h60m", "86'400", "8.64e4s"])
    assert.equal(duration.parse(text), 86_400_000, text);
  for (const text of ["4 gigabytes", "4Gi", "4'096 MByte"]) assert.equal(size.parse(text), 2 ** 32, text);
  for (const text of ["warn", "Warning", " WARN "]) assert.equal(logLevel.schema.parse(text), "WARNING");
  assert.equal(logLevel.schema.parse("fatal"), "CRITICAL");
});

test("what could be read in two ways is refused with the cause", () => {
  for (const [schema, text, cause] of [
    [wholeNumber(1), "1.000", /write 1000/],
    [wholeNumber(1), "1,5", /whole number/],
    [wholeNumber(1), "10 20", /whole number/],
    [wholeNumber(1), "1e-3", /whole number/],
    [pulseId, "2.40669E+10", /all its digits/],
    [size, "1,500M", /decimals or thousands/],
    [duration, "1:30", /colon/],
    [duration, "1h30", /1h30min/],
    [duration, "1month", /a duration/],
    [logLevel.schema, "constructor", /one of/],
  ])
    assert.match(schema.safeParse(text).error.issues[0].message, cause);
});
