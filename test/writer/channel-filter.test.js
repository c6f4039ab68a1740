import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { ChannelFilter, readPatterns } from "../../dist/src/writer/channel-filter.js";
import { scratch } from "../support/processes.js";

test("a channel list is read however it was saved", (t) => {
  const path = join(scratch(t), "channels");
  const text = '# für Alvra\nA:1\n\n  B:*  # all of B\n"C#2";\n';
  const utf16 = Buffer.from(`\uFEFF${text}`, "utf16le");
  const forms = [
    text,
    `\uFEFF${text.replaceAll("\n", "\r\n")}`,
    text.replaceAll("\n", "\r"),
    utf16,
    Buffer.from(utf16).swap16(),
    utf16.subarray(2),
    Buffer.from(text, "latin1"),
  ];
  for (const form of forms) {
    writeFileSync(path, form);
    assert.deepEqual(readPatterns(path), ["A:1", "B:*", "C#2"]);
  }
  writeFileSync(path, Buffer.from("A\nTÜR\n", "latin1"));
  assert.throws(() => readPatterns(`@${path}`), /line 2 .* save it as UTF-8/);
  writeFileSync(path, "# nothing\n");
  assert.throws(() => readPatterns(path), /names no channel/);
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
