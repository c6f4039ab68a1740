// The broker behind a cluster's catalogue.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { test } from "node:test";
import { startBroker } from "../support/broker.js";
import { assertIncludes, keysOf, read, report } from "../support/files.js";
import { startCluster } from "../support/nats.js";
import { tool, until } from "../support/processes.js";
import { ids, message, startBuffered } from "../support/streams.js";

test("each request reads only the streams that have its channels", async (t) => {
  const cluster = await startCluster(t, 1);
  const streams = {};
  for (const name of ["A", "B", "C"]) {
    streams[name] = await startBuffered(t, ["--cluster", `${cluster.address}/${name}`]);
    await streams[name].feed(ids(1, 100), (id) => message(id, [{ name: `${name}:X`, value: Float64Array.of(id) }]));
  }
  await until(async () => /A:X.*B:X.*C:X/s.test((await tool(t, "streams", cluster.address, "*")).stdout));
  streams.C.buffer.child.kill("SIGSTOP");
  const broker = await startBroker(t, cluster.address);
  const asking = [["A:X"], ["B:X", "A:X"], ["*"]].map((channels_list) => broker.record(10, 60, { channels_list }));
  const [one, two, none] = await Promise.all(asking);
  for (const [step, names] of [
    [one, ["A"]],
    [two, ["A", "B"]],
  ]) {
    const [{ path }] = step.files;
    assertIncludes(step, { complete: true });
    const streamsRead = keysOf(path, "/acquisition/streams").map((at) => report(path, `/acquisition/streams/${at}`));
    assert.deepEqual(streamsRead.map(({ address }) => address.at(-1)).sort(), names);
    for (const name of names) assert.deepEqual(read(path, `/${name}:X/data`), ids(10, 60));
  }
  assertIncludes(none, { state: "failed", reason: /No stream in the catalogue/ });
  assert.ok(existsSync(`${none.files[0].path}.err`));
});
