// Two twins and three servers meet kills, freezes, restarts and cut links at random, while a writer records.
// The truth is this test's own record of what it has sent to each twin.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { assertPulses, holesOf, pulsesOf } from "../support/files.js";
import { messagesIn, published, startCluster } from "../support/nats.js";
import { acquire, atEnd, freePort, scratch, startBuffer, startWriter, until } from "../support/processes.js";
import { SEED, sample } from "../support/properties.js";
import { BASE, ids, message, startProxy } from "../support/streams.js";
import { startPublisher } from "../support/twins.js";

const FAULTS = [
  "kill twin",
  "stop twin",
  "freeze twin",
  "cut twin from servers",
  "cut twin from writer",
  "kill node",
  "freeze node",
];
const fault = fc.record({
  kind: fc.constantFrom(...FAULTS),
  victim: fc.nat(5),
  pulses: fc.integer({ min: 20, max: 250 }),
});
const losses = fc.array(fc.tuple(fc.nat(2000), fc.integer({ min: 1, max: 40 })), { minLength: 6, maxLength: 12 });
/** The faults of a round go on at the same time. */
const rounds = fc.array(fc.array(fault, { minLength: 1, maxLength: 3 }), { minLength: 6, maxLength: 6 });
const [plan] = sample(fc.noBias(fc.record({ rounds, losses: fc.tuple(losses, losses) })), 1);

/** A buffer with a source of its own, whose links to the servers and to writers go through proxies. */
async function startTwin(t, cluster, flags, lost) {
  const [source, port, announced] = [await startPublisher(t), await freePort(), await freePort()];
  const toWriters = await startProxy(t, port + 1000, announced + 1000);
  const toServers = await Promise.all(cluster.ports.map((each) => startProxy(t, each)));
  const servers = `nats://${toServers.map((proxy) => `127.0.0.1:${proxy.port}`).join("+")}/bpm`;
  const twin = {
    address: `tcp://127.0.0.1:${announced}`,
    toWriters: [toWriters],
    toServers,
    sent: new Set(),
    held: [],
  };
  twin.start = async () => {
    await until(() => source.subscribers === 0);
    const all = ["--mode", "sub", "--cluster", servers, "--cluster_age", "1h", "--cluster_address", twin.address];
    twin.buffer = await startBuffer(t, source.address, [...all, ...flags], { port });
    await until(() => source.subscribers > 0);
    twin.held = [];
  };
  twin.send = async (id, frames) => {
    if (lost.some(([from, count]) => id >= BASE + from && id < BASE + from + count)) return;
    twin.sent.add(id);
    twin.held.push(id);
    await source.send(frames);
  };
  await twin.start();
  await published(twin.buffer);
  return twin;
}

function block(proxies) {
  for (const proxy of proxies) Object.assign(proxy, { blocked: true }).cut();
  return () => proxies.map((proxy) => Object.assign(proxy, { blocked: false }));
}

function freeze({ child }) {
  child.kill("SIGSTOP");
  return () => child.kill("SIGCONT");
}

/** Resolves to the function that mends it. */
function inflict({ kind, victim }, twins, cluster) {
  const [twin, node] = [twins[victim % 2], victim % 3];
  if (kind === "kill node") return cluster.nodes[node].kill().then(() => () => cluster.restart(node));
  if (kind === "freeze node") return freeze(cluster.nodes[node]);
  if (kind === "freeze twin") return freeze(twin.buffer);
  if (kind.startsWith("cut")) return block(kind.endsWith("servers") ? twin.toServers : twin.toWriters);
  return twin.buffer.kill(kind === "kill twin" ? "SIGKILL" : "SIGTERM").then(() => twin.start);
}

/** One node at a time, as two of three stop the cluster, and one fault for each twin. */
function compatible(round) {
  const targetOf = ({ kind, victim }) => (kind.endsWith("node") ? "node" : victim % 2);
  return round.filter((each, at) => round.findIndex((other) => targetOf(other) === targetOf(each)) === at);
}

/** The file has each pulse that is `sure`, none that was never sent, and the verdict that goes with its rows. */
function assertTruth({ file, stderr }, range, sure, twins) {
  const rows = new Set(pulsesOf(file));
  const story = `${JSON.stringify(plan.rounds.map(compatible))}\n${stderr}`;
  assert.deepEqual(
    range.filter((id) => sure.has(id) && !rows.has(id)),
    [],
    story,
  );
  const expected = range.filter((id) => rows.has(id) && twins.some(({ sent }) => sent.has(id)));
  assertPulses(file, expected, { complete: Number(expected.length === range.length) });
  assert.deepEqual(
    holesOf(file).flatMap(([first, last]) => ids(first, last)),
    range.filter((id) => !rows.has(id)),
  );
}

test(`a file has each pulse that a surviving copy has, once, with the right verdict (seed ${SEED})`, async (t) => {
  const cluster = await startCluster(t, 3, ["--no_advertise"]);
  const stream = `${cluster.address}/bpm`;
  const flags = [["--history", scratch(t), "--history_bytes", "1G"], []];
  const twins = await Promise.all(flags.map((each, at) => startTwin(t, cluster, each, plan.losses[at])));
  const machine = { id: BASE - 50, running: true };
  const sending = (async () => {
    for (const begun = performance.now() + 500; machine.running; machine.id++) {
      await sleep(begun + 10 * (machine.id - BASE) - performance.now());
      const frames = message(machine.id);
      for (const twin of twins) await twin.send(machine.id, frames);
    }
  })();
  atEnd(t, () => Object.assign(machine, { running: false }) && sending);
  const pass = (pulses, goal = machine.id + pulses) => until(() => machine.id > goal);

  const live = await startWriter(t, stream);
  await live.put(`/start_pulse_id/${BASE}`);
  await live.written(20);
  for (const round of plan.rounds.map(compatible)) {
    await Promise.all(
      round.map(async (each) => {
        const mend = await inflict(each, twins, cluster);
        await pass(each.pulses);
        await mend();
      }),
    );
    // The next round may take another node, which must not be one of the only two that are up to date.
    if (round.some(({ kind }) => kind.endsWith("node")))
      await Promise.all(twins.map(({ buffer }) => published(buffer)));
  }
  const last = machine.id + 20;
  await live.put(`/stop_pulse_id/${last}`);
  await live.finished();
  await pass(50);
  machine.running = false;
  await sending;

  await Promise.all(twins.map(({ buffer }) => published(buffer)));
  const logged = await Promise.all(twins.map(async (twin) => messagesIn(await cluster.logOf("bpm", twin))));
  const [range, sure] = [ids(BASE, last), new Set([...logged, ...twins.map(({ held }) => held)].flat())];
  assertTruth(live, range, sure, twins);
  assertTruth(await acquire(t, stream, BASE, last), range, sure, twins);
  await Promise.all(twins.map(({ buffer }) => buffer.kill()));
  assertTruth(await acquire(t, stream, BASE, last), range, sure, twins);
});
