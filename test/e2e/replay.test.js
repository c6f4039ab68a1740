import assert from "node:assert/strict";
import { createServer } from "node:net";
import { test } from "node:test";
import { Dealer } from "zeromq";
import { VERSION } from "../../dist/src/system/version.js";
import { assertBulky, assertIncludes, assertPulses, holesOf, report } from "../support/files.js";
import { acquire, atEnd, freePort, startBuffer, startWriter, until } from "../support/processes.js";
import { BASE, bulky, ids, message, startBuffered, startClient, startProxy, startSource } from "../support/streams.js";

function dial(t, buffer) {
  const socket = new Dealer({ linger: 0, receiveTimeout: 60_000 });
  socket.connect(`tcp://127.0.0.1:${buffer.port + 1000}`);
  atEnd(t, () => socket.close());
  const ask = async (request) => {
    await socket.send(typeof request === "string" ? request : JSON.stringify(request));
    return JSON.parse((await socket.receive())[0]);
  };
  return { socket, ask };
}

test("overlapping and back-to-back writers each get their whole range", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(BASE, BASE + 199));
  const ranges = [
    [0, 250],
    [100, 350],
    [251, 399],
    [150, 150],
  ].map((range) => range.map((offset) => BASE + offset));
  const writers = await Promise.all(ranges.map(() => startWriter(t, address)));
  for (const [index, writer] of writers.entries()) await writer.range(...ranges[index]);
  await feed(ids(BASE + 200, BASE + 399));
  for (const [index, writer] of writers.entries()) {
    await writer.finished();
    assertPulses(writer.file, ids(...ranges[index]));
  }
});

test("the metrics spell out a client's control characters, and all routes give the version", async (t) => {
  const { buffer } = await startBuffered(t);
  await dial(t, buffer).ask({ type: "hello", version: 1, name: "a\u001b[2J\u009b\u202e" });
  const metrics = await buffer.call("GET", "/metrics");
  assert.ok(metrics.includes(String.raw`{reader="a\\u001b[2J\\u009b\\u202e"} 0`), metrics);
  assert.ok(metrics.includes(`sf_bsread_buffer_build_info{version="${VERSION}"} 1`));
  assert.deepEqual(
    [(await buffer.call("GET", "/status")).version, (await buffer.statistics()).version],
    [VERSION, VERSION],
  );
});

test("the buffer seeks, and sends no more than its credit", async (t) => {
  const { buffer, feed } = await startBuffered(t);
  await feed(ids(1, 500));
  const { socket, ask } = dial(t, buffer);
  assertIncludes(await ask({ type: "ping" }), { type: "refused", code: "unknown" });
  assertIncludes(await ask("{nonsense"), { type: "refused", code: "bad" });
  assertIncludes(await ask({ type: "hello", version: 2 }), { type: "refused", code: "version" });
  assert.deepEqual(await ask({ type: "hello", version: 1 }), { type: "welcome", version: 1, output_port: buffer.port });
  const { seq, end } = await ask({ type: "seek", from: { pulse_id: 400 }, credit: 1 });
  assert.equal(seq - end.boot, 397);
  assert.match((await socket.receive())[1].toString(), /"pulse_id":398/);
  assert.deepEqual(await ask({ type: "ping" }), { type: "pong" });
});

test("replay clients are limited, and a dead one's place comes free", async (t) => {
  const { buffer, address, feed } = await startBuffered(t);
  await feed(ids(1, 3));
  const answers = await Promise.all(ids(1, 257).map(() => dial(t, buffer).ask({ type: "hello", version: 1 })));
  assert.deepEqual(
    answers.filter(({ type }) => type !== "welcome").map(({ code }) => code),
    ["full"],
  );
  const { file } = await acquire(t, address, 1, 3);
  assertPulses(file, ids(1, 3));
  assert.equal(report(file, "/acquisition/streams/0").transport, "replay");
  await buffer.reaches(({ readers }) => readers.length === 0);
});

test("the writer uses PULL without replay, or where the replay port is another stream's", async (t) => {
  const { address, feed } = await startBuffered(t, ["--no_replay"]);
  const other = await startBuffered(t);
  await feed(ids(1, 9));
  await other.feed(ids(1, 9), bulky(1));
  const cases = [[address], [address, "--replay_port", other.buffer.port + 1000], [other.address, "--no_replay"]];
  for (const [stream, ...flags] of cases) {
    const { file } = await acquire(t, stream, 2, 8, flags);
    if (stream === address) assertPulses(file, ids(2, 8));
    assertIncludes(report(file, "/acquisition/streams/0"), { transport: "pull", rows: 7 });
  }
});

