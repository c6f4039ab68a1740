import assert from "node:assert/strict";
import { readdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { Push } from "zeromq";
import { WriterClient } from "../../dist/src/index.js";
import { assertIncludes, assertPulses, datasetsOf, report } from "../support/files.js";
import { atEnd, PARAMETERS, scratch, startExecutable, startWriter, tool, until } from "../support/processes.js";
import { BASE, ids, message, startBuffered, startSource } from "../support/streams.js";

const inMinutes = (minutes) => new Date(Date.now() + 60_000 * minutes).toISOString();
const waiting = (writer) => until(async () => (await writer.call("GET", "/status")).status === "waiting");

test("record warns of a start far ahead, and a signal ends the wait", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(BASE, BASE + 9));
  for (const [signal, flags, warning] of [
    ["SIGINT", ["--start", inMinutes(30)], /The start \(.*\) lies 30 min ahead/],
    ["SIGTERM", ["--start", inMinutes(30), "--duration", "1s"], /lies 30 min ahead/],
    ["SIGINT", ["--start", BASE + 9e8], new RegExp(`lies 104 days ahead .* is at pulse ${BASE + 9}`)],
  ]) {
    const file = join(scratch(t), "run.h5");
    const recording = startExecutable(t, "sf_bsread", ["record", address, file, ...flags]);
    await recording.logged(warning);
    assert.equal(await recording.kill(signal), 1, recording.stdout);
    assertPulses(file, [], { complete: 0, state: "closed" });
  }
});

test("the writer warns of a start or a stop far ahead, and not of one that is near", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(BASE, BASE + 9));
  const [far, near] = [await startWriter(t, address), await startWriter(t, address)];
  await far.put(`/start_pulse_id/${BASE + 9e8}`);
  await near.range(BASE + 100, BASE + 9e8);
  await far.logged(/The start \(pulse \d+\) lies 104 days ahead/);
  await near.logged(/The stop \(pulse \d+\) lies 104 days ahead/);
  assert.doesNotMatch(near.stderr, /The start/);
});

test("--duration counts from a start by pulse id, at 100 ids a second", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(BASE, BASE + 150));
  const file = join(scratch(t), "run.h5");
  await tool(t, "record", address, file, "--start", BASE + 5, "--duration", "1s");
  assertPulses(file, ids(BASE + 5, BASE + 104), { complete: 1, stop_pulse_id: BASE + 104 });
});

test("with --last, --duration counts from now", async (t) => {
  const { address } = await startBuffered(t);
  const file = join(scratch(t), "run.h5");
  await tool(t, "record", address, file, "--last", "1h", "--duration", "1s");
  const { start_timestamp, stop_timestamp } = report(file);
  assert.equal(Math.round(stop_timestamp - start_timestamp), 3601);
});

test("every start route takes an output_file, and no step moves another's file aside", async (t) => {
  const { address, feed } = await startBuffered(t);
  const before = new Date();
  await feed(ids(1, 25));
  const writer = await startWriter(t, address);
  const client = new WriterClient(`127.0.0.1:${writer.restPort}`);
  const [a, b, c, d] = ["a", "b", "c", "d"].map((name) => join(dirname(writer.file), `${name}.h5`));
  await client.stopAt(10);
  await client.startAt(1, a);
  await waiting(writer);
  await client.startAt(1, a);
  await client.startAt(21, b);
  await client.stopAt(30);
  await assert.rejects(client.startAt(30, c), /Already writing/);
  await client.startAt(31, c);
  await client.stopAt(35);
  await feed(ids(26, 40));
  await waiting(writer);
  await client.startAt(new Date(before - 1000), d);
  await client.stopAt(3);
  await waiting(writer);
  assertPulses(a, ids(1, 10));
  assertPulses(b, ids(21, 30));
  assertPulses(c, ids(31, 35));
  assertPulses(d, ids(1, 3), {});
  assert.deepEqual(readdirSync(dirname(a)), ["a.h5", "b.h5", "c.h5", "d.h5"]);
});

async function persistentWriter(t, last) {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, last));
  const writer = await startWriter(t, address);
  const file = (name) => join(dirname(writer.file), `${name}.h5`);
  const start = (path, name) => writer.put(path, { output_file: file(name) });
  return { writer, feed, file, start, names: () => readdirSync(dirname(writer.file)) };
}

test("calls that are repeated after their file is finished change nothing", async (t) => {
  const { writer, file, start, names } = await persistentWriter(t, 40);
  await start("/start_pulse_id/11", "a");
  await writer.put("/stop_pulse_id/20");
  await waiting(writer);
  await start("/start_pulse_id/11", "a");
  await writer.put("/stop_pulse_id/20");
  assert.equal((await writer.call("GET", "/status")).status, "waiting");
  assertIncludes(await writer.statistics(), { start_pulse_id: 11, stop_pulse_id: 20, messages_written: 10 });
  await start("/start_pulse_id/21", "b");
  await writer.put("/stop_pulse_id/30");
  await waiting(writer);
  assertPulses(file("a"), ids(11, 20));
  assertPulses(file("b"), ids(21, 30));
  assert.deepEqual(names(), ["a.h5", "b.h5"]);
});

