// What the broker adds to PSI's routes, and that no request which it has answered is lost in silence.
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { test } from "node:test";
import { Validator } from "@seriousme/openapi-schema-validator";
import { jsonIn, makeRoot, send, startBroker } from "../support/broker.js";
import { faultyDisk } from "../support/disk.js";
import { assertIncludes, assertPulses, pulsesOf, read } from "../support/files.js";
import { limitFileSize, scratch, tool, until } from "../support/processes.js";
import { bulky, ids, message, startBuffered } from "../support/streams.js";

const draftOf = (path) => join(dirname(path), `.${basename(path)}.writing`);
const logOf = (path) => readFileSync(path.replace("/data/", "/logs/").replace(/h5$/, "log"), "utf8");

/** Sends one pulse after the other until the promise settles. Resolves to its value and the next id. */
async function feedUntil(feed, from, promise) {
  let settled = false;
  const result = promise.finally(() => {
    settled = true;
  });
  let id = from;
  while (!settled) await feed([id++]);
  return [await result, id];
}

test("requests wait for their stop and their turn, and a file has no name until it is closed", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 100));
  const broker = await startBroker(t, address, ["--parallel", 2, "--queue_length", 1]);
  const ahead = [await broker.retrieve(50, 150), await broker.retrieve(120, 200)];
  const behind = await broker.retrieve(1, 155);
  const more = { start_pulseid: 1, stop_pulseid: 2, channels_list: ["A"] };
  assert.match((await broker.call("POST", "/retrieve_from_buffers", more)).message, /queue is full/);
  await until(() => existsSync(draftOf(ahead[0].files[0])));
  assert.ok(!existsSync(ahead[0].files[0]));
  assertIncludes(await broker.verdict(ahead[0], { wait: "10ms" }), { state: "writing", complete: null });
  assertIncludes(await broker.verdict(behind, { wait: 0 }), { state: "queued" });
  await feed(ids(101, 160));
  assertIncludes(await broker.verdict(behind), { complete: true });
  assertPulses(ahead[0].files[0], ids(50, 150));
  await feed(ids(161, 210));
  await broker.verdict(ahead[1]);
  assertPulses(ahead[1].files[0], ids(120, 200));

  const together = await Promise.all(ids(1, 3).map(() => broker.retrieve(1, 2, { run_number: 1 })));
  assert.deepEqual(together.map((reply) => reply.acquisition_number).sort(), ["2", "3", "4"]);
  await Promise.all(together.map((reply) => broker.verdict(reply)));
  assert.match((await send(broker.port, "GET", "/metrics")).reply, /broker_requests_total\{verdict="complete"\} 6/);
  const document = JSON.parse((await send(broker.port, "GET", "/openapi.json")).reply);
  assert.deepEqual(await new Validator().validate(document), { valid: true });
});

test("requests that wait for their stop hold up no range that has passed", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 100));
  const broker = await startBroker(t, address, ["--parallel", 2]);
  const ahead = [];
  for (const stop of [500, 500, 500, 400]) ahead.push(await broker.retrieve(50, stop));
  for (const past of await Promise.all([broker.record(1, 10), broker.record(11, 20)]))
    assertIncludes(past, { complete: true });
  const states = await Promise.all(ahead.map(async (reply) => (await broker.verdict(reply, { wait: 0 })).state));
  assert.deepEqual(states, ["writing", "writing", "queued", "writing"]);
});

test("a camera that is silent holds up no scalars", async (t) => {
  const [scalars, camera] = await Promise.all([startBuffered(t), startBuffered(t)]);
  await scalars.feed(ids(1, 100));
  await camera.feed(ids(1, 20), (id) => message(id, [{ name: "CAM:FPICTURE", value: Float64Array.of(id) }]));
  const broker = await startBroker(t, `${scalars.address},${camera.address}`, ["--parallel", 1]);
  const waiting = await broker.retrieve(1, 50, { channels_list: [], camera_list: ["CAM:FPICTURE"] });
  assertIncludes(await broker.record(1, 10), { complete: true });
  assertIncludes(await broker.verdict(waiting, { wait: 0 }), { state: "writing" });
});

