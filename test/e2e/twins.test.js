// One stream that two buffers hold, without a cluster.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { assertBulky, assertIncludes, assertPulses, holesOf, keptIn, pulsesOf, report } from "../support/files.js";
import { clearInstant, faultyHost } from "../support/host.js";
import { acquire, freePort, merge, scratch, startBuffer, startWriter, tool } from "../support/processes.js";
import { BASE, bulky, ids, message, sendPaced, startProxy, startSource } from "../support/streams.js";
import { addressOf, startTwins } from "../support/twins.js";

const between = (first, last) => (id) => id >= first && id <= last;

test("each twin fills the other's holes, live and afterwards, for ranks too", async (t) => {
  const { address, feed } = await startTwins(t);
  const live = await startWriter(t, address);
  await live.range(50, 350);
  const lacks = [(id) => between(100, 109)(id) || id === 50, (id) => between(200, 239)(id) || id === 350];
  await feed(ids(1, 350), { lacks });
  await live.finished();
  assertPulses(live.file, ids(50, 350), { complete: 1, gaps: 0, repeated_pulse_ids: 0, backward_pulse_ids: 0 });

  const ranks = ["0/2", "1/2"].map((rank) => acquire(t, address, 50, 350, ["--rank", rank, "--rank_block", 7]));
  assertPulses(await merge(t, ...(await Promise.all(ranks)).map(({ file }) => file)), ids(50, 350));

  await feed(ids(351, 500), { lacks: [between(400, 420), between(410, 430)] });
  const { file } = await acquire(t, address, 351, 490);
  assertPulses(file, [...ids(351, 409), ...ids(421, 490)], { complete: 0 });
  assert.deepEqual(holesOf(file), [[410, 420, "source"]]);
});

test("a twin takes over from one that falls silent, freezes or dies", async (t) => {
  const { address, feed, buffers } = await startTwins(t, { count: 4 });
  const writer = await startWriter(t, address);
  await writer.put("/start_pulse_id/1");
  const gone = [];
  for (const [at, fault] of [null, "silent", "SIGSTOP", "SIGKILL"].entries()) {
    if (fault) gone.push(() => true);
    if (fault?.startsWith("SIG")) buffers[at - 1].child.kill(fault);
    await feed(ids(50 * at + 1, 50 * at + 50), { lacks: gone });
    await writer.written(50 * at + 50);
  }
  await writer.put("/stop_now");
  await writer.finished();
  assertPulses(writer.file, ids(1, 200));
});

test("a twin that does not answer delays only a file that lacks something, and not for ever", async (t) => {
  const { address, feed, buffers } = await startTwins(t);
  await feed(ids(0, 1000, 10), { lacks: [(id) => id === 900] });
  buffers[1].child.kill("SIGSTOP");
  const whole = await acquire(t, address, 500, 700);
  assertPulses(whole.file, ids(500, 700, 10));

  const waiting = await startWriter(t, address);
  await waiting.range(800, 990);
  await waiting.written(10);
  buffers[1].child.kill("SIGCONT");
  await waiting.finished();
  assertPulses(waiting.file, ids(800, 990, 10));

  await buffers[1].kill();
  assert.deepEqual(holesOf((await acquire(t, address, 800, 990)).file), [[900, 900, "source"]]);
});

test("a healthy twin is sent checksums only", async (t) => {
  const { address, feed, buffers } = await startTwins(t);
  await feed(ids(1, 100), { build: bulky(200_000), lacks: [(id) => id === 101] });
  const proxy = await startProxy(t, buffers[1].port + 1000);
  const { file } = await acquire(t, address, 1, 100, ["--replay_port", `${buffers[0].port + 1000}+${proxy.port}`]);
  assertBulky(file, ids(1, 100));
  assert.ok(proxy.answered > 0 && proxy.answered < 10_000_000, `${proxy.answered} of 20,000,000 bytes`);
});

test("twins that differ on a pulse are an objection to the file that has it, and both versions are kept", async (t) => {
  const { address, feed, sources, buffers } = await startTwins(t);
  await feed(ids(1, 49));
  await sources[0].send(message(50));
  await sources[1].send(message(50, [{ name: "A", value: Float64Array.of(-1) }]));
  for (const buffer of buffers) await buffer.received(50);
  await feed(ids(51, 100));
  const { file } = await acquire(t, address, 40, 60);
  assertPulses(file, ids(40, 60), { complete: 0, reason: /twins .* different messages for pulse 50/ });
  assert.deepEqual(
    keptIn(file, "strays").map(({ pulseId, bytes }) => [pulseId, bytes.readDoubleLE()]),
    [[50, -1]],
  );
  assertPulses((await acquire(t, address, 51, 60)).file, ids(51, 60));
});

test("buffers whose ids have nothing in common are no twins", async (t) => {
  const { address, sources, buffers } = await startTwins(t);
  await Promise.all([sources[0].sendIds(ids(BASE, BASE + 50)), sources[1].sendIds(ids(1, 51))]);
  for (const buffer of buffers) await buffer.received(51);
  const { file } = await acquire(t, address, BASE + 10, BASE + 20);
  assertPulses(file, ids(BASE + 10, BASE + 20), { complete: 0, reason: /not on the same source/ });
});

test("two sources whose ids interleave do not pass for the shares of one", async (t) => {
  const sources = await Promise.all([0, 1].map(() => startSource(t)));
  const buffers = await Promise.all(sources.map(({ address }) => startBuffer(t, address)));
  await Promise.all(sources.map((source, at) => source.sendIds(ids(at + 1, at + 99, 2))));
  for (const buffer of buffers) await buffer.received(50);
  for (const last of [40, 60]) {
    const { file } = await acquire(t, addressOf(buffers), 40, last);
    assertPulses(file, ids(40, last), { complete: 0, reason: /not on the same source/ });
  }
});

