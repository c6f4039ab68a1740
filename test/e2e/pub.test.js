import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "node:net";
import { test } from "node:test";
import { Subscriber } from "zeromq";
import { GREETING_REST, GREETING_START, readyCommand } from "../../dist/src/transport/zmtp/wire.js";
import { assertIncludes, assertPulses } from "../support/files.js";
import { acquire, atEnd, freePort, runExecutable, startBuffer } from "../support/processes.js";
import { bulky, ids, message, startBuffered } from "../support/streams.js";

async function withPubPort(t, flags = []) {
  const port = await freePort();
  const started = await startBuffered(t, ["--pub_port", port, ...flags]);
  const subscribed = (count) => started.buffer.reaches(({ pub_subscribers }) => pub_subscribers === count);
  const subscribe = () => {
    const socket = new Subscriber({ linger: 0, receiveTimeout: 60_000 });
    socket.subscribe();
    socket.connect(`tcp://127.0.0.1:${port}`);
    atEnd(t, () => socket.close());
    return socket;
  };
  const dial = (...bytes) => {
    const socket = connect(port, "127.0.0.1").on("error", () => {});
    socket.write(Buffer.concat(bytes));
    atEnd(t, () => socket.destroy());
    return socket;
  };
  const megabytes = async () =>
    /resident_memory_bytes (\d+)/.exec(await started.buffer.call("GET", "/metrics"))[1] / 1e6;
  return { ...started, port, subscribed, subscribe, dial, megabytes };
}

test("each subscriber gets every live message as it was sent, and so does a second buffer", async (t) => {
  const { port, feed, source, subscribe, subscribed, dial } = await withPubPort(t);
  await feed(ids(1, 5));
  await once(dial(Buffer.from("GET / HTTP/1.1\r\n\r\n")).resume(), "close");
  const viewers = [subscribe(), subscribe()];
  const second = await startBuffer(t, `127.0.0.1:${port}`, ["--mode", "sub"]);
  await subscribed(3);
  const sent = [0, 255, 256, 16_383, 16_384, 3_000_000].map((bytes, at) =>
    message(6 + at, [
      { name: "A", value: Float64Array.of(6 + at) },
      { name: "B", type: "uint8", value: Buffer.alloc(bytes, at) },
    ]),
  );
  for (const frames of sent) await source.send(frames);
  for (const viewer of viewers) for (const frames of sent) assert.deepEqual(await viewer.receive(), frames);
  assertPulses((await acquire(t, second.address, 6, 11)).file, ids(6, 11), {});
});

test("subscribers that read nothing hold up nobody, and nothing is queued for them", async (t) => {
  const { source, subscribe, subscribed, dial, megabytes } = await withPubPort(t, ["-b", 4]);
  const stalled = ids(1, 20).map(() => dial(GREETING_START, GREETING_REST, readyCommand("SUB")));
  const viewer = subscribe();
  await subscribed(21);
  const before = await megabytes();
  for (const id of ids(1, 200)) {
    const frames = bulky(2 ** 20)(id);
    await source.send(frames);
    assert.ok((await viewer.receive())[2].equals(frames[2]));
  }
  assert.ok((await megabytes()) < before + 60);

  for (const socket of stalled) socket.destroy();
  await subscribed(1);
});

test("subscribers that stall at different messages hold little memory together, and a viewer misses nothing", async (t) => {
  const { source, subscribe, subscribed, dial, megabytes } = await withPubPort(t, ["-b", 2]);
  const viewer = subscribe();
  await subscribed(1);
  const pass = async (id) => {
    const frames = bulky(2 ** 22)(id);
    await source.send(frames);
    assert.ok((await viewer.receive())[2].equals(frames[2]));
  };
  for (const id of ids(1, 5)) await pass(id);
  const before = await megabytes();
  for (const id of ids(6, 55)) {
    await once(dial(GREETING_START, GREETING_REST, readyCommand("SUB")), "readable");
    await pass(id);
  }
  const grown = (await megabytes()) - before;
  assert.ok(grown < 70, `${grown} MB`);
});

test("a subscriber that reads again goes on with live messages, and the skipped ones are counted", async (t) => {
  const { buffer, feed, subscribed, dial } = await withPubPort(t, ["-b", 2]);
  const slow = dial(GREETING_START, GREETING_REST, readyCommand("SUB"));
  await subscribed(1);
  await feed(ids(1, 30), bulky(2 ** 20));
  let text = "";
  for await (const bytes of slow) {
    text = text.slice(-20) + bytes.toString("latin1");
    if (text.includes('"pulse_id":30,')) break;
  }
  assert.ok((await buffer.statistics()).pub_skipped_messages > 0);
});

test("a PUB port that is taken is refused in words", async (t) => {
  const { port, source } = await withPubPort(t);
  const args = [source.address, "-o", await freePort(), "--bind", "127.0.0.1", "--pub_port", port];
  assertIncludes(await runExecutable(t, "sf_bsread_buffer", args), {
    code: 1,
    stderr: /PUB port \d+: it is already in use/,
  });
});