test("it takes the next pulses, and repeats a bad step in its place", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed([...ids(1, 149), ...ids(160, 300)]);
  const broker = await startBroker(t, address);
  const step = (value) => ({ run_number: 1, scan_info: { name: ["x"], scan_values: [value] } });
  await broker.ok("POST", "/advance_run_number");
  const steps = [await broker.record(1, 99, step(1)), await broker.record(140, 169, step(2))];
  assert.deepEqual(
    steps.map(({ complete }) => complete),
    [true, false],
  );
  assert.match(steps[1].reason, /10 pulses missing \(150 to 159\)/);

  const take = async (from, path, body) => {
    const asking = broker.ok("POST", path, body).then(async (reply) => ({ reply, ...(await broker.verdict(reply)) }));
    const [verdict, next] = await feedUntil(feed, from, asking);
    assert.ok(verdict.complete && verdict.reply.start_pulseid > from, JSON.stringify(verdict));
    return { ...verdict, next, range: [verdict.reply.start_pulseid, verdict.reply.stop_pulseid] };
  };
  const third = await take(301, "/acquire", { ...step(3), channels_list: ["A"], n_pulses: 3, rate_multiplicator: 10 });
  assert.deepEqual([third.range[0] % 10, third.range[1] - third.range[0]], [0, 20]);
  const again = await take(third.next, "/repeat_step", { run_number: "1", acquisition_number: "2" });
  assertPulses(again.files[0].path, ids(again.range[0], again.range[0] + 29));
  const byIds = { run_number: 1, acquisition_number: 1, start_pulseid: 5, stop_pulseid: 9 };
  const last = await broker.verdict(await broker.ok("POST", "/repeat_step", byIds));
  const scan = jsonIn(broker.raw, "run0001/meta/scan.json");
  assert.deepEqual(
    scan.scan_files,
    [last, again, third].map(({ files }) => [files[0].path]),
  );
  assert.deepEqual(scan.pulseIds, [[5, 9], again.range, third.range]);
  assert.deepEqual(scan.scan_values, [[1], [2], [3]]);
  assert.ok(existsSync(steps[1].files[0].path));
  assert.match(
    (await broker.call("POST", "/repeat_step", { ...byIds, acquisition_number: 9 })).message,
    /no acquisition 9/,
  );

  await broker.kill();
  const { port } = await startBroker(t, address, [], { root: broker.root });
  const { runs } = await (await fetch(`http://127.0.0.1:${port}/runs?limit=1`)).json();
  assert.deepEqual(
    runs[0].steps.map(({ complete, replaced, repeats }) => [complete, replaced, repeats]),
    [
      [true, true, null],
      [false, true, null],
      [true, false, null],
      [true, false, 2],
      [true, false, 1],
    ],
  );
});

test("requests outlive kills at any moment, and no number is issued twice", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 300));
  const flags = ["--parallel", 2];
  let broker = await startBroker(t, address, flags);
  const { root, raw } = broker;
  await broker.ok("POST", "/advance_run_number");
  const answered = [[await broker.retrieve(290, 320, { run_number: 1 }), 290]];
  for (const round of ids(0, 3)) {
    const asking = ids(1, 5).map(async (at) => {
      const first = 50 * round + at;
      answered.push([await broker.retrieve(first, first + 30, { run_number: 1 }), first]);
    });
    await Promise.allSettled([asking[round].then(() => broker.kill()), ...asking]);
    broker = await startBroker(t, address, flags, { root });
  }
  await feed(ids(301, 330));
  await until(async () => (await broker.ok("GET", "/runs")).runs[0].steps.every(({ complete }) => complete));
  const scan = jsonIn(raw, "run0001/meta/scan.json");
  for (const [reply, first] of answered) {
    assertPulses(reply.files[0], ids(first, first + 30));
    assert.deepEqual(scan.scan_files[(await broker.verdict(reply)).scan_step], reply.files);
  }
  for (const key of ["acquisition_number", "unique_acquisition_number"])
    assert.equal(new Set(answered.map(([reply]) => reply[key])).size, answered.length);
  assert.deepEqual(
    readdirSync(join(raw, "run0001/data")),
    scan.scan_files.map(([path]) => basename(path)),
  );
  assert.deepEqual(readdirSync(join(raw, "run_info/pending")), []);
});

