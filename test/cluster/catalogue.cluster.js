import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { bufferId } from "../../dist/src/catalogue/entries.js";
import { lookUp } from "../../dist/src/catalogue/look-up.js";
import { NatsCatalogue } from "../../dist/src/catalogue/nats/catalogue.js";
import { forgetLongGone } from "../../dist/src/catalogue/nats/forget.js";
import { bucketsOf } from "../../dist/src/catalogue/nats/format.js";
import { readCatalogue, readWholeCatalogue } from "../../dist/src/catalogue/nats/read.js";
import { connectCluster, patiently } from "../../dist/src/cluster/connect.js";
import { logsOf } from "../../dist/src/cluster/log.js";
import { announceMany } from "../support/catalogue.js";
import { assertIncludes, assertPulses, keysOf, pulsesOf, report } from "../support/files.js";
import { published, startCluster } from "../support/nats.js";
import {
  acquire,
  atEnd,
  freePort,
  runExecutable,
  scratch,
  start,
  startBuffer,
  tool,
  until,
} from "../support/processes.js";
import { BASE, ids, message, startBuffered, startProxy } from "../support/streams.js";

const logged = (cluster, name) => ["--cluster", `${cluster.address}/${name}`, "--cluster_age", "1h"];
const carrying = (name) => (id) => message(id, [{ name, value: Float64Array.of(id) }]);
const listed = async (t, { address }, ...args) =>
  JSON.parse((await tool(t, "streams", address, ...args, "--json")).stdout);
const catalogueInfo = ({ manager }) =>
  until(async () => {
    const info = await manager.streams.info("KV_sf_bsread").catch(() => null);
    return info?.cluster.leader && info;
  });

function startSmallCluster(t, count) {
  const settings = join(scratch(t), "nats.conf");
  writeFileSync(settings, "jetstream { max_file_store: 2MB }");
  return startCluster(t, count, ["-c", settings]);
}

async function fillDisks({ client, manager }, num_replicas) {
  await manager.streams.add({ name: "filler", subjects: ["filler"], num_replicas });
  const publish = (size) => client.publish("filler", Buffer.alloc(size));
  await until(() => publish(1).catch(() => null));
  await until(() =>
    publish(100_000).then(
      () => false,
      ({ code }) => code === 10023,
    ),
  );
}

