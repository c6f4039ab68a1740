// record --when, with the address of a cluster.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertIncludes, assertPulses, report } from "../support/files.js";
import { published, startCluster } from "../support/nats.js";
import { freePort, tool, until } from "../support/processes.js";
import { from, spikes, startTrigger, WHEN } from "../support/trigger.js";
import { startTwins } from "../support/twins.js";

const WINDOW = [...WHEN, "--before", "0.5s", "--after", "0.2s", "--require_complete"];

async function startLogged(t, options) {
  const cluster = await startCluster(t, 1);
  const flags = ["--cluster", `${cluster.address}/bpm`, "--cluster_age", "1h"];
  const twins = await startTwins(t, { flags, ...options });
  await twins.feed(from(0, 99), { build: spikes(90) });
  await Promise.all(twins.buffers.map(published));
  return { cluster, ...twins };
}

test("a trigger finds its channel in a cluster, and goes on when a twin dies", async (t) => {
  const { cluster, buffers, feed } = await startLogged(t);
  await until(async () => /LOSS/.test((await tool(t, "streams", cluster.address, "LOSS")).stdout));
  const both = await Promise.all([
    startTrigger(t, `${cluster.address}/bpm`, ...WINDOW, "--count", 2),
    startTrigger(t, cluster.address, ...WINDOW, "--count", 2, "--channels", "A"),
  ]);
  await feed(from(100, 199), { build: spikes(120) });
  await until(() => both.every(({ stdout }) => /71 pulses/.test(stdout)));
  await buffers[0].kill();
  await feed(from(200, 299), { build: spikes(230), lacks: [() => true] });
  for (const waiting of both) {
    assert.equal(await waiting.exit(), 0, waiting.stderr);
    assert.deepEqual(waiting.events(), [120, 230]);
    for (const p of waiting.events()) assertPulses(waiting.fileOf(p), from(p - 50, p + 20));
  }
});

test("a trigger that cannot reach the buffer watches its log", async (t) => {
  const own = [["--cluster_address", `127.0.0.1:${await freePort()}`]];
  const { cluster, feed } = await startLogged(t, { count: 1, own });
  const waiting = await startTrigger(t, `${cluster.address}/bpm`, ...WINDOW, "--count", 1);
  await feed(from(100, 299), { build: spikes(120) });
  assert.equal(await waiting.exit(), 0, waiting.stderr);
  assert.deepEqual(waiting.events(), [120]);
  assertPulses(waiting.fileOf(120), from(70, 140));
  assertIncludes(report(waiting.fileOf(120), "/acquisition/streams/0"), { transport: "log" });
});
