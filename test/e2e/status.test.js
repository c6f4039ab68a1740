import assert from "node:assert/strict";
import { test } from "node:test";
import { Validator } from "@seriousme/openapi-schema-validator";
import { assertIncludes } from "../support/files.js";
import { startWriter, until } from "../support/processes.js";
import { bytesOf, ids, message, startBuffered } from "../support/streams.js";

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
  assertIncludes(statistics.readers[0], {
    name: new RegExp(`:${writer.child.pid}$`),
    lag_messages: 0,
    file: writer.file,
    range: "from pulse 5",
  });

  const { channels } = await buffer.call("GET", "/channels");
  assertIncludes(channels[0], { name: "MUTE", silent: true, last_seen: null });
  assertIncludes(channels[1], { name: "A", type: "int16", shape: [2, 1] });
  assert.match(
    await buffer.call("GET", "/metrics"),
    /# TYPE sf_bsread_buffer_messages_total counter\nsf_bsread_buffer_messages_total 10\n/,
  );
  const { paths } = await buffer.call("GET", "/openapi.json");
  assert.deepEqual(Object.keys(paths), [
    "/",
    "/status",
    "/statistics",
    "/channels",
    "/value",
    "/holes",
    "/values",
    "/metrics",
    "/openapi.json",
  ]);
  assert.deepEqual(new Set(Object.values(paths).flatMap(Object.keys)), new Set(["get"]));
  const [{ properties }] = paths["/statistics"].get.responses[200].content["application/json"].schema.anyOf;
  assert.deepEqual(properties.statistics.required, Object.keys(statistics));
  assert.equal(
    (await fetch(`http://127.0.0.1:${buffer.restPort}/status`, { headers: { origin: "http://example.org" } })).status,
    403,
  );
});

test("both OpenAPI documents are valid, and list the guards' replies", async (t) => {
  const { buffer } = await startBuffered(t);
  for (const server of [buffer, await startWriter(t, buffer.address)]) {
    const document = await server.call("GET", "/openapi.json");
    const validator = new Validator();
    assert.deepEqual(await validator.validate(document), { valid: true });
    assert.doesNotMatch(JSON.stringify(validator.resolveRefs()), /\$ref/);
    for (const { responses } of Object.values(document.paths).flatMap(Object.values))
      assert.deepEqual(Object.keys(responses), ["200", "401", "403"]);
  }
});

const valueAt = (buffer, name) => buffer.call("GET", `/value?channel=${encodeURIComponent(name)}`);

test("a channel's value is exact where it is small, and keeps its peaks where it is not", async (t) => {
  const { buffer, feed } = await startBuffered(t, ["-b", 20]);
  const [long, image] = [new Float32Array(100_000).fill(1).fill(-7, 5001, 5002), new Uint16Array(1280 * 1024)];
  image[1280 * 11 + 7] = 4000;
  const build = (id) =>
    message(id, [
      { name: "A/B &c", value: id % 2 ? null : Float64Array.of(id / 2) },
      { name: "ONCE", type: "int16", encoding: "big", value: id === 1 ? Uint8Array.of(1, 2) : null },
      { name: "HUGE", type: "uint64", value: BigUint64Array.of(2n ** 63n + 1n) },
      { name: "SHAPELESS", value: Float64Array.of(1, Number.NaN, 3, 4) },
      { name: "TEXT", type: "string", value: Buffer.from("Müller", "latin1") },
      { name: "LONG", type: "float32", shape: [long.length], value: long },
      { name: "IMAGE", type: "uint16", shape: [1280, 1024], value: image },
      { name: "BROKEN", shape: [9], value: Float64Array.of(1) },
    ]);
  await feed(ids(1, 5), build);
  await until(
    async () => (await buffer.call("GET", "/channels?match=once")).channels[0].last_seen < Date.now() / 1000 - 1,
  );
  await feed([...ids(6, 24), ...ids(29, 32)], build);
  const channel = async (name) => (await valueAt(buffer, name)).channel;
  const even = [10, 12, 14, 16, 18, 20, 22, 24, 30, 32];
  const { series, ...latest } = await channel("A/B &c");
  assertIncludes(latest, { pulse_id: 32, value: 16 });
  assert.deepEqual(series, { pulse_ids: even, values: even.map((id) => id / 2) });
  assertIncludes(await channel("ONCE"), { pulse_id: 1, value: 258 });
  assertIncludes(await channel("HUGE"), { value: "9223372036854775809" });
  assertIncludes(await channel("SHAPELESS"), { shape: [4], reduced_by: 1, value: [1, "NaN", 3, 4] });
  assertIncludes(await channel("TEXT"), { value: "Müller" });
  const curve = await channel("LONG");
  assert.deepEqual([curve.value.length, curve.value.indexOf(-7) * curve.reduced_by], [4000, 5000]);
  const { value: rows, reduced_by } = await channel("IMAGE");
  assert.deepEqual([rows.length, rows[0].length, reduced_by, rows[2][1]], [256, 320, 4, 4000]);
  assertIncludes(await valueAt(buffer, "BROKEN"), { state: "error", status: /8 bytes where 72/ });
  assertIncludes(await valueAt(buffer, "NONE"), { state: "error", status: /no channel "NONE"/ });
  assertIncludes(await buffer.call("GET", "/value"), { state: "error", status: /name a channel/ });
  const listed = await buffer.call("GET", "/channels?match=e&values=3");
  assertIncludes(listed, { total: 8, matching: 6 });
  assert.deepEqual(
    listed.channels.map(({ value }) => value),
    [258, "9223372036854775809", [1, "NaN", 3]],
  );
});