test("the catalogue lists streams, finds channels, passes over what is down, and forgets it", async (t) => {
  const cluster = await startCluster(t, 1);
  const names = ["bpm", "gas", "cam"];
  const streams = await Promise.all(names.map((name) => startBuffered(t, logged(cluster, name))));
  for (const [at, { feed }] of streams.entries()) {
    await feed(ids(1, 9), (id) =>
      message(
        id,
        ["X", "Y"].map((axis) => ({ name: `${names[at]}:${axis}`, value: Float64Array.of(id) })),
      ),
    );
  }
  const list = (...args) => listed(t, cluster, ...args);
  await until(async () => (await list("*:X")).length === 3);
  assertIncludes((await list())[0], { name: "bpm", channels: 2, oldest_pulse_id: 1 });
  assertIncludes(await tool(t, "streams", cluster.address, "gas:Z"), { code: 1, stderr: /nearest names are gas:X/ });

  const { file } = await acquire(t, cluster.address, 2, 8, ["--channels", "bpm:X,gas:*,nobody:Z"]);
  assert.deepEqual(keysOf(file, "/data"), ["bpm:X", "gas:X", "gas:Y"]);
  assert.deepEqual([pulsesOf(file, 0), pulsesOf(file, 1)], [ids(2, 8), ids(2, 8)]);
  assertIncludes(report(file), { complete: 0, reason: "no value came for 1 of --channels (nobody:Z)" });

  const csv = async (...args) => {
    const { code, stdout, stderr } = await tool(t, "get", ...args, "--start", 2, "--stop", 3, "--require_complete");
    assert.equal(code, 0, stderr);
    return stdout.replace(/,[^,]*(,.*)/g, "$1");
  };
  assert.equal(await csv(cluster.address, "bpm:X", "gas:*"), "pulse_id,bpm:X,gas:X,gas:Y\n2,2,2,2\n3,3,3,3\n");
  assert.equal(await csv(`${cluster.address}/cam`, "*:Y"), "pulse_id,cam:Y\n2,2\n3,3\n");

  const forget = (...args) => tool(t, "streams", cluster.address, "--forget", ...args);
  assertIncludes(await forget("gas"), { code: 1, stderr: /it is alive at tcp:..127.0.0.1/ });
  await Promise.all([streams[0].buffer.kill("SIGTERM"), streams[1].buffer.kill()]);

  // The glob matches in the living stream too, which must not hide that the stopped one is missing.
  await streams[2].feed(ids(10, 30), carrying("cam:X"));
  const later = await acquire(t, cluster.address, 20, 30, ["--channels", "[bc]*:X"]);
  assert.deepEqual(keysOf(later.file, "/acquisition/streams"), ["0"]);
  assert.deepEqual(pulsesOf(later.file), ids(20, 30));
  assertIncludes(report(later.file), { complete: 0, reason: "no value came for 1 of --channels (bpm:X)" });
  assert.match(later.stderr, /The stream bpm is down/);
  const earlier = await acquire(t, cluster.address, 2, 8, ["--channels", "[bc]*:X"]);
  assert.deepEqual([keysOf(earlier.file, "/data"), report(earlier.file).complete], [["bpm:X", "cam:X"], 1]);

  // A restart at the same address takes over the entry. Another address adds one, until the first is forgotten.
  const { source, buffer } = streams[0];
  const again = await startBuffer(t, source.address, logged(cluster, "bpm"), { port: buffer.port });
  await published(again);
  await again.kill("SIGTERM");
  assertIncludes((await list())[0].buffers, { length: 1 });
  assertIncludes((await list())[0].buffers[0], { state: "stopped", highest_pulse_id: 9 });
  const moved = await startBuffer(t, source.address, logged(cluster, "bpm"));
  await published(moved);
  assertIncludes(await forget("bpm", "--only_dead"), { code: 0, stdout: `Forgot bpm at ${buffer.address}.\n` });
  const connection = await cluster.connect();
  assert.deepEqual(await logsOf(connection, "bpm"), [bufferId(moved.address)]);
  await moved.kill("SIGTERM");

  await until(async () => /bpm +stopped.*gas +dead/s.test((await tool(t, "streams", cluster.address)).stdout));
  // A day later, the buffer whose log is empty is cleared away, and the one whose log has pulses stays.
  for (const name of ["bpm", "gas"]) await forgetLongGone(connection, name, Date.now() + 86_400_000);
  assert.deepEqual(
    (await list()).map(({ name }) => name),
    ["cam", "gas"],
  );
  assertIncludes(await forget("gas"), { code: 0 });
  assertIncludes(await forget("gas"), { code: 1, stderr: /no such stream/ });
  assert.deepEqual([await logsOf(connection, "bpm"), await logsOf(connection, "gas")], [[], []]);
  const cam = bufferId(streams[2].address);
  assert.deepEqual((await bucketsOf(connection).main.list(">")).keys.sort(), [
    `buffer.cam.${cam}`,
    `channels.cam.${cam}`,
  ]);
});

test("a look-up finds each of 550 streams that are being renewed, also with a node frozen or down", async (t) => {
  const cluster = await startCluster(t);
  const names = await announceMany(t, cluster, 550, (stream) => [`S${stream}:X`]);
  const connect = async () => findAll(await cluster.connect());
  const findAll = async (connection) => {
    for (let round = 0; round < 3; round++) {
      const found = await lookUp(
        new NatsCatalogue(cluster.address, async () => connection),
        { patterns: ["*:X"] },
        { pulseId: 1 },
        console,
      );
      assert.deepEqual(found.names.sort(), names.toSorted());
    }
    return connection;
  };
  const connection = await connect();
  const leader = async () => Number((await catalogueInfo(connection)).cluster.leader);
  const frozen = cluster.nodes[await leader()];
  frozen.child.kill("SIGSTOP");
  await findAll(connection);
  await frozen.kill();
  await connect();
});

