import assert from "node:assert/strict";
import { once } from "node:events";
import { get } from "node:http";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { parse } from "csv-parse/sync";
import { assertIncludes } from "../support/files.js";
import { atEnd, scratch, startBuffer, until } from "../support/processes.js";
import { BASE, capture, ids, message, startBuffered } from "../support/streams.js";
import { askBoth, column, values, valuesUrl } from "../support/values.js";

const TIME = 1_800_000_000;
const range = (first, last) => ({ start: BASE + first, stop: BASE + last });
const from = (first, last) => ids(BASE + first, BASE + last);
const number = (name, value) => ({ name, value: value === null ? null : Float64Array.of(value) });
const pulses = (channelsOf) => (id) => message(id, channelsOf(id - BASE), { time: TIME + (id - BASE) / 4 });

test("each kind of value is exact in rows, and no text is a formula", async (t) => {
  const { buffer, feed } = await startBuffered(t);
  const odd = [Number.NaN, Number.NEGATIVE_INFINITY, -0, 0.1 + 0.2];
  const texts = ["=1+1", 'a,"b"\nc', "x; @y", "\u009b ü"];
  await feed(
    from(0, 3),
    pulses((p) => [
      number("ODD", odd[p]),
      { name: "BIG", type: "uint64", value: BigUint64Array.of(2n ** 64n - 1n - BigInt(p)) },
      { name: "-TEXT", type: "string", value: texts[p] },
      { name: "FLAG", type: "bool", value: p === 2 ? null : Uint8Array.of(p % 2) },
      { name: "GRID", type: "int16", shape: [2, 2], value: Int16Array.of(p, 1, 2, -3) },
      p < 2 ? { name: "TURNS", type: "int32", value: Int32Array.of(7) } : number("TURNS", 7.5),
      { name: "NET", type: "int16", encoding: "big", value: Uint8Array.of(1, p) },
    ]),
  );
  const { answer: csv } = await askBoth(t, buffer, { channel: ["BIG", "*"], format: "csv", ...range(0, 3) });
  const at = (fraction) => `2027-01-15T08:00:00.${fraction}0000000Z`;
  assert.deepEqual(csv, [
    ["pulse_id", "time", "BIG", "ODD", "'-TEXT", "FLAG", "GRID", "TURNS", "NET"],
    [`${BASE}`, at("00"), "18446744073709551615", "NaN", "'=1+1", "0", "[[0,1],[2,-3]]", "7", "256"],
    [`${BASE + 1}`, at("25"), "18446744073709551614", "-Infinity", texts[1], "1", "[[1,1],[2,-3]]", "7", "257"],
    [`${BASE + 2}`, at("50"), "18446744073709551613", "-0.0", "x;' @y", "", "[[2,1],[2,-3]]", "7.5", "258"],
    [
      `${BASE + 3}`,
      at("75"),
      "18446744073709551612",
      "0.30000000000000004",
      texts[3],
      "1",
      "[[3,1],[2,-3]]",
      "7.5",
      "259",
    ],
  ]);
  const { answer, served } = await askBoth(t, buffer, { channel: "*", ...range(0, 3) });
  assert.deepEqual(column(answer, "ODD"), ["NaN", "-Infinity", -0, 0.1 + 0.2]);
  assert.equal(column(answer, "BIG")[0], "18446744073709551615");
  assert.deepEqual(column(answer, "-TEXT"), texts);
  assert.deepEqual(column(answer, "FLAG"), [0, 1, null, 1]);
  assert.doesNotMatch(served.text, /\u009b/);
});

test("compressed values are those that PSI's sender was given", async (t) => {
  const { buffer, source } = await startBuffered(t);
  const sent = capture("bitshuffle_lz4");
  for (const { frames } of sent) await source.send(frames);
  await buffer.received(sent.length);
  const { answer } = await askBoth(t, buffer, { channel: "*", start: sent[0].pulse_id, stop: sent.at(-1).pulse_id });
  const plain = (value) =>
    [value].flat(9).map((each) => (each === null || Number.isNaN(Number(each)) ? each : Number(each)));
  for (const name of Object.keys(sent[0].values))
    assert.deepEqual(
      column(answer, name).map(plain),
      sent.map((pulse) => plain(pulse.values[name])),
      name,
    );
});