test("the last file's stop serves again for another file, and a new stop makes a new range of the same start", async (t) => {
  const { writer, file, start, names } = await persistentWriter(t, 40);
  for (const [name, first, last] of [
    ["a", 11, 20],
    ["b", 11, 20],
    ["c", 20, 20],
    ["c", 20, 25],
  ]) {
    await writer.put(`/stop_pulse_id/${last}`);
    await start(`/start_pulse_id/${first}`, name);
    await waiting(writer);
    assertPulses(file(name), ids(first, last));
  }
  assert.equal(names().length, 4);
});

test("the next file may start at the time at which the last one stops, while that is still ahead", async (t) => {
  const { writer, file, start } = await persistentWriter(t, 1);
  const [first, joint] = [inMinutes(0.2), inMinutes(0.5)];
  await start(`/start_time/${first}`, "a");
  await writer.put(`/stop_time/${joint}`);
  const early = await writer.call("PUT", `/start_time/${inMinutes(0.3)}`, { output_file: file("b") });
  assertIncludes(early, { state: "error", status: /Already writing/ });
  await start(`/start_time/${joint}`, "b");
  const expected = { output_file: file("b"), start_timestamp: Date.parse(joint) / 1000, stop_timestamp: null };
  assertIncludes(await writer.statistics(), expected);
});

test("parameters keep all their digits, a later post adds to them, and a refused one changes nothing", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed([1]);
  const template = join(scratch(t), "nexus.yaml");
  const fields = "at: {parameter: general/ns, type: int}, list: {parameter: x/list, type: int}";
  writeFileSync(template, `entry: {class: NXentry, ${fields}}`);
  const writer = await startWriter(t, address, ["--nexus", template]);
  const post = async (body) =>
    (await fetch(`http://127.0.0.1:${writer.restPort}/parameters`, { method: "POST", body })).text();
  assert.match(await post('{"general/early": 1}'), /Missing mandatory/);
  await new WriterClient(`127.0.0.1:${writer.restPort}`).setParameters({
    ...PARAMETERS,
    "general/big": 2n ** 64n + 1n,
  });
  const added = '{"general/ns": 1772361000123456789, "general/deep": {"a": [0.10000000000000000001, 1e999]}}';
  assert.match(await post(added), /"general\/user":"p10000".*"general\/ns":1772361000123456789/);
  await post('{"general/user": "first", "general/user": "Zoë", "x/list": [1, 9223372036854775807]}');
  await post(JSON.stringify({ bulk: "x".repeat(600_000) }));
  const many = Object.fromEntries(ids(1, 1000).map((id) => [`general/${id}`, id]));
  for (const [body, cause] of [
    [`{"general/user": "no", "x/list": ${"[".repeat(6000)}${"]".repeat(6000)}}`, /nested more than 100 deep/],
    [JSON.stringify({ "general/user": "no", ...many }), /more than 1000 parameters/],
    [JSON.stringify({ "general/user": "no", more: "x".repeat(600_000) }), /more than 1048576 characters/],
    ["[]", /must be a JSON object/],
  ])
    assertIncludes(JSON.parse(await post(body)), { state: "error", status: cause });
  await post("{}");
  await writer.range(1, 1);
  await writer.finished();
  const stored = datasetsOf(writer.file);
  const general = Object.entries(stored).filter(([path]) => path.startsWith("general"));
  assert.deepEqual(Object.fromEntries(general.map(([path, { value }]) => [path, value])), {
    ...PARAMETERS,
    "general/user": "Zoë",
    "general/big": "18446744073709551617",
    "general/ns": "1772361000123456789",
    "general/deep": '{"a":[0.10000000000000000001,1e999]}',
  });
  assert.equal(stored["entry/at"].value, 1772361000123456789n);
  assert.deepEqual(stored["entry/list"].value, BigInt64Array.of(1n, 9223372036854775807n));
});

test("reading by PULL gets a warning, unless it was asked for", async (t) => {
  const record = async (address, send, ...flags) => {
    const recording = tool(t, "record", address, "/dev/null", "--start", 1, "--stop", 1, ...flags);
    await send(message(1));
    return (await recording).stderr;
  };
  const warning = /read by PULL, which takes messages away from any other reader/;
  const [unasked, asked] = [await startSource(t), await startSource(t)];
  assert.match(await record(unasked.address, unasked.send), warning);
  assert.doesNotMatch(await record(asked.address, asked.send, "--no_replay"), warning);
  const local = new Push({ linger: 0 });
  atEnd(t, () => local.close());
  await local.bind(`ipc://${scratch(t)}/stream`);
  assert.match(await record(local.lastEndpoint, (frames) => local.send(frames)), warning);
  const { address, source } = await startBuffered(t);
  assert.doesNotMatch(await record(address, source.send), warning);
});