test("when the ids have started again, a twin that has missed that does not supply the old pulses", async (t) => {
  const { address, feed, buffers } = await startTwins(t);
  await feed(ids(1, 300), { build: (id) => message(id, [{ name: "A", value: Float64Array.of(-1) }]) });
  await clearInstant();
  await feed(ids(1, 200), { lacks: [() => true, between(100, 104)] });
  await buffers[1].reaches(({ backward_pulse_ids }) => backward_pulse_ids > 0);
  const { file } = await acquire(t, address, 50, 150);
  assertPulses(file, [...ids(50, 99), ...ids(105, 150)], { complete: 0, missing_pulses: 5 });
});

test("a range by time takes the same pulses from twins whose clocks differ", async (t) => {
  const host = faultyHost(t);
  host.step(-3_600_000);
  const { address, feed } = await startTwins(t, { options: [host.options] });
  await feed(ids(1, 50));
  const writer = await startWriter(t, address);
  await clearInstant();
  await writer.put("/start_now");
  await feed(ids(51, 150), { lacks: [between(51, 70), between(130, 150)] });
  await writer.put("/stop_now");
  await writer.finished();
  assertPulses(writer.file, ids(51, 150));
});

test("two buffers on a PUSH source are whole together, and one share alone is never called complete", async (t) => {
  const source = await startSource(t);
  const spellings = [source.address, `localhost:${source.port}`];
  const buffers = await Promise.all(spellings.map((address) => startBuffer(t, address)));
  for (const buffer of buffers) await buffer.logged(/Connected/);
  await source.sendIds(ids(1, 600));
  for (const buffer of buffers) await buffer.received(250);
  assertPulses((await acquire(t, addressOf(buffers), 200, 500)).file, ids(200, 500));
  await buffers[0].kill();
  const { file } = await acquire(t, addressOf(buffers), 200, 500);
  assertIncludes(report(file), { complete: 0, reason: /twin that may have had a share/ });
});

test("a twin that runs without its replay port is known to take a share", async (t) => {
  const source = await startSource(t);
  const buffers = await Promise.all([[], ["--no_replay"]].map((flags) => startBuffer(t, source.address, flags)));
  for (const buffer of buffers) await buffer.logged(/Connected/);
  const writer = await startWriter(t, addressOf(buffers));
  await writer.range(200, 500);
  await writer.logged(/runs without its replay port/);
  await source.sendIds(ids(1, 600));
  await writer.finished();
  assertIncludes(report(writer.file), { complete: 0, reason: /twin that may have had a share/ });
});

for (const pub of [false, true]) {
  test(`a new buffer replaces the old one on a ${pub ? "PUB" : "PUSH"} source without a hole`, async (t) => {
    const source = await startSource(t, { pub });
    const flags = ["--mode", pub ? "sub" : "pull"];
    const [old, port] = [await startBuffer(t, source.address, flags), await freePort()];
    const writer = await startWriter(t, addressOf([old, { port }]));
    await writer.put("/start_pulse_id/20");
    let last = null;
    const replaced = (async () => {
      await writer.written(20);
      await (await startBuffer(t, source.address, flags, { port })).received(20);
      assert.equal(await old.kill("SIGTERM"), 0);
      last = (await writer.statistics()).last_pulse_id + 100;
      await writer.put(`/stop_pulse_id/${last}`);
    })();
    for (let first = 1; writer.code === undefined; first += 20) await sendPaced(source, ids(first, first + 19));
    await replaced;
    assertPulses(writer.file, ids(20, last));
  });
}

test("a buffer that is stopped keeps what was on its way to it", async (t) => {
  const source = await startSource(t);
  const proxy = await startProxy(t, source.port);
  const flags = ["--history", scratch(t), "--history_bytes", "1G"];
  const buffer = await startBuffer(t, `tcp://127.0.0.1:${proxy.port}`, flags);
  await source.sendIds(ids(1, 10));
  await buffer.received(10);
  proxy.stall();
  await source.sendIds(ids(11, 40));
  proxy.onHangUp = proxy.resume;
  assert.equal(await buffer.kill("SIGTERM"), 0);
  assertPulses((await acquire(t, (await startBuffer(t, source.address, flags)).address, 1, 40)).file, ids(1, 40));
});

test("twins' addresses are taken as people type them, and refused with the cause", async (t) => {
  const { buffers, feed } = await startTwins(t);
  await feed(ids(1, 20), { lacks: [between(5, 6)] });
  const [a, b] = buffers.map(({ port }) => `127.0.0.1:${port}`);
  const record = (...args) => tool(t, "record", ...args, "--start", 1, "--stop", 20);
  for (const address of [`tcp://${a}+tcp://${b}`, `${a} + ${b}`]) {
    const file = join(scratch(t), "run.h5");
    await record(address, file);
    assert.deepEqual(pulsesOf(file), ids(1, 20));
  }
  for (const [args, words] of [
    [[`${a}+${a}`], /listed twice/],
    [[`${a}+${b},${b}`], /listed twice/],
    [[`${a}+`], /either side/],
    [[`${a}+${b}`, "--no_replay"], /read by replay/],
    [[`${a}+${b}`, "--replay_port", "1+2+3"], /3 ports/],
  ])
    assertIncludes(await record(args[0], "/dev/null", ...args.slice(1)), { code: 2, stderr: words });
});