test("bins keep each spike, from the history as from the ring", async (t) => {
  const { buffer, feed } = await startBuffered(t, ["-b", 50, "--history", scratch(t), "--history_bytes", "1G"]);
  await feed(
    from(0, 4999),
    pulses((p) => [
      number("X", { 777: 1e9, 778: Number.NaN, 4999: -5 }[p] ?? 1),
      { name: "N", type: "int64", value: BigInt64Array.of(2n ** 62n + BigInt(p)) },
      { name: "WAVE", type: "uint8", shape: [4], value: Uint8Array.of(0, 0, p === 1234 ? 200 : 0, 0) },
      { name: "TEXT", type: "string", value: p % 10 ? null : "a" },
    ]),
  );
  const { answer } = await askBoth(t, buffer, { channel: "*", bins: 10, ...range(0, 4999) });
  const except = (usual, others) => ids(0, 9).map((bin) => others[bin] ?? usual);
  assert.deepEqual(
    column(answer, "pulse_id"),
    ids(0, 9).map((bin) => BASE + 500 * bin),
  );
  assert.deepEqual(column(answer, "X:max"), except(1, { 1: 1e9 }));
  assert.deepEqual(column(answer, "X:min"), except(1, { 9: -5 }));
  assert.deepEqual(column(answer, "X:count"), except(500, { 1: 499 }));
  assert.deepEqual(column(answer, "X:mean"), except(1, { 1: (1e9 + 498) / 499, 9: 494 / 500 }));
  assert.equal(column(answer, "N:max")[0], String(2n ** 62n + 499n));
  assert.deepEqual(column(answer, "WAVE:max"), except(0, { 2: 200 }));
  assert.deepEqual([column(answer, "TEXT:max")[0], column(answer, "TEXT:count")[0]], [null, 50]);
  assertIncludes(answer, { complete: true, pulses: 5000, holes: [] });

  const more = JSON.parse(
    (await values(buffer, { channel: "*", bins: 10, measures: "nan,text", ...range(0, 4999) })).text,
  );
  assert.deepEqual(more.columns.slice(3, 5), ["X:nan", "X:text"]);
  assert.deepEqual(column(more, "X:nan"), except(0, { 1: 1 }));
  assert.deepEqual([column(more, "TEXT:text"), column(more, "WAVE:nan")], [except("a", {}), except(0, {})]);
});

test("a range from the oldest pulse lacks nothing before it, and has all its other faults", async (t) => {
  const { buffer, feed } = await startBuffered(t, ["-b", 100]);
  const ask = async (query) => JSON.parse((await values(buffer, { channel: "A", start: "oldest", ...query })).text);
  assertIncludes(await ask(), { pulses: 0, complete: false });
  await feed(from(0, 299));
  for (const query of [{}, { bins: 10 }, { stop: BASE + 299, bins: 10 }])
    assertIncludes(await ask(query), { pulses: 100, reason: "", holes: [] });
  assertIncludes(await ask({ stop: "2020-01-01T00:00Z" }), { pulses: 0, complete: false });
  assertIncludes(await ask({ stop: BASE + 10 }), { pulses: 0, complete: false });
  await feed(from(305, 320));
  assertIncludes(await ask(), { pulses: 100, reason: /^5 pulses missing[^;]*$/, other_reason: "" });
  await feed(from(0, 49));
  await until(async () => /^the pulse ids started again/.test((await ask()).other_reason));
});