test("a restart keeps what an earlier attempt has, and what was closed", async (t) => {
  const { address, feed } = await startBuffered(t, ["-b", 100]);
  await feed(ids(1, 80));
  const first = await startBroker(t, address);
  const { root, raw } = first;
  const [closed, cut] = [await first.retrieve(10, 90), await first.retrieve(10, 250)];
  const pending = join(raw, "run_info/pending/1.json");
  const order = readFileSync(pending);
  await feed(ids(81, 100));
  await first.verdict(closed);
  const flushed = () => existsSync(draftOf(cut.files[0])) && tool(t, "inspect", draftOf(cut.files[0]), "--json");
  await until(async () => /"rows": ?91/.test((await flushed()).stdout));
  await first.kill();
  // As a kill leaves it between the file's name and its verdict, or before scan.json.
  writeFileSync(pending, order);
  rmSync(join(raw, "run0001/logs/acq0001.verdict.json"));
  rmSync(join(raw, "run0002/meta/scan.json"));
  await feed(ids(101, 260));

  const second = await startBroker(t, address, [], { root });
  assertIncludes(await second.verdict(closed), { complete: true });
  assertPulses(closed.files[0], ids(10, 90));
  assertIncludes(await second.verdict(cut), { state: "closed", complete: false });
  assert.deepEqual(jsonIn(raw, "run0002/meta/scan.json").scan_files, [cut.files]);
  const [, earlier] = /finishes it: (.*)/.exec(logOf(cut.files[0]));
  assert.equal((await tool(t, "recover", earlier)).code, 0);
  assert.deepEqual(read(earlier, "/A/data"), ids(10, 100));
});

test("a full disk costs one acquisition, and is told three times", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 100), bulky(50_000));
  const broker = await startBroker(t, address, [], limitFileSize(2 ** 20));
  const beside = await broker.retrieve(99, 103);
  const failed = await broker.record(1, 90);
  assertIncludes(failed, { state: "failed", complete: false });
  const [{ path }] = failed.files;
  for (const text of [failed.reason, logOf(path), readFileSync(`${path}.err`, "utf8")]) assert.match(text, /too large/);
  assert.ok(!existsSync(path));
  await feed(ids(101, 110), bulky(50_000));
  assertIncludes(await broker.verdict(beside), { complete: true });
  assertIncludes(await broker.record(1, 5), { complete: true });
});

test("a disk that hangs, a dead buffer and a stop that never comes end in a verdict", async (t) => {
  const { address, feed, buffer } = await startBuffered(t);
  await feed(ids(1, 100));
  const root = makeRoot(t, "p2");
  const stall = join(scratch(t), "stall");
  writeFileSync(stall, "");
  const disk = faultyDisk(join(root, "p2"), { stallWhile: stall });
  const broker = await startBroker(t, address, ["--idle_timeout", "2s"], { root, ...disk });
  const hanging = await broker.retrieve(1, 10, { pgroup: "p2" });
  assertIncludes(await broker.record(1, 10), { complete: true });

  const silent = await broker.record(90, 5000);
  assert.match(silent.reason, /silent for 2 s/);
  assert.deepEqual(pulsesOf(silent.files[0].path), ids(90, 100));
  const [far, next] = await feedUntil(feed, 101, broker.record(9_000_000, 9_000_010));
  assert.match(far.reason, /far from the range/);
  const stuck = broker.record(next - 5, next + 50);
  const [standing] = await feedUntil(() => feed([next], () => message(next)), 0, stuck);
  assert.match(standing.reason, /stood still/);

  await buffer.kill();
  const dead = await broker.record(1, 10);
  assertIncludes(dead, { state: "closed", complete: false });
  assert.match(logOf(dead.files[0].path), /incomplete/);
  const reply = await broker.call("POST", "/acquire", { n_pulses: 5, channels_list: ["A"] });
  assert.match(reply.message, /No stream has sent a pulse id/);
  assert.match((await broker.verdict(hanging, { pgroup: "p2" })).reason, /the disk has not answered/);
});

test("a repeat takes other channels, and a step of only PVs has a log and lacks nothing", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 100));
  const broker = await startBroker(t, address);
  const typo = await broker.record(1, 10, { channels_list: ["A", "B"] });
  assert.match(typo.reason, /no value came for 1 of the channels \(B\)/);
  assert.doesNotMatch(logOf(typo.files[0].path), /--channels/);
  const again = { run_number: 1, acquisition_number: 1, start_pulseid: 1, stop_pulseid: 10, channels_list: ["A"] };
  assertIncludes(await broker.verdict(await broker.ok("POST", "/repeat_step", again)), { complete: true });

  assertIncludes(await broker.record(1, 10, { channels_list: null, pv_list: ["P"] }), { complete: true });
  assert.match(readFileSync(join(broker.raw, "run0002/logs/acq0001.BSDATA.log"), "utf8"), /Not recorded: pv_list/);
});