test("a writer that is started before its buffer still finds replay", async (t) => {
  const port = await freePort();
  const writer = await startWriter(t, `127.0.0.1:${port}`);
  await writer.range(1, 5);
  await (await startBuffered(t, [], { port })).feed(ids(1, 5));
  await writer.finished();
  assertPulses(writer.file, ids(1, 5));
  assert.equal(report(writer.file, "/acquisition/streams/0").transport, "replay");
});

test("start_now and stop_now go by arrival at the buffer, whatever the source's clock says", async (t) => {
  const { address, feed } = await startBuffered(t);
  const skewed = (id) => message(id, undefined, { time: Date.now() / 1000 + (id % 2 ? 3600 : -3600) });
  const writer = await startWriter(t, address);
  await feed(ids(1, 10), skewed);
  await writer.put("/start_now");
  await feed(ids(11, 20), skewed);
  await writer.put("/stop_now");
  await writer.finished();
  assertPulses(writer.file, ids(11, 20));
  assert.ok(report(writer.file).stop_timestamp > report(writer.file).start_timestamp);
});

test("over PULL they go by the main header's timestamp", async (t) => {
  const { address, feed } = await startBuffered(t, ["--no_replay"]);
  await feed(ids(1, 5), (id) => message(id, undefined, { time: Date.now() / 1000 - 60 }));
  const writer = await startWriter(t, address);
  await writer.put("/start_now");
  await feed(ids(6, 9));
  await writer.written(4);
  await writer.put("/stop_now");
  await writer.finished();
  assertPulses(writer.file, ids(6, 9));
});

test("after cut connections the writer resumes with no gap and no repeat", async (t) => {
  const { buffer, address, feed } = await startBuffered(t);
  const proxy = await startProxy(t, buffer.port + 1000);
  const writer = await startWriter(t, address, ["--replay_port", proxy.port]);
  await writer.put("/start_now");
  for (let first = 1; first < 250; first += 50) {
    await feed(ids(first, first + 49), bulky(200_000));
    proxy.cut();
  }
  proxy.blocked = true;
  proxy.cut();
  await writer.put("/stop_now");
  await feed(ids(251, 255), bulky(200_000));
  proxy.blocked = false;
  await writer.finished();
  assertBulky(writer.file, ids(1, 250));
  assert.equal(report(writer.file).complete, 1);
});

test("stop_now closes the file even if the buffer is gone", async (t) => {
  const { buffer, address, feed } = await startBuffered(t);
  const writer = await startWriter(t, address);
  await writer.put("/start_now");
  await feed(ids(1, 5));
  await writer.written(5);
  await buffer.kill();
  await writer.put("/stop_now");
  await writer.finished();
  assertPulses(writer.file, ids(1, 5), { complete: 0, reason: /did not answer/ });
});

test("after a restart of the buffer the writer goes on, and reports the gap", async (t) => {
  const { source, buffer, address, feed } = await startBuffered(t);
  const writer = await startWriter(t, address);
  await writer.range(1, 30);
  await feed(ids(1, 10));
  await writer.written(10);
  await buffer.kill();
  await startBuffer(t, source.address, [], { port: buffer.port });
  await source.sendIds(ids(21, 30));
  await writer.finished();
  assertPulses(writer.file, [...ids(1, 10), ...ids(21, 30)], {
    complete: 0,
    interruptions: 1,
    missing_pulses: 10,
    reason: /restarted/,
  });
  assert.match(writer.stderr, /"warn".*incomplete/);
});

test("a writer says what it has received, however little that is, so that the buffer can reuse the memory", async (t) => {
  const { buffer, address, feed } = await startBuffered(t);
  const proxy = await startProxy(t, buffer.port + 1000);
  let requests = "";
  proxy.onRequest = (bytes) => {
    requests += bytes.toString("latin1");
  };
  const received = () => Math.max(0, ...[...requests.matchAll(/"received":(\d+)/g)].map(([, seq]) => Number(seq)));
  const writer = await startWriter(t, address, ["--replay_port", proxy.port]);
  await writer.range(1, 5);
  await feed(ids(1, 3));
  await writer.written(3);
  requests = "";
  const afterThree = await until(received);
  await feed(ids(4, 5));
  await writer.finished();
  await until(() => requests.includes('"bye"'));
  assert.equal(received(), afterThree + 2);
});

