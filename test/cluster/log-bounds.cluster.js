import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertIncludes, assertPulses } from "../support/files.js";
import { messagesIn, published, reachOf, startCluster } from "../support/nats.js";
import { acquire, scratch, until } from "../support/processes.js";
import { bulky, ids, startBuffered } from "../support/streams.js";

const MIB = 2 ** 20;

/** Servers that have room for this many MiB each. */
function startSmall(t, count, mebibytes) {
  const settings = join(scratch(t), "nats.conf");
  writeFileSync(settings, `jetstream { max_file_store: ${mebibytes * MIB} }`);
  return startCluster(t, count, ["-c", settings]);
}

const startOn = (t, address, ...flags) => startBuffered(t, ["--cluster", address, ...flags]);
const configOf = (log) => until(async () => (await log.info().catch(() => null))?.config);

for (const nodes of [1, 3]) {
  test(`a log that is bounded by age alone grows, and leaves room for others, in a cluster of ${nodes}`, async (t) => {
    const cluster = await startSmall(t, nodes, 60);
    const large = await startOn(t, `${cluster.address}/cam`, "--cluster_age", "1h");
    await published(large.buffer);
    const log = await cluster.logOf("cam", large.buffer);
    const began = (await configOf(log)).max_bytes;
    await large.feed(ids(1, 400), bulky(200_000));
    await published(large.buffer);
    await large.buffer.logged(/log stays at .* may keep less than --cluster_age/);
    const { max_bytes } = await configOf(log);
    assert.ok(max_bytes >= began && max_bytes <= 30 * MIB, `from ${began} to ${max_bytes}`);
    assert.equal((await reachOf(log)).newest.pulseId, 400);

    const small = await startOn(t, `${cluster.address}/bpm`, "--cluster_bytes", "10M");
    await small.feed(ids(1, 20));
    await published(small.buffer);
    await small.buffer.kill("SIGTERM");
    assertPulses((await acquire(t, `${cluster.address}/bpm`, 1, 20)).file, ids(1, 20));
  });

  test(`a log that a cluster of ${nodes} refuses is reported in clear words`, async (t) => {
    const cluster = await startSmall(t, nodes, 60);
    const { buffer } = await startOn(t, `${cluster.address}/bpm`, "--cluster_bytes", "1G");
    const words = /the servers refuse a log of 1\S* ?Gi?B on \d of their nodes \(.+\)\. Lower --cluster_bytes/;
    await buffer.logged(words);
    assertIncludes((await buffer.statistics()).cluster, { trouble: words });
  });
}

test("a log that is bounded by age alone keeps more than it had room for at first", async (t) => {
  const cluster = await startCluster(t, 1);
  const { buffer, feed } = await startOn(t, `${cluster.address}/cam`, "--cluster_age", "1h");
  await published(buffer);
  await feed(ids(1, 200), bulky(MIB));
  await published(buffer);
  assert.deepEqual(await messagesIn(await cluster.logOf("cam", buffer)), ids(1, 200));
});

test("a log that is made while a node is down gets its third replica, and a flag concerns one log only", async (t) => {
  const cluster = await startCluster(t);
  const [first] = cluster.address.split("+");
  await cluster.nodes[2].kill();
  const started = await Promise.all([
    startOn(t, `${first}/bpm`, "--cluster_bytes", "100M"),
    startOn(t, `${cluster.address}/bpm`, "--cluster_bytes", "100M"),
    startOn(t, `${cluster.address}/bpm`, "--cluster_bytes", "100M", "--cluster_replicas", 1),
  ]);
  const logs = [];
  for (const { buffer, feed } of started) {
    await feed(ids(1, 20));
    await published(buffer);
    logs.push(await cluster.logOf("bpm", buffer));
  }
  await cluster.restart(2);
  for (const log of logs.slice(0, 2)) {
    await until(async () => {
      const info = await log.info().catch(() => null);
      return info?.config.num_replicas === 3 && info.cluster.replicas?.filter(({ current }) => current).length === 2;
    });
    assert.deepEqual(await messagesIn(log), ids(1, 20));
  }
  assert.equal((await configOf(logs[2])).num_replicas, 1);
});

test("two buffers that announce one address are told that they share a log", async (t) => {
  const cluster = await startCluster(t, 1);
  const flags = [`${cluster.address}/bpm`, "--cluster_bytes", "100M", "--cluster_address", "127.0.0.1:9"];
  const twins = [await startOn(t, ...flags), await startOn(t, ...flags)];
  let id = 0;
  await until(async () => {
    id++;
    for (const { feed } of twins) await feed([id]);
    return twins.every(({ buffer }) => /Another buffer writes to this one's log/.test(buffer.stderr));
  });
});