test("a scalar's series spans the whole ring among 1,000 channels, and has each spike of one pulse", async (t) => {
  const { buffer, feed } = await startBuffered(t, ["-b", 3000]);
  const others = ids(1, 998).map((at) => ({ name: `OTHER:${at}`, value: null }));
  const odd = (id) => (id % 500 === 7 ? id : id % 500 === 8 ? -id : 1);
  const huge = (id) => 2n ** 63n + BigInt(odd(id));
  const own = (id) => [
    { name: "ODD[0]*", value: Float64Array.of(odd(id)) },
    { name: "HUGE", type: "uint64", value: BigUint64Array.of(huge(id)) },
  ];
  const [, header, ...frames] = message(0, [...own(0), ...others]);
  await feed(ids(1, 3100), (id) => {
    const [main, , ...values] = message(id, own(id));
    return [main, header, ...values, ...frames.slice(4)];
  });
  const spikes = ids(101, 3100).filter((id) => odd(id) !== 1);
  for (const [name, truth] of Object.entries({ "ODD[0]*": odd, HUGE: (id) => String(huge(id)) })) {
    const { pulse_ids, values } = (await valueAt(buffer, name)).channel.series;
    assert.ok(pulse_ids.length <= 1000);
    assert.deepEqual([pulse_ids[0], pulse_ids.at(-1)], [101, 3100]);
    assert.deepEqual(values, pulse_ids.map(truth));
    assert.deepEqual(
      pulse_ids.filter((id) => odd(id) !== 1),
      spikes,
    );
  }
  assert.equal((await buffer.call("GET", "/value?channel=HUGE&series=false")).channel.series, undefined);

  await feed(ids(5_000_001, 5_000_300));
  await feed(ids(1, 300));
  await until(async () => (await valueAt(buffer, "A")).channel.series.pulse_ids.join() === ids(1, 300).join());
});

test("one bright or dark element is kept, wherever it lies in a large image or a long waveform", async (t) => {
  const { buffer, feed } = await startBuffered(t);
  const image = new Uint16Array(2048 * 2048).fill(100);
  const marks = [
    [1002, 1002, 4000],
    [2047, 2047, 101],
    [3, 1500, 0],
    [1500, 3, 99],
  ];
  for (const [y, x, value] of marks) image[2048 * y + x] = value;
  const long = new Float32Array(3_000_000).fill(Number.NaN, 0, 5000).fill(9, 1_234_567, 1_234_568);
  await feed([1], (id) =>
    message(id, [
      { name: "IMAGE", type: "uint16", shape: [2048, 2048], value: image },
      { name: "LONG", type: "float32", shape: [long.length], value: long },
    ]),
  );
  const { value: rows, reduced_by: side, lowest, highest } = (await valueAt(buffer, "IMAGE")).channel;
  for (const [y, x, value] of marks) assert.equal(rows[Math.floor(y / side)][Math.floor(x / side)], value);
  assert.equal(rows.flat().filter((pixel) => pixel !== 100).length, marks.length);
  assert.deepEqual(
    [lowest, highest],
    [
      { value: 0, at: [3, 1500] },
      { value: 4000, at: [1002, 1002] },
    ],
  );
  const curve = (await valueAt(buffer, "LONG")).channel;
  assert.deepEqual([new Set(curve.value), curve.highest], [new Set(["NaN", 0, 9]), { value: 9, at: [1_234_567] }]);
});

test("a detector's value is its last real image, not the placeholder after it", async (t) => {
  const { buffer, feed } = await startBuffered(t);
  await feed(ids(1, 3), (pulse_id) => {
    const [shape, value] = pulse_id === 2 ? [[2, 3], Int32Array.of(1, 2, 3, 4, 5, 6)] : [[2, 2], new Int32Array(4)];
    return [JSON.stringify({ htype: "array-1.0", type: "int32", shape, pulse_id }), bytesOf(value)];
  });
  assertIncludes((await valueAt(buffer, "array")).channel, {
    pulse_id: 2,
    value: [
      [1, 2, 3],
      [4, 5, 6],
    ],
  });
});