test("a catalogue that is made while a node is down gets three replicas later, and clients leave a node without peers", async (t) => {
  const cluster = await startCluster(t);
  const connection = await cluster.connect();
  await until(() => connection.manager.getAccountInfo().catch(() => null));
  // Node 0 comes back with routes that lead nowhere. At first it is the only one that clients can reach.
  const [server, ...args] = cluster.nodes[0].child.spawnargs;
  await cluster.nodes[0].kill("SIGTERM");
  for (const flag of ["--cluster", "--routes"]) args[args.indexOf(flag) + 1] = `nats://127.0.0.1:${await freePort()}`;
  const lonely = start(t, server, args);
  await lonely.logged(/Server is ready/);
  const [first, ...others] = cluster.address.slice("nats://".length).split("+");
  const proxies = await Promise.all(others.map((other) => startProxy(t, Number(other.split(":")[1]))));
  for (const proxy of proxies) proxy.blocked = true;
  const address = `nats://${[first, ...proxies.map(({ port }) => `127.0.0.1:${port}`)].join("+")}`;
  const reader = await connectCluster(address.slice("nats://".length).split("+"));
  atEnd(t, () => reader.connection.close());
  const { buffer, feed } = await startBuffered(t, ["--cluster", `${address}/bpm`, "--cluster_replicas", 1]);
  await feed(ids(1, 3));
  await buffer.logged(/Cannot announce/);
  for (const proxy of proxies) proxy.blocked = false;
  await published(buffer);
  assert.deepEqual(
    (await lookUp(new NatsCatalogue(address, async () => reader), { patterns: ["A"] }, { pulseId: 1 }, console)).names,
    ["bpm"],
  );
  assert.equal((await catalogueInfo(connection)).config.num_replicas, 2);

  await lonely.kill();
  await cluster.restart(0);
  await until(async () => {
    const { config, cluster } = await catalogueInfo(connection);
    return config.num_replicas === 3 && cluster.replicas.filter(({ current }) => current).length === 2;
  });
});

test("streams stay listed while the disk is full, in a catalogue that is made anew, and through a server's restart", async (t) => {
  const cluster = await startSmallCluster(t, 1);
  const connection = await cluster.connect();
  const { manager } = connection;
  const startNamed = async (name) => {
    const { buffer, feed } = await startBuffered(t, ["--cluster", `${cluster.address}/${name}`]);
    await feed(ids(1, 3), carrying(`${name}:X`));
    return buffer;
  };
  /** Waits until the catalogue has an entry from now on for both streams, and checks their channels. */
  const bothAreListed = async (since = Date.now()) => {
    const { streams } = await until(async () => {
      const all = await patiently(async () => connection, readWholeCatalogue);
      return all.streams.filter(({ buffers: [{ announced }] }) => announced >= since).length === 2 && all;
    });
    assert.deepEqual(
      streams.map(({ channels }) => channels),
      [["bpm:X"], ["gas:X"]],
    );
  };
  const bpm = await startNamed("bpm");
  await published(bpm);
  await fillDisks(connection, 1);
  const gas = await startNamed("gas");
  for (const buffer of [bpm, gas]) await buffer.logged(/disks are full/);
  await bothAreListed();
  assert.equal((await readCatalogue(connection, "gas"))[0].buffers[0].alive, true);

  await manager.streams.delete("filler");
  await until(async () => !(await bucketsOf(connection).spare.list(">")));
  await manager.streams.delete("KV_sf_bsread");
  await bothAreListed();

  await Promise.all([bpm.kill(), gas.kill(), cluster.nodes[0].kill("SIGTERM")]);
  await cluster.restart(0);
  await bothAreListed(0);
});

test("while three nodes' disks are full, living streams are found, and a glob does not hide the others", async (t) => {
  const cluster = await startSmallCluster(t, 3);
  const [bpm, gas] = await Promise.all(
    ["bpm", "gas"].map((name) => startBuffered(t, ["--cluster", `${cluster.address}/${name}`])),
  );
  await Promise.all([bpm.feed(ids(1, 9), carrying("bpm:X")), gas.feed(ids(1, 9), carrying("gas:X"))]);
  await until(async () => (await listed(t, cluster, "*:X")).length === 2);
  await gas.buffer.kill();
  const connection = await cluster.connect();
  await until(async () => (await catalogueInfo(connection)).config.num_replicas === 3);
  await fillDisks(connection, 3);
  const late = await startBuffered(t, ["--cluster", `${cluster.address}/late`]);
  for (const { buffer } of [bpm, late]) await buffer.logged(/disks are full, so/);
  assert.deepEqual(
    (await listed(t, cluster)).map(({ name, buffers }) => [name, buffers[0].alive]),
    [
      ["bpm", true],
      ["late", true],
    ],
  );
  const named = await acquire(t, cluster.address, 2, 8, ["--channels", "bpm:X"]);
  assertIncludes(report(named.file), { complete: 1, rows: 7 });
  const { file } = await acquire(t, cluster.address, 2, 8, ["--channels", "*:X"]);
  assert.deepEqual(pulsesOf(file), ids(2, 8));
  assertIncludes(report(file), { complete: 0, reason: /the unknown channels of gas/ });
});

