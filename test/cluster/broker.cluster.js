// The broker behind a cluster's catalogue.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { test } from "node:test";
import { readCatalogue } from "../../dist/src/catalogue/nats/read.js";
import { carrying } from "../support/beamline.js";
import { startBroker } from "../support/broker.js";
import { assertIncludes, keysOf, read, report } from "../support/files.js";
import { startCluster } from "../support/nats.js";
import { scratch, startBuffer, tool, until } from "../support/processes.js";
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

test("a request outlasts a catalogue that is down, and finds a channel that only a history has", async (t) => {
  const cluster = await startCluster(t, 1);
  const flags = ["--cluster", `${cluster.address}/a`, "--history", scratch(t), "--history_age", "1h"];
  const { source, buffer, feed } = await startBuffered(t, flags);
  await feed(ids(1, 30), carrying("A", "OLD"));
  await feed(ids(31, 40), carrying("A"));
  await buffer.kill("SIGTERM");
  const second = await startBuffer(t, source.address, flags);
  await feed(ids(41, 50), carrying("A"), second);
  await until(async () => {
    const [stream] = await readCatalogue(await cluster.connect(), "a");
    return stream?.buffers.some(({ newest_pulse_id }) => newest_pulse_id === 50);
  });
  await cluster.nodes[0].kill("SIGTERM");
  const broker = await startBroker(t, cluster.address);
  const reply = await broker.retrieve(10, 20, { channels_list: ["OLD"] });
  await broker.logged(/Cannot read the catalogue.* Trying again/);
  await cluster.restart(0);
  assertIncludes(await broker.verdict(reply), { complete: true });
  assert.deepEqual(read(reply.files[0], "/OLD/data"), ids(10, 20));
});
