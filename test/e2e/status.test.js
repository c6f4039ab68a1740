import assert from "node:assert/strict";
import { test } from "node:test";
import { assertIncludes } from "../support/files.js";
import { startWriter } from "../support/processes.js";
import { ids, message, startBuffered } from "../support/streams.js";

test("the buffer's routes show the ring, its readers and its channels, and take no orders", async (t) => {
  const { buffer, source, address, feed } = await startBuffered(t, ["-b", 8]);
  await source.send("junk");
  await feed([...ids(1, 9), 12], (id) =>
    message(id, [
      { name: "A", type: "int16", shape: [1, 2], value: Int16Array.of(1, 2) },
      { name: "MUTE", value: null },
    ]),
  );
  const writer = await startWriter(t, address);
  await writer.put("/start_pulse_id/5");
  const statistics = await buffer.reaches(({ readers }) => readers[0]?.pulse_id === 12);
  assertIncludes(statistics, {
    oldest_pulse_id: 3,
    newest_pulse_id: 12,
    messages_held: 8,
    gaps: 1,
    missing_pulses: 2,
    bad_messages: 1,
    history: null,
  });
  assertIncludes(statistics.readers[0], { name: new RegExp(`:${writer.child.pid}$`), lag_messages: 0 });

  const { channels } = await buffer.call("GET", "/channels");
  assertIncludes(channels[0], { name: "MUTE", silent: true, last_seen: null });
  assertIncludes(channels[1], { name: "A", type: "int16", shape: [2, 1] });
  assert.match(
    await buffer.call("GET", "/metrics"),
    /# TYPE sf_bsread_buffer_messages_total counter\nsf_bsread_buffer_messages_total 10\n/,
  );
  const { paths } = await buffer.call("GET", "/openapi.json");
  assert.deepEqual(Object.keys(paths), ["/", "/status", "/statistics", "/channels", "/metrics", "/openapi.json"]);
  assert.deepEqual(new Set(Object.values(paths).flatMap(Object.keys)), new Set(["get"]));
  const [{ properties }] = paths["/statistics"].get.responses[200].content["application/json"].schema.anyOf;
  assert.deepEqual(properties.statistics.required, Object.keys(statistics));
  assert.equal(
    (await fetch(`http://127.0.0.1:${buffer.restPort}/status`, { headers: { origin: "http://example.org" } })).status,
    403,
  );
});
