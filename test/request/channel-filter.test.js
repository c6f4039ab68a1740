import assert from "node:assert/strict";
import { truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { ChannelFilter } from "../../dist/src/request/channel-filter.js";
import { readPatterns } from "../../dist/src/request/channel-list.js";
import { scratch } from "../support/processes.js";

const NAMES = ["A:1", "B:*", "TÜR:2"];
const LISTS = [
  '# für Alvra\nA:1\n\n  B:*  # all of B\n"TÜR:2";\n',
  '["A:1", "B:*", "TÜR:2"]',
  '{"pgroup": "p10000", "channels_list": [\n\t"A:1",\n\t"B:*",\n\t"TÜR:2",\n], "rate_multiplicator": 1}',
  "---\n# beam\n- A:1\n- 'B:*'\n- name: TÜR:2\n",
  'Alvra, December\n\nNo.;Channel Name;Unit;Note\n1;A:1;mm;"left; top"\n2;B:*;;x:y\n;;;\n3;TÜR:2;V;\n',
  "Gerät\tAdresse\nScreen 1\tA:1\nBPM\tB:*\nDoor\tTÜR:2\n",
  "| PV | Unit |\n| --- | --- |\n| `A:1` | mm |\n| B:* | |\n| TÜR:2 | V |\n",
  "channel\nA:1\nB:*\nTÜR:2",
  "1. A:1\u00a0\n2. B:*\n3. TÜR:2\n",
  "A:1 B:*\u00a0TÜR:2",
  "Channel;Rate\nA:1;100\nB:*;10\nSubtotal;110 Hz\nChannel;Rate\nTÜR:2;1\nTotal;111\n",
  "No.,PV\n1,A:1\n2,B:*\n3,TÜR:2\nTOTAL:,3\n",
  "Gerät\tAdresse\nScreen 1\tA:1\nTotal energy\tB:*\nDoor\tTÜR:2\nSumme\t3\n",
  "A:1\nB:*\nTÜR:2\nTotal: 3 channels\n",
  "Channel;Unit\nA:1;V\nB:*;V\nTÜR:2;V\nTOTAL (3);\n",
  "A:1\nB:*\nSum = 2\nTÜR:2\nCount(3)\n",
];

test("a channel list is read however it was written and saved", async (t) => {
  const path = join(scratch(t), "channels");
  for (const text of LISTS) {
    const utf16 = Buffer.from(`\uFEFF${text}`, "utf16le");
    const saved = [
      text,
      `\uFEFF${text.replaceAll("\n", "\r\n")}`,
      text.replaceAll("\n", "\r"),
      Buffer.from(text, "latin1"),
    ];
    for (const form of [...saved, utf16, Buffer.from(utf16).swap16(), utf16.subarray(2)]) {
      writeFileSync(path, form);
      assert.deepEqual(await readPatterns([path]), NAMES, text);
    }
  }
  writeFileSync(path, Buffer.from("\x95 \x93SAR\x96X:1\x94", "latin1"));
  assert.deepEqual(await readPatterns([`@${path}`, "C,D{1,2}", "C"]), ["SAR-X:1", "C", "D{1,2}"]);
  for (const [text, cause] of [
    ["# nothing\n", /names no channel/],
    ["Channel\n", /names no channel/],
    ["Alvra\nNo.;Name;Unit\n", /names no channel/],
    ["Device;Unit;Rate\n", /names no channel/],
    ["Alvra\nWhere,Rate (Hz)\n", /names no channel/],
    [`["A:1", ${"[".repeat(100_000)}`, /nested more than 100 deep/],
    ["pv,unit\nTotal,0\n", /names no channel/],
    [`${"A".repeat(70_000)}*`, /longer than 65536 characters/],
    ["1,2\n".repeat(300_000), /more than 500000 lines or cells/],
    ['["A:1", "B', /cannot read the channel list/],
    ['{"a": 1}', /channels_list/],
  ]) {
    writeFileSync(path, text);
    await assert.rejects(readPatterns([path]), cause);
  }
});

test("a list may be pasted with its code fence, and have lines in two encodings", async (t) => {
  const path = join(scratch(t), "list");
  for (const list of ["A:1\nB:2", "Channel,Unit\nA:1,V\nB:2,V", '["A:1", "B:2"]', "- A:1\n- B:2"]) {
    writeFileSync(path, `\`\`\`text\r\n${list}\r\n\`\`\`\r\n`);
    assert.deepEqual(await readPatterns([path]), ["A:1", "B:2"]);
  }
  writeFileSync(path, Buffer.concat([Buffer.from("Gerät:1\n"), Buffer.from("Gerät:2\n", "latin1")]));
  assert.deepEqual(await readPatterns([path]), ["Gerät:1", "Gerät:2"]);
});

test("words that a spreadsheet also uses stay names where they may be meant as such", async (t) => {
  const path = join(scratch(t), "list");
  writeFileSync(path, "intensity\nsum\ntotal\nTotal:ENERGY\nsignal\n");
  assert.deepEqual(await readPatterns([path, "Total"]), [
    "intensity",
    "sum",
    "total",
    "Total:ENERGY",
    "signal",
    "Total",
  ]);
  writeFileSync(path, "Note;Channel\nTotal;intensity\nSum;sum\nTotal;2\n");
  assert.deepEqual(await readPatterns([path]), ["intensity", "sum"]);
  writeFileSync(path, "Sum1,Total:2,Counter,rate,Rate:X\n");
  assert.deepEqual(await readPatterns([path]), ["Sum1", "Total:2", "Counter", "rate", "Rate:X"]);
  writeFileSync(path, "intensity\nsignal\n");
  assert.deepEqual(await readPatterns([path, "A{1,{2,3},4},B{,C"]), ["intensity", "signal", "A{1,{2,3},4}", "B{", "C"]);
});

test("a long list is read whole, and a file that is too large or no text is refused with the cause", async (t) => {
  const path = join(scratch(t), "list");
  const names = Array.from({ length: 20_000 }, (_, at) => `SARFE10:${at}`);
  for (const text of [names.join(), JSON.stringify(names), `${"\r".repeat(200_000)}${names.join("\n")}`]) {
    writeFileSync(path, text);
    assert.deepEqual(await readPatterns([path]), names);
  }
  for (const [start, cause] of [
    ["\x89HDF\r\n\x1a\n", /it is an HDF5 file/],
    ["PK\x03\x04", /it is a workbook/],
    ["A:1\n", /larger than the limit of 16 MiB/],
  ]) {
    writeFileSync(path, start, "latin1");
    truncateSync(path, 2 ** 32);
    await assert.rejects(readPatterns([path]), cause);
  }
  await assert.rejects(readPatterns(["/dev/zero"]), /limit of 16 MiB/);
});

test("globs match whole names, and brackets in a name match themselves", () => {
  const filter = new ChannelFilter(["A?", "B[0]", "*.VAL", "C(1)*", "NONE"]);
  const names = ["A1", "A12", "B[0]", "x/y.VAL", "xVAL", "C(1):X", "C1:X"];
  assert.deepEqual(
    filter
      .select(names.map((name) => ({ name })))
      .filter(Boolean)
      .map(({ name }) => name),
    ["A1", "B[0]", "x/y.VAL", "C(1):X"],
  );
  assert.deepEqual(filter.unmatched, ["NONE"]);
});