test("two sources under one name are reported by both buffers with all their channels, and twins are not", async (t) => {
  const cluster = await startCluster(t, 1);
  const named = (name) => ["--cluster", `${cluster.address}/${name}`];
  const [left, right, twin] = await Promise.all(
    ["mixed", "mixed", "twins"].map((name) => startBuffered(t, named(name))),
  );
  const other = await startBuffer(t, twin.source.address, named("twins"));
  let next = BASE;
  await until(async () => {
    await twin.source.sendIds([next++]);
    return (await other.statistics()).messages > 5;
  });
  await left.feed(ids(1, 9), carrying("L"));
  await right.feed(ids(1, 9), carrying("R"));
  for (const [{ buffer }, { address }] of [
    [left, right],
    [right, left],
  ]) {
    await buffer.reaches(({ cluster }) => cluster.rivals.join() === address);
    await buffer.logged(new RegExp(`${address} has this stream's name and another source`));
    assertIncludes(await buffer.call("GET", "/status"), { cluster: "degraded" });
    assert.match(await buffer.call("GET", "/metrics"), /cluster_rivals 1\n/);
  }
  await until(async () => /mixed +\w+, different sources/.test((await tool(t, "streams", cluster.address)).stdout));
  assert.deepEqual(
    (await listed(t, cluster)).map(({ rivals, channels }) => [rivals, channels]),
    [
      [[left.address, right.address].sort(), 2],
      [[], 1],
    ],
  );
  const { file } = await acquire(t, `${cluster.address}/mixed`, 2, 8);
  assertIncludes(report(file), { complete: 0, reason: /source/ });
  await right.buffer.kill("SIGTERM");
  await left.buffer.reaches(({ cluster }) => cluster.rivals.length === 0);
  assert.deepEqual((await listed(t, cluster))[0].rivals, []);
  assert.doesNotMatch(twin.buffer.stderr + other.stderr, /another source/);
});

test("credentials come from the environment, and are never shown", async (t) => {
  const cluster = await startCluster(t, 1, ["--user", "daq", "--pass", "s3cret"]);
  const env = { ...process.env, NATS_USER: "daq", NATS_PASSWORD: "s3cret" };
  const { buffer } = await startBuffered(t, logged(cluster, "bpm"), { env });
  await published(buffer);
  const wrong = { env: { ...env, NATS_PASSWORD: "mistyped" } };
  const refused = await startBuffered(t, logged(cluster, "gas"), wrong);
  await refused.buffer.logged(/refuses our credentials.*goes on without the cluster/);
  await refused.feed(ids(1, 3));
  assertPulses((await acquire(t, refused.address, 1, 3)).file, ids(1, 3));
  assertIncludes(await refused.buffer.call("GET", "/status"), { cluster: "degraded" });
  assert.equal(cluster.nodes[0].stderr.match(/authentication error/g).length, 1);
  const record = (address) =>
    runExecutable(
      t,
      "sf_bsread",
      ["record", address, join(scratch(t), "run.h5"), "--channels", "A", "--last", "1s"],
      wrong,
    );
  const runs = [
    [await record(cluster.address), 1, /refuses our credentials/],
    [await record(`${cluster.address}/bpm`), 1, /refuses our credentials/],
    [await runExecutable(t, "sf_bsread", ["streams", cluster.address], { env }), 0, /bpm/],
    [
      await runExecutable(t, "sf_bsread", ["streams", cluster.address], { env: { ...env, NATS_USER: "other" } }),
      1,
      /Authorization/,
    ],
    [await tool(t, "streams", cluster.address.replace("//", "//daq:s3cret@")), 2, /set NATS_USER/],
  ];
  for (const [{ code, stdout, stderr }, expected, words] of runs) {
    assert.equal(code, expected, stderr);
    assert.match(stdout + stderr, words);
    assert.doesNotMatch(stdout + stderr + buffer.stderr, /s3cret|mistyped/);
  }
});

test("a certificate must be for the IP address that is given", async (t) => {
  for (const [names, code, words] of [
    ["IP:127.0.0.1", 0, /^$/],
    ["IP:127.0.0.2,DNS:localhost", 1, /a certificate was refused.*127.0.0.1 is not in the cert's list/],
  ]) {
    const [cert, key] = ["cert.pem", "key.pem"].map((name) => join(scratch(t), name));
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test".split(" ");
    execFileSync("openssl", [...request, "-addext", `subjectAltName=${names}`, "-out", cert, "-keyout", key], {
      stdio: "pipe",
    });
    const { address } = await startCluster(t, 1, ["--tls", "--tlscert", cert, "--tlskey", key]);
    const run = await runExecutable(t, "sf_bsread", ["streams", address], { env: { ...process.env, NATS_CA: cert } });
    assertIncludes(run, { code, stderr: words });
  }
});