test("get and /values find the same rows and holes among strays, latecomers, repeats and a restart", async (t) => {
  const flags = ["-b", 20, "--history", scratch(t), "--history_bytes", "1G"];
  const { buffer: first, source, feed } = await startBuffered(t, flags);
  const build = pulses((p) => [number("A", p), number("B", p >= 150 && p < 153 ? null : p)]);
  const before = [...from(0, 49), ...from(55, 80), BASE + 82, BASE + 81, BASE + 83, BASE + 83, ...from(84, 99)];
  await feed([...before, BASE + 900_000, ...from(100, 199)], build);
  await first.kill("SIGTERM");
  const buffer = await startBuffer(t, source.address, flags);
  await feed(from(210, 299), build, buffer);

  const { answer, got, served } = await askBoth(t, buffer, { channel: ["A", "B"], ...range(10, 250) });
  assert.deepEqual(column(answer, "pulse_id"), [...before.slice(10), ...from(100, 199), ...from(210, 250)]);
  assert.deepEqual(
    answer.holes.map((hole) => [hole.first_pulse_id - BASE, hole.count, hole.cause, hole.channels]),
    [
      [50, 5, "source", null],
      [200, 10, "restart", null],
      [150, 3, "channel", ["B"]],
    ],
  );
  const arrivalOf = (p) => column(answer, "arrival")[column(answer, "pulse_id").indexOf(BASE + p)];
  assert.ok(
    Math.abs(answer.holes[1].since - arrivalOf(199)) < 0.002 &&
      Math.abs(answer.holes[1].until - arrivalOf(210)) < 0.002,
  );
  assert.equal(got.code, 0);
  assert.match(got.stderr, new RegExp(`hole from ${BASE + 50} to ${BASE + 54}: 5 pulses missing.*INCOMPLETE: `, "s"));
  assert.equal(served.headers.get("x-complete"), "false");

  const strict = await values(buffer, { channel: "A", format: "csv", require_complete: "true", ...range(10, 250) });
  assert.equal(strict.status, 409);
  assert.match(JSON.parse(strict.text).status, /incomplete: 5 pulses missing/);
  assert.equal((await askBoth(t, buffer, { channel: "A", ...range(100, 199) })).answer.complete, true);
  const early = await askBoth(t, buffer, { channel: "A", bins: 4, ...range(-100, 99) });
  assert.deepEqual(column(early.answer, "A:count"), [0, 0, 50, 46]);
  assert.match(early.answer.reason, /^the answer begins at pulse/);
  const ahead = JSON.parse((await values(buffer, { channel: "A", ...range(290, 310) })).text);
  assertIncludes(ahead, { pulses: 10, complete: false, reason: /has not come that far/ });
});

test("a range by the time of day has bins of equal time, the empty ones too", async (t) => {
  const { buffer, feed } = await startBuffered(t);
  const between = async () => {
    await sleep(20);
    const time = new Date();
    await sleep(20);
    return time;
  };
  await feed(from(0, 99));
  const start = await between();
  await feed(from(100, 199));
  const stop = await between();
  await feed(from(200, 299));
  const question = { channel: "A", start: start.toISOString(), stop: stop.toISOString() };
  const { answer: rows } = await askBoth(t, buffer, question);
  assert.deepEqual(column(rows, "A"), from(100, 199));
  const { answer } = await askBoth(t, buffer, { ...question, bins: 200 });
  assertIncludes(answer, { complete: true, bins: { by: "arrival", from: start / 1000, to: stop / 1000 } });
  assert.equal(
    column(answer, "A:count").reduce((sum, count) => sum + count),
    100,
  );
  assert.deepEqual(answer.rows[0], [
    null,
    start.toISOString().replace("Z", "000000Z"),
    start / 1000,
    null,
    null,
    null,
    0,
  ]);
  const recent = JSON.parse((await values(buffer, { channels: "A", last: "1h" })).text);
  assertIncludes(recent, { pulses: 300, complete: false, reason: /does not reach back/ });
});

