import assert from "node:assert/strict";
import { test } from "node:test";
import { assertIncludes, keysOf, pulsesOf, report } from "../support/files.js";
import { published, startCluster } from "../support/nats.js";
import { acquire, runExecutable, tool, until } from "../support/processes.js";
import { ids, message, startBuffered } from "../support/streams.js";

const logged = (cluster, name) => ["--cluster", `${cluster.address}/${name}`, "--cluster_age", "1h"];

test("the catalogue lists streams, finds channels, and shows a buffer's death", async (t) => {
  const cluster = await startCluster(t, 1);
  const names = ["bpm", "gas", "cam"];
  const streams = await Promise.all(names.map((name) => startBuffered(t, ["--cluster", `${cluster.address}/${name}`])));
  for (const [at, { feed }] of streams.entries()) {
    await feed(ids(1, 9), (id) =>
      message(
        id,
        ["X", "Y"].map((axis) => ({ name: `${names[at]}:${axis}`, value: Float64Array.of(id) })),
      ),
    );
  }
  const list = async (...args) => JSON.parse((await tool(t, "streams", cluster.address, ...args, "--json")).stdout);
  await until(async () => (await list("*:X")).length === 3);
  assertIncludes((await list())[0], { name: "bpm", channels: 2, oldest_pulse_id: 1 });
  assertIncludes(await tool(t, "streams", cluster.address, "gas:Z"), { code: 1, stderr: /nearest names are gas:X/ });

  const { file } = await acquire(t, cluster.address, 2, 8, ["--channels", "bpm:X,gas:*,nobody:Z"]);
  assert.deepEqual(keysOf(file, "/data"), ["bpm:X", "gas:X", "gas:Y"]);
  assert.deepEqual([pulsesOf(file, 0), pulsesOf(file, 1)], [ids(2, 8), ids(2, 8)]);
  assertIncludes(report(file), { complete: 0, reason: "no value came for 1 of --channels (nobody:Z)" });

  await Promise.all([streams[0].buffer.kill("SIGTERM"), streams[1].buffer.kill()]);
  await until(async () => /bpm +stopped.*gas +dead/s.test((await tool(t, "streams", cluster.address)).stdout));
});

test("credentials come from the environment, and are never shown", async (t) => {
  const cluster = await startCluster(t, 1, ["--user", "daq", "--pass", "s3cret"]);
  const env = { ...process.env, NATS_USER: "daq", NATS_PASSWORD: "s3cret" };
  const { buffer } = await startBuffered(t, logged(cluster, "bpm"), { env });
  await published(buffer);
  const runs = [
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
    assert.doesNotMatch(stdout + stderr + buffer.stderr, /s3cret/);
  }
});