test("a stalled writer that the ring overtakes is told how many messages it lost", async (t) => {
  const { buffer, address, feed } = await startBuffered(t, ["-b", 20]);
  const writer = await startWriter(t, address);
  await writer.range(1, 400);
  await feed([1], bulky(250_000));
  await writer.written(1);
  writer.child.kill("SIGSTOP");
  for (const last of [17, 33]) {
    await feed(ids(last - 15, last), bulky(250_000));
    await buffer.reaches(({ readers }) => readers[0].pulse_id === last);
  }
  await feed(ids(34, 400), bulky(250_000));
  writer.child.kill("SIGCONT");
  await writer.finished();
  // Its credit of 8 MiB was good for 33 messages, and the ring has the last 20.
  assertBulky(writer.file, [...ids(1, 33), ...ids(381, 400)]);
  assert.deepEqual(holesOf(writer.file), [[34, 380, "evicted"]]);
  assertIncludes(report(writer.file), { complete: 0, lost_messages: 347, reason: /messages lost/ });
});

test("a range that begins before the ring does is incomplete", async (t) => {
  const { address, feed } = await startBuffered(t, ["-b", 10]);
  await feed(ids(1, 50));
  assertPulses((await acquire(t, address, 35, 45)).file, ids(41, 45), { complete: 0, reason: /begins at pulse 41/ });
  assertPulses((await acquire(t, address, 5, 10)).file, [], { complete: 0, reason: /no pulse/ });
});

test("when the ids start again from a lower number, a range refers to the newest epoch", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(100, 200), (id) => message(id, [{ name: "A", value: Float64Array.of(-1) }]));
  await feed(ids(100, 104));
  assertPulses((await acquire(t, address, 101, 103)).file, ids(101, 103));
  await feed(ids(105, 180));
  assertPulses((await acquire(t, address, 150, 170)).file, ids(150, 170));
});

test("over PULL, a break that costs pulses makes the file incomplete", async (t) => {
  const first = await startSource(t);
  const writer = await startWriter(t, first.address);
  await writer.range(1, 20);
  await first.sendIds(ids(1, 5));
  await writer.written(5);
  const closed = new Promise((resolve) => first.socket.events.on("end", resolve));
  first.socket.close();
  await closed;
  await writer.logged(/connection to the source broke/);
  await (await startSource(t, { port: first.port })).sendIds(ids(11, 20));
  await writer.finished();
  assertPulses(writer.file, [...ids(1, 5), ...ids(11, 20)], { complete: 0, interruptions: 1 });
});

test("memory that the ring reuses is never that of a message still under way", async (t) => {
  const { buffer, address, feed } = await startBuffered(t, ["-b", 4]);
  const [fast, slow] = await Promise.all([startWriter(t, address), startWriter(t, address)]);
  for (const writer of [fast, slow]) await writer.range(1, 200);
  const client = startClient(t, address);
  await buffer.reaches(({ readers }) => readers.filter(({ lag_messages }) => lag_messages === 0).length === 3);
  for (const id of ids(1, 200)) {
    if (id % 50 === 10 || id % 50 === 40) slow.child.kill(id % 50 === 10 ? "SIGSTOP" : "SIGCONT");
    await feed([id], bulky(1_000_000));
    if (id < 200) await fast.written(id);
  }
  for (const writer of [fast, slow]) await writer.finished();
  assertBulky(fast.file, ids(1, 200));
  const lost = holesOf(slow.file).flatMap(([first, last]) => ids(first, last));
  assert.ok(lost.length > 0 && lost.length < 150);
  assertBulky(
    slow.file,
    ids(1, 200).filter((id) => !lost.includes(id)),
  );
  for (let id = 0; id < 200; ) {
    const [[header, , value]] = await client.take(1);
    id = JSON.parse(header).pulse_id;
    assert.ok(value.equals(Buffer.alloc(1_000_000, id)), `pulse ${id} differs`);
  }
});

test("a replay port that is out of reach for a moment is asked again", async (t) => {
  const { buffer, address, feed } = await startBuffered(t);
  const proxy = Object.assign(await startProxy(t, buffer.port + 1000), { blocked: true });
  await feed(ids(1, 5));
  const writer = await startWriter(t, address, ["--replay_port", proxy.port]);
  await until(() => proxy.turnedAway > 0);
  proxy.blocked = false;
  await writer.range(1, 5);
  await writer.finished();
  assertIncludes(report(writer.file, "/acquisition/streams/0"), { transport: "replay", complete: 1 });
});

test("a replay port that never answers is given up, with a warning", async (t) => {
  const source = await startSource(t);
  const mute = createServer().listen(source.port + 1000, "127.0.0.1");
  atEnd(t, () => mute.close());
  const [writer] = await Promise.all([acquire(t, source.address, 1, 50), source.sendIds(ids(1, 50))]);
  assertPulses(writer.file, ids(1, 50));
  assert.match(writer.stderr, /"warn".*read by PULL/);
});
