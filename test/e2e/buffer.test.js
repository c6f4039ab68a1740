import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:net";
import { test } from "node:test";
import { assertIncludes, assertPulses } from "../support/files.js";
import { acquire, atEnd, freePort, runExecutable, startBuffer, until } from "../support/processes.js";
import { BASE, bulky, ids, message, startBuffered, startClient, startSource } from "../support/streams.js";

test("each lone PUSH client gets the ring from its oldest message, then the live stream", async (t) => {
  const { address, feed } = await startBuffered(t, ["-b", 10]);
  await feed(ids(1, 30));
  for (let newest = 30; newest < 60; newest += 3) {
    const client = startClient(t, address);
    assert.deepEqual(await client.takeIds(10), ids(newest - 9, newest));
    await feed(ids(newest + 1, newest + 3));
    assert.deepEqual(await client.takeIds(2), [newest + 1, newest + 2]);
    const gone = new Promise((resolve) => client.socket.events.on("end", resolve));
    client.socket.close();
    await gone;
  }
});

test("the ring is bounded in bytes", async (t) => {
  const { buffer, feed } = await startBuffered(t, ["--buffer_bytes=1M"]);
  await feed(ids(1, 30), bulky(100_000));
  assertIncludes(await buffer.statistics(), {
    messages_held: 10,
    oldest_pulse_id: 21,
    newest_pulse_id: 30,
    buffer_bytes: 2 ** 20,
  });
});

test("a PUSH client that stalls does not hold up the input, and its loss is counted", async (t) => {
  const { buffer, address, feed } = await startBuffered(t, ["-b", 5]);
  const client = startClient(t, address);
  await feed([0]);
  await client.take(1);
  await feed(ids(1, 2000), bulky(100_000));
  let received = 0;
  for (let id = 0; id < 2000; received++) [id] = await client.takeIds(1);
  assert.ok(received < 2000);
  assert.equal((await buffer.statistics()).push_lost_messages, 2000 - received);
});

test("the buffer starts before its source, and survives its restart", async (t) => {
  const port = await freePort();
  const buffer = await startBuffer(t, `127.0.0.1:${port}`);
  assert.equal((await buffer.call("GET", "/status")).status, "disconnected");
  for (const first of [1, 6]) {
    const source = await startSource(t, { port });
    await source.sendIds(ids(first, first + 4));
    await buffer.received(first + 4);
    source.socket.close();
    await until(async () => (await buffer.call("GET", "/status")).status === "disconnected");
  }
  assert.deepEqual(await startClient(t, buffer.address).takeIds(10), ids(1, 10));
  assert.equal(await buffer.kill("SIGTERM"), 0);
});

test("--mode sub reads a PUB source, and the wrong mode is named", async (t) => {
  const source = await startSource(t, { pub: true });
  await (await startBuffer(t, source.address)).logged(/not as a source for --mode pull/);
  const buffer = await startBuffer(t, source.address, ["--mode", "sub"]);
  await until(async () => {
    await source.sendIds([7]);
    return (await buffer.statistics()).newest_pulse_id === 7;
  });
});

test("--restamp puts the arrival time in the main header, and changes nothing else", async (t) => {
  const { address, feed } = await startBuffered(t, ["--restamp"]);
  const sent = message(BASE, undefined, { time: 1000, extra: "kept" });
  const before = Math.floor(Date.now() / 1000);
  await feed([BASE], () => sent);
  const [[header, ...rest]] = await startClient(t, address).take(1);
  const { global_timestamp, ...others } = JSON.parse(header);
  assert.ok(global_timestamp.sec >= before - 1 && global_timestamp.sec <= Date.now() / 1000 + 1);
  assert.deepEqual({ ...others, global_timestamp: { sec: 1000, ns: 0 } }, JSON.parse(sent[0]));
  assert.deepEqual(rest, sent.slice(1));
});

test("--analyzer sums up a thousand silent channels and the stream's faults in one line", async (t) => {
  const { buffer, source } = await startBuffered(t, ["--analyzer"]);
  const channels = (id) => ids(1, id > 100 ? 1001 : 1000).map((index) => ({ name: `C${index}`, value: null }));
  await source.sendIds([10, 20, 30, 60, 60, 50, 60, 70, 80, 90, 100, 110], (id) =>
    message(id, channels(id), { time: Date.now() / 1000 - 100 }),
  );
  await buffer.received(12);
  await buffer.kill("SIGTERM");
  const lines = buffer.stderr.split("\n").filter((line) => line.includes("Analyzer"));
  assert.ok(lines.length <= 2 && lines.join("").length < 2000);
  for (const finding of [
    /1001 channels without data \(\\"C1\\"/,
    /1 gap against a step of 10, 1 pulse missing/,
    /1 repeated/,
    /1 backward/,
    /1 data header change/,
    /clock is 10\d\.\d s behind/,
  ]) {
    assert.match(lines.join(), finding);
  }
});

test("a taken default replay port is warned of; one that was asked for is refused", async (t) => {
  const port = await freePort();
  const squatter = createServer().listen(port + 1000, "127.0.0.1");
  await once(squatter, "listening");
  atEnd(t, () => squatter.close());
  const { buffer, address, source, feed } = await startBuffered(t, [], { port });
  assert.match(buffer.stderr, /"warn".*Going on without replay.*already in use/);
  await feed(ids(1, 9));
  assertPulses((await acquire(t, address, 3, 9)).file, ids(3, 9));

  for (const flags of [
    ["-o", await freePort(), "--replay_port", port + 1000],
    ["-o", port, "--no_replay"],
  ]) {
    const refused = await runExecutable(t, "sf_bsread_buffer", [source.address, "--bind", "127.0.0.1", ...flags]);
    assert.equal(refused.code, 1);
    assert.match(refused.stderr, /^sf_bsread_buffer: cannot bind the \w+ port \d+: it is already in use\n$/);
  }
});

test("an unknown interface is named", async (t) => {
  const args = [`127.0.0.1:${await freePort()}`, "-o", await freePort(), "--bind", "nope0"];
  assertIncludes(await runExecutable(t, "sf_bsread_buffer", args), {
    code: 1,
    stderr: /no interface or address nope0\n$/,
  });
});
