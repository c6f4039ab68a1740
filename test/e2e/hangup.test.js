import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertPulses } from "../support/files.js";
import { scratch, startExecutable, startWriter, until } from "../support/processes.js";
import { ids, startBuffered } from "../support/streams.js";

test("a buffer and a writer that write to no terminal go on after SIGHUP", async (t) => {
  const { buffer, address, feed } = await startBuffered(t);
  const writer = await startWriter(t, address);
  await writer.range(1, 9);
  for (const { child } of [buffer, writer]) child.kill("SIGHUP");
  await Promise.all([buffer.statistics(), writer.statistics()]);
  await feed(ids(1, 9));
  await writer.finished();
  assertPulses(writer.file, ids(1, 9));
});

test("record goes on after SIGHUP if it has no terminal", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 5));
  const file = join(scratch(t), "run.h5");
  const record = startExecutable(t, "sf_bsread", ["record", address, file, "--start", 1, "--stop", 9]);
  await until(() => existsSync(file));
  record.child.kill("SIGHUP");
  await feed(ids(6, 9));
  assert.equal(await record.exit(), 0, record.stderr);
  assertPulses(file, ids(1, 9), { state: "closed", complete: 1 });
});