test("a detector's frames, values that cannot be decoded, and channels that come late", async (t) => {
  const { buffer, feed } = await startBuffered(t);
  await feed(from(0, 9), (id) => [
    JSON.stringify({ htype: "array-1.0", frame: id, type: "uint8", shape: [3] }),
    Buffer.of(1, id - BASE, 3),
  ]);
  const frames = await askBoth(t, buffer, { channel: "detector", ...range(4, 5) });
  assert.deepEqual(column(frames.answer, "detector"), [
    [1, 4, 3],
    [1, 5, 3],
  ]);

  const channelsOf = (p) => [
    { name: "A", value: p === 20 ? Uint8Array.of(1, 2, 3) : Float64Array.of(p) },
    ...(p >= 30 ? [number("SOON", p)] : []),
    ...(p >= 6500 ? [number("LATE", p)] : []),
  ];
  await feed(from(10, 6600), pulses(channelsOf));
  const { answer } = await askBoth(t, buffer, { channel: "*", ...range(10, 6600) });
  assert.deepEqual(answer.columns.slice(3), ["A", "SOON"]);
  assert.match(answer.reason, /1 value could not be decoded; 1 channel appeared too late for a column.*LATE/);
});

test("a bad question is refused with its cause, and with a status that a CSV reader notices", async (t) => {
  const { buffer, feed } = await startBuffered(t);
  await feed(
    from(0, 2),
    pulses((p) => [
      number("BPM:X", p),
      { name: "CAM", type: "uint8", shape: [400, 400], value: Buffer.alloc(160_000, p) },
    ]),
  );
  const good = { channel: "BPM:X", last: "1h" };
  for (const [query, status, cause] of [
    [{ ...good, bin: 10 }, 400, /no parameter "bin"/],
    [{ ...good, bins: 0 }, 400, /Bad bins/],
    [{ ...good, bins: [1, 2] }, 400, /only once/],
    [{ ...good, format: "xml" }, 400, /Bad format/],
    [{ ...good, start: BASE }, 400, /exclude each other/],
    [{ last: "1h" }, 400, /Name a channel/],
    [{ channel: "BPM:X" }, 400, /from when/],
    [{ channel: "BPM:X", start: "25:00" }, 400, /^Bad start "25:00": there is no such time of day\.$/],
    [{ channel: "BPM:X", ...range(2, 1) }, 400, /stop lies before/],
    [{ channel: "BPM:Y", last: "1h" }, 404, /No channel matches "BPM:Y"; the nearest names are BPM:X/],
    [{ channels: "./package.json", last: "1h" }, 404, /No channel matches "\.\/package\.json"/],
    [{ channel: "CAM", last: "1h" }, 413, /Ask for bins/],
    [{ channels: ids(0, 1000).join(), last: "1h" }, 413, /More than 1000 channels/],
    [{ channels: ids(0, 10).join(), last: "1h", bins: 100_000 }, 400, /100000 bins of 11 channels/],
  ]) {
    const refused = await values(buffer, { format: "csv", ...query });
    assert.equal(refused.status, status, refused.text);
    assertIncludes(JSON.parse(refused.text), { state: "error", status: cause });
  }
  const binned = await values(buffer, { channel: "CAM", bins: 1, format: "csv", ...range(0, 2) });
  assert.deepEqual(parse(binned.text)[1].slice(2), ["0", "2", "1", "3"]);
});

test("long answers wait for their readers, are limited in number, and are broken off if they fail", async (t) => {
  const { buffer, feed } = await startBuffered(t);
  const build = pulses((p) => [{ name: "TEXT", type: "string", value: `${p}`.padEnd(50_000, ".") }]);
  await feed([...from(0, 299), ...from(301, 599)], build);
  const question = { channel: "TEXT", format: "csv", ...range(0, 599) };
  const stalled = await Promise.all(
    ids(1, 16).map(async () => {
      const [response] = await once(get(valuesUrl(buffer, question), { agent: false }), "response");
      atEnd(t, () => response.destroy());
      return response;
    }),
  );
  assert.equal((await values(buffer, question)).status, 429);
  await feed(from(600, 609), build);

  for (const response of stalled.slice(1)) response.destroy();
  const lines = parse(Buffer.concat(await stalled[0].toArray())).slice(1);
  assert.deepEqual(
    lines.map(([id]) => Number(id)),
    [...from(0, 299), ...from(301, 599)],
  );
  await until(async () => (await values(buffer, { ...question, ...range(0, 1) })).status === 200);

  const failing = await fetch(valuesUrl(buffer, { ...question, require_complete: "true" }));
  assert.equal(failing.status, 200);
  await assert.rejects(failing.text(), /terminated/);
});
