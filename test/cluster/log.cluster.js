import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { assertBulky, assertIncludes, assertPulses, holesOf, pulsesOf, report } from "../support/files.js";
import { clearInstant, faultyHost } from "../support/host.js";
import { published, startCluster } from "../support/nats.js";
import { acquire, freePort, runExecutable, scratch, startWriter, tool } from "../support/processes.js";
import { BASE, bulky, ids, message, startBuffered } from "../support/streams.js";

const logged = (cluster, name) => ["--cluster", `${cluster.address}/${name}`, "--cluster_age", "1h"];

const iso = (time) => new Date(time).toISOString();

test("the log serves a range by id or by time with the buffer's verdict, through strays, epochs and large messages", async (t) => {
  const cluster = await startCluster(t, 1);
  const { buffer, feed } = await startBuffered(t, logged(cluster, "bpm"));
  const stream = `${cluster.address}/bpm`;
  await published(buffer);
  await feed(ids(BASE, BASE + 2999), (id) => message(id, [{ name: "A", value: Float64Array.of(-1) }]));
  await feed(ids(BASE, BASE + 999));
  await buffer.reaches(({ backward_pulse_ids }) => backward_pulse_ids > 0);
  const since = await clearInstant();
  await feed([...ids(BASE + 1000, BASE + 1999).with(500, BASE + 9000), ...ids(BASE + 2000, BASE + 2500, 10)]);
  const passed = await clearInstant();
  await feed(ids(BASE + 2510, BASE + 2530, 10), bulky(2_600_000));
  await published(buffer);
  await buffer.kill();

  assertPulses((await acquire(t, stream, BASE + 5, BASE + 20)).file, ids(BASE + 5, BASE + 20));
  assertPulses((await acquire(t, stream, BASE + 2305, BASE + 2315)).file, [BASE + 2310]);
  assert.deepEqual(holesOf((await acquire(t, stream, BASE + 1400, BASE + 1600)).file), [
    [BASE + 1500, BASE + 1500, "stray"],
  ]);
  assertBulky((await acquire(t, stream, BASE + 2510, BASE + 2530)).file, ids(BASE + 2510, BASE + 2530, 10));
  const file = join(scratch(t), "run.h5");
  await tool(t, "record", stream, file, "--start", iso(since), "--stop", iso(passed));
  assertIncludes(report(file), { first_pulse_id: BASE + 1000, last_pulse_id: BASE + 2500, missing_pulses: 1 });
});

test("the log's times follow a step of the buffer's clock, and a range from before it takes more", async (t) => {
  const [cluster, host] = [await startCluster(t, 1), faultyHost(t)];
  host.step(-7_200_000);
  const { buffer, feed } = await startBuffered(t, logged(cluster, "bpm"), host.options);
  await published(buffer);
  const ten = (first) => feed(ids(first, first + 9)).then(() => clearInstant(host));
  const [a, b] = [await ten(1), await ten(11), await ten(21)];
  host.step(3_600_000);
  const [c, d] = [await ten(31), await ten(41), await ten(51)];
  await published(buffer);
  await buffer.kill("SIGTERM");
  for (const [start, stop, expected] of [
    [c, d, ids(41, 50)],
    [a + 3_600_000, b + 3_600_000, ids(11, 30)],
  ]) {
    const file = join(scratch(t), "run.h5");
    await tool(t, "record", `${cluster.address}/bpm`, file, "--start", iso(start), "--stop", iso(stop));
    assert.deepEqual(pulsesOf(file), expected);
  }
});

test("a buffer starts without its cluster and catches up from its history, and the log has what its ring has not", async (t) => {
  const cluster = await startCluster(t, 1);
  await cluster.nodes[0].kill();
  const flags = ["-b", 10, "--history", scratch(t), "--history_bytes", "1G", ...logged(cluster, "bpm")];
  const [kept, short] = [await startBuffered(t, flags), await startBuffered(t, ["-b", 50, ...logged(cluster, "cam")])];
  await kept.feed(ids(1, 500));
  assertIncludes(await kept.buffer.call("GET", "/status"), { cluster: "degraded" });
  await cluster.restart(0);
  await published(kept.buffer);
  await kept.buffer.kill("SIGTERM");
  assertPulses((await acquire(t, `${cluster.address}/bpm`, 1, 500)).file, ids(1, 500));

  for (let first = 1; first < 200; first += 40)
    await published(short.buffer).then(() => short.feed(ids(first, first + 39)));
  const writer = await startWriter(t, `${cluster.address}/cam`);
  await writer.put("/start_pulse_id/1");
  await writer.written(200);
  await writer.put("/stop_now");
  await writer.finished();
  assertPulses(writer.file, ids(1, 200));
});

test("without a cluster's address no NATS code is loaded", async (t) => {
  const hook =
    "export const resolve = (name, context, next) => { if (/nats-io/.test(name)) process.kill(process.pid, 9); return next(name, context); };";
  const register = `import { register } from "node:module"; register(${JSON.stringify(`data:text/javascript,${hook}`)});`;
  const options = {
    env: { ...process.env, NODE_OPTIONS: `--import data:text/javascript,${encodeURIComponent(register)}` },
  };
  const { address, feed } = await startBuffered(t, [], options);
  await feed(ids(1, 3));
  assertPulses((await acquire(t, address, 1, 3, [], options)).file, ids(1, 3));
  assert.equal(
    (await runExecutable(t, "sf_bsread", ["streams", `nats://127.0.0.1:${await freePort()}`], options)).code,
    "SIGKILL",
  );
});
