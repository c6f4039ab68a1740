import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { claimPath, createDraft } from "../../dist/src/sf-file/output-path.js";
import { scratch } from "../support/processes.js";

test("what a kill leaves of the check of a path goes when the path is next claimed", async (t) => {
  const folder = scratch(t);
  createDraft(join(folder, "run.h5"));
  assert.equal(readdirSync(folder).length, 1);
  (await claimPath(join(folder, "run.h5"))).release();
  assert.deepEqual(readdirSync(folder), []);
});
