import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { assertIncludes, assertPulses, holesOf, report } from "../support/files.js";
import { messagesIn, published, startCluster } from "../support/nats.js";
import { acquire, atEnd, startBuffer, startWriter, until } from "../support/processes.js";
import { BASE, ids, startSource } from "../support/streams.js";

/** Three nodes, and buffers on a PUB source that sends at 100 Hz until the test ends. */
async function startFacility(t, ringLengths) {
  const [cluster, source] = await Promise.all([startCluster(t), startSource(t, { pub: true })]);
  const flags = (length) => [
    "--mode",
    "sub",
    "-b",
    length,
    "--cluster",
    `${cluster.address}/bpm`,
    "--cluster_bytes",
    "1G",
  ];
  const buffers = await Promise.all(ringLengths.map((length) => startBuffer(t, source.address, flags(length))));
  for (const buffer of buffers) await published(buffer);
  const machine = { id: BASE, running: true };
  const sending = (async () => {
    for (const begun = performance.now(); machine.running; machine.id++) {
      await sleep(begun + 10 * (machine.id - BASE) - performance.now());
      await source.sendIds([machine.id]);
    }
  })();
  atEnd(t, () => Object.assign(machine, { running: false }) && sending);
  for (const buffer of buffers) await buffer.received(20);
  const pass = (pulses, goal = machine.id + pulses) => until(() => machine.id > goal);
  return { cluster, buffers, machine, pass };
}

test("every pulse comes exactly once while a buffer is killed, the leader is killed, and a node is frozen", async (t) => {
  const { cluster, buffers, machine, pass } = await startFacility(t, [6000, 6000]);
  const stream = `${cluster.address}/bpm`;
  const first = machine.id;
  const writer = await startWriter(t, stream);
  await writer.put(`/start_pulse_id/${first}`);
  assert.equal((await writer.written(50)).transport, "replay");
  const [victim, survivor] = buffers;
  await victim.kill();
  const catchesUp = () => writer.written(machine.id - first + 100);
  await catchesUp();

  const leader = await cluster.leaderOf("bpm", survivor);
  await cluster.nodes[leader].kill();
  await catchesUp();
  await cluster.restart(leader);
  await pass(300);

  const frozen = cluster.nodes[await cluster.leaderOf("bpm", survivor)];
  frozen.child.kill("SIGSTOP");
  await catchesUp();
  frozen.child.kill("SIGCONT");
  const last = machine.id + 100;
  await writer.put(`/stop_pulse_id/${last}`);
  await writer.finished();
  assertPulses(writer.file, ids(first, last));

  // With no buffer left, the log alone has the range, and has each pulse once.
  await published(survivor);
  await survivor.kill();
  assertPulses((await acquire(t, stream, first, last)).file, ids(first, last));
  const log = await cluster.logOf("bpm", survivor);
  const { config } = await until(() => log.info().catch(() => null));
  assert.equal(config.num_replicas, 3);
  const stored = await messagesIn(log);
  assert.deepEqual(stored, ids(stored[0], stored.at(-1)));
});

for (const ring of [6000, 100]) {
  test(`with two nodes down and back, the log is ${ring > 100 ? "whole" : "short of what the ring could not hold, and says so"}`, async (t) => {
    const { cluster, buffers, machine, pass } = await startFacility(t, [ring]);
    const first = machine.id;
    await pass(50);
    await Promise.all([0, 1].map((node) => cluster.nodes[node].kill()));
    await buffers[0].reaches(({ cluster: { trouble, lag_seconds } }) => trouble && lag_seconds > 3);
    assert.match(await buffers[0].call("GET", "/metrics"), /cluster_degraded 1\n.*cluster_lag_seconds [1-9]/s);
    await Promise.all([0, 1].map(cluster.restart));
    await published(buffers[0]);
    const last = machine.id;
    await pass(20);
    assert.equal(await buffers[0].kill("SIGTERM"), 0);
    const { file } = await acquire(t, `${cluster.address}/bpm`, first, last);
    const holes = holesOf(file);
    const lacking = holes.flatMap(([from, to]) => ids(from, to));
    assertPulses(
      file,
      ids(first, last).filter((id) => !lacking.includes(id)),
      { complete: Number(ring > 100) },
    );
    assert.deepEqual([...new Set(holes.map(([, , cause]) => cause))], ring > 100 ? [] : ["evicted"]);
    assertIncludes(report(file, "/acquisition/streams/0"), { transport: "log" });
  });
}
