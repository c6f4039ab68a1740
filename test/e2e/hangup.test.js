import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertPulses } from "../support/files.js";
import { scratch, startExecutable, startWriter, until } from "../support/processes.js";
import { ids, startBuffered } from "../support/streams.js";

const NOHUP = { wrapper: ["bash", "-c", 'nohup "$@"', "bash"] };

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

for (const nohup of [false, true]) {
  test(`at SIGHUP, record ${nohup ? "goes on under nohup" : "closes its file"}`, async (t) => {
    const { address, feed } = await startBuffered(t);
    await feed(ids(1, 5));
    const file = join(scratch(t), "run.h5");
    const args = ["record", address, file, "--start", 1, "--stop", 9];
    const record = startExecutable(t, "sf_bsread", args, nohup ? NOHUP : {});
    await until(() => existsSync(file));
    record.child.kill("SIGHUP");
    if (nohup) await feed(ids(6, 9));
    assert.equal(await record.exit(), 0, record.stderr);
    assertPulses(file, ids(1, nohup ? 9 : 5), { state: "closed", complete: Number(nohup) });
  });
}
