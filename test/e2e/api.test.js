import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import * as api from "sf-bsread";
import { assertPulses } from "../support/files.js";
import { atEnd, freePort, PARAMETERS, scratch, startExecutable } from "../support/processes.js";
import { ids, message, startBuffered, startSource } from "../support/streams.js";

test("the package exports what is documented, and no more", () => {
  assert.deepEqual(Object.keys(api), ["WriterClient", "createSender", "readStream"]);
});

test("what a sender sends, a reader reads", async (t) => {
  const port = await freePort();
  const sender = await api.createSender({ port, host: "127.0.0.1", compression: "bitshuffle_lz4" });
  atEnd(t, () => sender.close());
  const timestamp = { sec: 5, ns: 6 };
  const channels = [
    { name: "IMAGE", type: "uint16", shape: [2, 3], value: Uint16Array.of(1, 2, 3, 4, 5, 6), timestamp },
    { name: "TEXT", type: "string", shape: [1], value: "é", timestamp },
  ];
  await assert.rejects(sender.send({ pulseId: 1, channels: [{ ...channels[0], shape: [7] }] }), /do not fill/);
  const sent = Promise.all([1, 2].map((pulseId) => sender.send({ pulseId, timestamp, channels })));
  const received = [];
  for await (const pulse of api.readStream(`127.0.0.1:${port}`)) if (received.push(pulse) === 2) break;
  await sent;
  assert.deepEqual(
    received,
    [1, 2].map((pulseId) => ({ pulseId, timestamp, channels })),
  );
});

test("a reader tells of what it skips, and ends on its signal", async (t) => {
  const source = await startSource(t);
  const sent = source.send("junk").then(() => source.send(message(1, [{ name: "A", value: Buffer.alloc(3) }])));
  const abort = new AbortController();
  const seen = [];
  for await (const { channels } of api.readStream(source.address, {
    signal: abort.signal,
    onMalformed: (cause) => seen.push(cause),
  })) {
    seen.push(channels[0].error);
    setImmediate(() => abort.abort());
  }
  await sent;
  assert.deepEqual(seen, ["the main header is not JSON", "3 bytes where 8 were expected"]);
});

test("a client drives a writer that has only just been spawned", async (t) => {
  const { address, feed } = await startBuffered(t);
  const [file, port] = [join(scratch(t), "run.h5"), await freePort()];
  await feed(ids(1, 9));
  const writer = startExecutable(t, "sf_bsread_writer", [address, file, -1, port]);
  const client = new api.WriterClient(`127.0.0.1:${port}`, { timeoutMs: 60_000 });
  await client.setParameters(PARAMETERS);
  await client.startAt(3);
  await assert.rejects(client.stopAt(2), /lies before the start/);
  assert.deepEqual([await client.status(), (await client.statistics()).start_pulse_id], ["writing", 3]);
  await client.stopAt(7);
  assert.equal(await writer.exit(), 0);
  assertPulses(file, ids(3, 7));
});
