import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { relink } from "../../dist/src/hdf5/links.js";
import { Shadow } from "../../dist/src/hdf5/shadow.js";
import { scratch } from "../support/processes.js";
import { check, sample } from "../support/properties.js";
import { fixture } from "../support/streams.js";

test("reads see every write, and committed bytes change only at a commit", (t) => {
  const path = join(scratch(t), "file");
  const write = fc.tuple(
    fc.nat(300_000),
    fc.oneof(fc.integer({ min: 1, max: 100 }), fc.integer({ min: 1, max: 100_000 })),
    fc.boolean(),
  );
  check(fc.array(write), (writes) => {
    writeFileSync(path, "");
    const shadow = new Shadow(path, true);
    const model = Buffer.alloc(400_000);
    let committed = Buffer.alloc(0);
    for (const [index, [position, length, commits]] of writes.entries()) {
      shadow.write(Buffer.alloc(length, index + 1), position);
      model.fill(index + 1, position, position + length);
      const seen = Buffer.alloc(commits ? 5000 : 100_000);
      shadow.read(seen, position >> 1);
      assert.ok(seen.equals(model.subarray(position >> 1, (position >> 1) + seen.length)));
      if (commits) {
        shadow.commit();
        committed = Buffer.from(model.subarray(0, shadow.size));
      }
      assert.ok(readFileSync(path).subarray(0, committed.length).equals(committed));
    }
    shadow.close();
  });
});

test("large writes arrive whole, however they lie across the disk's blocks", (t) => {
  const path = join(scratch(t), "file");
  writeFileSync(path, "");
  const shadow = new Shadow(path, true);
  const pieces = [2 ** 20, 1, 2 ** 20 + 4095, 2 ** 20 + 1, 4095, 9 * 2 ** 20 + 77, 100, 2 ** 20].map((length) =>
    createHash("shake128", { outputLength: length }).update(String(length)).digest(),
  );
  for (const [index, piece] of pieces.entries()) {
    const position = shadow.size;
    shadow.write(piece, position);
    const seen = Buffer.alloc(piece.length);
    shadow.read(seen, position);
    assert.ok(seen.equals(piece));
    if (index % 3 === 2) shadow.commit();
  }
  shadow.commit();
  shadow.close();
  assert.ok(readFileSync(path).equals(Buffer.concat(pieces)));
});

test("links are not edited in a structure that is not the expected one", (t) => {
  const shadow = new Shadow(fixture("changing.h5"), false);
  t.after(() => shadow.close());
  const root = 96;
  assert.throws(() => relink(shadow, root, new Map([["data", "absent"]])), /has no link "absent"/);
  assert.throws(() => relink(shadow, 0, new Map([["data", null]])), /not of version 1/);
  assert.throws(() => relink(shadow, shadow.size, new Map([["data", null]])), /beyond the end/);
});

test("chunks read as zeros until they are filled, and then as they were filled, between any other writes", (t) => {
  const path = join(scratch(t), "file");
  const step = fc.tuple(
    fc.constantFrom(100, 9000, 300_000, 700_001),
    fc.constantFrom("fill", "fill", "half", "metadata", "reuse", "commit", "ahead", "ahead"),
  );
  for (const steps of sample(fc.array(step, { minLength: 12, maxLength: 12 }), 40)) {
    writeFileSync(path, "");
    const shadow = new Shadow(path, true);
    const model = Buffer.alloc(12 * 700_001);
    const ahead = [];
    const fillAhead = () => {
      for (const [position, bytes] of ahead.splice(0)) shadow.fill(position, 0, bytes);
    };
    for (const [index, [length, action]] of steps.entries()) {
      if (action === "reuse") fillAhead();
      const position = action === "reuse" ? shadow.size >> 1 : shadow.size;
      const bytes = Buffer.alloc(action === "half" ? length >> 1 : action === "metadata" ? 50 : length, index + 1);
      if (action === "metadata") {
        shadow.write(bytes, position);
      } else {
        shadow.reserve(position, length);
        if (action === "ahead") ahead.push([position, bytes]);
        else shadow.fill(position, 0, bytes);
        model.fill(0, position, position + length);
      }
      bytes.copy(model, position);
      if (action === "commit") shadow.commit();
    }
    fillAhead();
    shadow.commit();
    shadow.close();
    assert.ok(readFileSync(path).equals(model.subarray(0, shadow.size)), JSON.stringify(steps));
  }
});

/** Makes call number `at` among the disk's writes, cuts and syncs fail, and with `lasting` all later ones. */
function failAt(disk, at, lasting) {
  let calls = 0;
  for (const name of ["write", "truncate", "sync"]) {
    const real = disk[name].bind(disk);
    disk[name] = (...args) => {
      if (args[0]?.length === 0 || ++calls < at || (calls > at && !lasting)) return real(...args);
      // Half of the first piece has reached the disk.
      if (name === "write") real([args[0][0].subarray(0, args[0][0].length >> 1)], args[1]);
      throw new Error("the disk fails");
    };
  }
}

function contentsOf(path) {
  const shadow = new Shadow(path, false);
  const bytes = Buffer.alloc(shadow.size);
  shadow.read(bytes, 0);
  shadow.close();
  return bytes;
}

for (const lasting of [false, true]) {
  test(`a commit leaves the one before it if any of its writes or syncs fails ${lasting ? "for good" : "once"}`, async (t) => {
    const path = join(scratch(t), "file");
    const before = createHash("shake128", { outputLength: 100_000 }).digest();
    const changes = [10, 20_000, 22_000, 60_000, 99_000, 130_000];
    const after = Buffer.concat([before], 135_000);
    for (const position of changes) after.fill(position % 251, position, position + 5000);
    for (let at = 1; ; at++) {
      writeFileSync(path, before);
      const shadow = new Shadow(path, true);
      for (const position of changes) shadow.write(Buffer.alloc(5000, position % 251), position);
      failAt(shadow.disk, at, lasting);
      const error = await shadow.commitDurably().then(() => null, String);
      shadow.close();
      if (!error) {
        assert.ok(at > 8 && readFileSync(path).equals(after));
        break;
      }
      assert.match(error, /the disk fails/);
      // A disk that fails for good at the very last sync has taken the whole commit, and lets nothing be undone.
      if (lasting && readFileSync(path).subarray(0, after.length).equals(after)) continue;
      assert.ok(contentsOf(path).subarray(0, before.length).equals(before), `as we read it, at ${at}`);
      if (lasting) await Shadow.undoUnfinished(path);
      assert.ok(readFileSync(path).subarray(0, before.length).equals(before), `as others read it, at ${at}`);
    }
  });
}
