import assert from "node:assert/strict";
import { test } from "node:test";
import { localIso, parseTime } from "../../dist/src/system/times.js";

process.env.TZ = "Europe/Zurich";
const NOW = Date.parse("2026-12-20T15:00:00+01:00");

test("times are read as people type them", () => {
  const forms = [
    "14:30",
    " 14:30:00 ",
    "14.30",
    "14h30",
    "2:30 PM",
    "14:30 Uhr",
    "2026-12-20 14:30",
    "2026-12-20T14:30:00.000",
  ];
  const zoned = [
    "20.12.2026 14:30",
    "20.12.26, 14:30",
    "2026/12/20\u00a014:30",
    "2026-12-20T13:30Z",
    "2026-12-20T08:30-0500",
    "13:30 UTC",
  ];
  for (const typed of [...forms, ...zoned])
    assert.equal(localIso(parseTime(typed, NOW)), "2026-12-20T14:30:00.000+01:00", typed);
  assert.equal(localIso(parseTime("1.7.2026 9:05:07,25", NOW)), "2026-07-01T09:05:07.250+02:00");
  assert.equal(localIso(parseTime("23:50", Date.parse("2026-12-21T00:10+01:00"))), "2026-12-20T23:50:00.000+01:00");
});

test("a time that is ambiguous or does not exist gets a message", () => {
  const typed = {
    "01/02/2026 14:30": /which is the day/,
    "2026-10-25 02:30": /twice that night; add \+02:00 or \+01:00/,
    "2026-03-29 02:30": /clocks skip/,
    "2026-12-20": /needs a time of day/,
    "30.02.2026 10:00": /no such date/,
    "25:00": /no such time/,
    yesterday: /expected a time/,
  };
  for (const [text, cause] of Object.entries(typed)) assert.throws(() => parseTime(text, NOW), cause, text);
});
