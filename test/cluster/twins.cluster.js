// Twins in a cluster, each with a log of its own.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertIncludes, assertPulses, report } from "../support/files.js";
import { published, startCluster } from "../support/nats.js";
import { acquire, freePort, startBuffer, startWriter, tool, until } from "../support/processes.js";
import { BASE, ids, message, startProxy, startSource } from "../support/streams.js";
import { startPublisher, startTwins } from "../support/twins.js";

const logged = (address) => ["--cluster", `${address}/bpm`, "--cluster_age", "1h"];
const between = (first, last) => (id) => id >= first && id <= last;
const allPublished = (buffers) => Promise.all(buffers.map(published));
const killAll = (buffers) => Promise.all(buffers.map((buffer) => buffer.kill()));

test("a twin that was cut off from the cluster fills the other's hole in the logs, after both have died", async (t) => {
  const cluster = await startCluster(t, 1);
  const proxy = await startProxy(t, cluster.ports[0]);
  const { buffers, feed } = await startTwins(t, {
    own: [logged(cluster.address), logged(`nats://127.0.0.1:${proxy.port}`)],
  });
  await feed(ids(1, 100));
  await allPublished(buffers);
  Object.assign(proxy, { blocked: true }).cut();
  await feed(ids(101, 300), { lacks: [between(150, 179), between(200, 209)] });
  await published(buffers[0]);
  assertPulses((await acquire(t, `${cluster.address}/bpm`, 50, 250)).file, ids(50, 250));
  proxy.blocked = false;
  await allPublished(buffers);
  await killAll(buffers);
  const { file } = await acquire(t, `${cluster.address}/bpm`, 50, 250);
  assertPulses(file, ids(50, 250));
  assertIncludes(report(file, "/acquisition/streams/0"), { transport: "log" });
});

test("the logs of twins that see the ids start again at different times give the new epoch", async (t) => {
  const cluster = await startCluster(t, 1);
  const { buffers, sources, feed } = await startTwins(t, { flags: logged(cluster.address) });
  await feed(ids(BASE, BASE + 499), { build: (id) => message(id, [{ name: "A", value: Float64Array.of(-1) }]) });
  const again = ids(BASE, BASE + 299).map((id) => message(id));
  for (const [at, source] of sources.entries()) {
    for (const frames of again.toSpliced(100 + 50 * at, 10)) await source.send(frames);
    await buffers[at].reaches(({ backward_pulse_ids }) => backward_pulse_ids > 0);
  }
  await allPublished(buffers);
  assertPulses((await acquire(t, `${cluster.address}/bpm`, BASE + 50, BASE + 250)).file, ids(BASE + 50, BASE + 250));
  await killAll(buffers);
  assertPulses((await acquire(t, `${cluster.address}/bpm`, BASE + 50, BASE + 250)).file, ids(BASE + 50, BASE + 250));
});

test("a writer whose link to its buffer is cut goes on while the cluster is down, and takes up a twin that joins", async (t) => {
  const [cluster, port, announced] = [await startCluster(t, 1), await freePort(), await freePort()];
  const [proxy, stream] = [await startProxy(t, port + 1000, announced + 1000), `${cluster.address}/bpm`];
  const own = [["--cluster_address", `127.0.0.1:${announced}`]];
  const { buffers, feed } = await startTwins(t, { count: 1, flags: logged(cluster.address), own, options: [{ port }] });
  await published(buffers[0]);
  const writer = await startWriter(t, stream);
  await writer.range(1, 300);
  await feed(ids(1, 100));
  await writer.written(100);
  await cluster.nodes[0].kill();
  Object.assign(proxy, { blocked: true }).cut();
  await feed(ids(101, 200));
  await until(() => proxy.turnedAway > 2);
  proxy.blocked = false;
  await writer.written(200);

  await cluster.restart(0);
  const source = await startPublisher(t);
  await startBuffer(t, source.address, ["--mode", "sub", ...logged(cluster.address)]);
  await until(() => source.subscribers > 0);
  await source.sendIds(ids(201, 300));
  await writer.finished();
  assertPulses(writer.file, ids(1, 300));
});

test("two sources under one name never give a complete file", async (t) => {
  const cluster = await startCluster(t, 1);
  const { buffers, sources } = await startTwins(t, { flags: logged(cluster.address) });
  // They have no id in common, so only their channels give them away.
  const send = (id) => sources[id % 2].send(message(id, [{ name: "AB"[id % 2], value: Float64Array.of(id) }]));
  let id = 0;
  await until(() =>
    send(++id).then(() => id > 40 && buffers.every(({ stderr }) => /source/.test(stderr.split("Announced")[1] ?? ""))),
  );
  await until(async () => /sources/.test((await tool(t, "streams", cluster.address)).stdout));
  const { file } = await acquire(t, `${cluster.address}/bpm`, 10, 30);
  assertIncludes(report(file), { complete: 0, reason: /are not on the same source/ });
  assert.equal(report(file).rows, 21);
});

test("a twin's share counts while the cluster takes it for dead, and after it has stopped", async (t) => {
  const [cluster, source] = [await startCluster(t, 1), await startSource(t)];
  const [proxy, stream] = [await startProxy(t, cluster.ports[0]), `${cluster.address}/bpm`];
  const servers = [stream, `nats://127.0.0.1:${proxy.port}/bpm`];
  const buffers = await Promise.all(servers.map((each) => startBuffer(t, source.address, ["--cluster", each])));
  for (const buffer of buffers) await buffer.logged(/Connected/);
  await source.sendIds(ids(1, 100));
  const listed = async () => JSON.parse((await tool(t, "streams", stream, "--json")).stdout)[0]?.buffers ?? [];
  await until(async () => (await listed()).filter(({ newest_pulse_id }) => newest_pulse_id > 90).length === 2);
  Object.assign(proxy, { blocked: true }).cut();
  for (let first = 101; first < 2000; first += 100) await source.sendIds(ids(first, first + 99));
  await until(async () => (await listed()).some(({ alive }) => !alive));
  assertPulses((await acquire(t, stream, 1500, 1800)).file, ids(1500, 1800));

  await buffers[0].kill("SIGTERM");
  const { file } = await acquire(t, stream, 1500, 1800);
  assertIncludes(report(file), { complete: 0, reason: /twin that may have had a share/ });
});

test("the logs of two sources whose ids interleave do not pass for the shares of one", async (t) => {
  const cluster = await startCluster(t, 1);
  const sources = await Promise.all([0, 1].map(() => startSource(t)));
  const buffers = await Promise.all(sources.map(({ address }) => startBuffer(t, address, logged(cluster.address))));
  await Promise.all(sources.map((source, at) => source.sendIds(ids(at + 1, at + 99, 2))));
  for (const buffer of buffers) await buffer.received(50);
  await allPublished(buffers);
  await killAll(buffers);
  const { file } = await acquire(t, `${cluster.address}/bpm`, 40, 60);
  assertPulses(file, ids(40, 60), { complete: 0, reason: /not on the same source/ });
});
