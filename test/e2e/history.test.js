import assert from "node:assert/strict";
import { cpSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertBulky, assertIncludes, assertPulses, holesOf, pulsesOf, read, report } from "../support/files.js";
import { faultyHost, idsWithin } from "../support/host.js";
import {
  acquire,
  freePort,
  limitFileSize,
  runExecutable,
  scratch,
  startBuffer,
  startWriter,
  tool,
  until,
} from "../support/processes.js";
import { bulky, fixture, ids, message, startBuffered } from "../support/streams.js";

async function withHistory(t, bounds = ["--history_bytes", "1G"], options = {}) {
  const folder = join(scratch(t), "history");
  const flags = ["-b", 10, "--history", folder, ...bounds];
  const started = await startBuffered(t, flags, options);
  const files = (ending) =>
    readdirSync(folder)
      .filter((name) => name.endsWith(ending))
      .map((name) => join(folder, name));
  const stored = (count) =>
    until(() => files(".idx").reduce((sum, path) => sum + statSync(path).size, 0) === 80 * count);
  const restart = () => startBuffer(t, started.source.address, flags, { port: started.buffer.port, ...options });
  return { ...started, folder, files, stored, restart };
}

test("a range is served from disk, then memory, then live", async (t) => {
  const { address, feed, files } = await withHistory(t, ["--history_bytes", "2M"]);
  await feed(ids(1, 2000));
  await until(() => files(".seg").length > 3);
  const writer = await startWriter(t, address);
  await writer.range(123, 2100);
  await feed(ids(2001, 2100));
  await writer.finished();
  assertPulses(writer.file, ids(123, 2100));
});

test("a writer that the ring overtakes falls back to disk", async (t) => {
  const { address, feed, stored } = await withHistory(t);
  const writer = await startWriter(t, address);
  await writer.range(1, 300);
  writer.child.kill("SIGSTOP");
  await feed(ids(1, 300), bulky(250_000));
  await stored(300);
  writer.child.kill("SIGCONT");
  await writer.finished();
  assertBulky(writer.file, ids(1, 300));
  assert.equal(report(writer.file).complete, 1);
});

test("the history survives SIGKILL, and a range across the downtime says so", async (t) => {
  const { buffer, address, feed, stored, restart } = await withHistory(t);
  await feed(ids(1, 100));
  await stored(100);
  await buffer.kill();
  const second = await restart();
  assertPulses((await acquire(t, address, 50, 100)).file, ids(50, 100));
  await feed(ids(151, 200), undefined, second);
  assertPulses((await acquire(t, address, 90, 160)).file, [...ids(90, 100), ...ids(151, 160)], {
    complete: 0,
    interruptions: 1,
    lost_messages: 0,
  });
  assertPulses((await acquire(t, address, 151, 160)).file, ids(151, 160));
  const file = join(scratch(t), "last.h5");
  await tool(t, "record", address, file, "--last", "1h");
  assertPulses(file, [...ids(1, 100), ...ids(151, 200)], { complete: 0, reason: /does not reach back/ });
});

test("a torn or damaged record costs that record, and is reported", async (t) => {
  const { buffer, address, feed, files, restart } = await withHistory(t);
  await feed(ids(1, 100));
  assert.equal(await buffer.kill("SIGTERM"), 0);
  const [path] = files(".seg");
  const bytes = readFileSync(path);
  bytes[bytes.indexOf('"pulse_id":30,')] ^= 1;
  bytes[bytes.lastIndexOf("SFH1", bytes.indexOf('"pulse_id":60,')) + 30] ^= 1;
  writeFileSync(path, bytes);
  truncateSync(path, bytes.length - 5);
  rmSync(files(".idx")[0]);
  const second = await restart();
  assertPulses(
    (await acquire(t, address, 1, 99)).file,
    ids(1, 99).filter((id) => id !== 30 && id !== 60),
    { complete: 0, lost_messages: 2 },
  );
  assert.equal((await second.statistics()).history.damaged, 3);
  // The record that was torn is the restart's loss.
  await feed(ids(101, 105), undefined, second);
  assert.deepEqual(holesOf((await acquire(t, address, 95, 105)).file), [[100, 100, "restart"]]);
  assert.match(second.stderr, /torn or damaged/);
});

test("an unreadable sector costs its own records, wherever it lies, and the history goes on", async (t) => {
  const host = faultyHost(t);
  const { buffer, address, feed, files, stored, restart } = await withHistory(
    t,
    ["--history_bytes", "2M"],
    host.options,
  );
  for (const first of ids(1, 201, 100)) await feed(ids(first, first + 99), bulky(2000));
  await stored(300);
  await buffer.kill("SIGTERM");
  const [first, second, third] = files(".seg");
  const bad = [
    { path: first, from: 0, to: 512 },
    { path: second, from: 40_960, to: 45_056, short: true },
    { path: third, from: 0, to: 512 },
  ];
  const lost = bad.flatMap(({ path, from, to }) => idsWithin(path, from, to));
  assert.ok(lost.length <= 5);
  host.spoil(...bad, { path: files(".idx")[1], from: 0, to: 512 });

  await feed(ids(301, 400), bulky(2000), await restart());
  await stored(400);
  const { file } = await acquire(t, address, 1, 400);
  assertBulky(
    file,
    ids(1, 400).filter((id) => !lost.includes(id)),
  );
  assert.equal(report(file).complete, 0);
  assert.equal(report((await acquire(t, address, 310, 400)).file).complete, 1);
});

test("a history that cannot be read at all holds up no writer, and a range by time says that it lacks pulses", async (t) => {
  const host = faultyHost(t);
  const { buffer, address, feed, files, stored, restart } = await withHistory(t, undefined, host.options);
  await feed(ids(1, 100));
  await stored(100);
  await buffer.kill("SIGTERM");
  host.spoil(...files("").map((path) => ({ path, from: 0, to: 2 ** 30 })));
  await feed(ids(101, 110), undefined, await restart());
  assertPulses((await acquire(t, address, 50, 110)).file, ids(101, 110), { complete: 0 });
  const file = join(scratch(t), "last.h5");
  await tool(t, "record", address, file, "--last", "1h");
  assertPulses(file, ids(101, 110), { complete: 0 });
});

/** Three starts of the buffer have each stored `size` pulses, and a fourth has ten in its ring. */
async function withSegments(t, size = 100, endings = [".seg", ".idx"]) {
  const host = faultyHost(t);
  const { buffer, address, feed, files, restart } = await withHistory(t, undefined, host.options);
  let running = buffer;
  for (const before of [0, size, 2 * size]) {
    await feed(ids(before + 1, before + size), undefined, running);
    await running.kill("SIGTERM");
    running = await restart();
  }
  await until(() => files(endings[0]).length === 3 && files(".seg").length + files(".col").length === 3);
  await feed(ids(3 * size + 1, 3 * size + 10), undefined, running);
  const spoil = (segment, how) =>
    host.spoil(...endings.map((ending) => ({ path: files(ending)[segment], from: 0, to: 2 ** 30, ...how })));
  const record = async (...flags) => {
    const file = join(scratch(t), "run.h5");
    return { file, stderr: (await tool(t, "record", address, file, ...flags)).stderr };
  };
  return { host, buffer: running, spoil, record };
}

for (const [form, size, endings] of [
  ["rows", 100, [".seg", ".idx"]],
  ["columns", 200, [".col"]],
]) {
  test(`a read error in ${form} is named where it costs pulses, and the first try after it succeeds`, async (t) => {
    const { host, buffer, spoil, record } = await withSegments(t, size, endings);
    const beyond = ids(2 * size + 1, 2 * size + 10);
    spoil(1);
    const during = await record("--start", 90, "--stop", beyond.at(-1));
    assertPulses(during.file, [...ids(90, size), ...beyond], { complete: 0, reason: /could not read them/ });
    assert.deepEqual(holesOf(during.file), [[size + 1, 2 * size, "unreadable"]]);
    assert.match(during.stderr, /could not read part of its history/);
    assert.doesNotMatch(during.stderr, /restarted|no longer held/);
    await buffer.logged(/The history is degraded: cannot read .*EIO/);
    const after = await record("--start", beyond[0], "--stop", beyond.at(-1));
    assertPulses(after.file, beyond);
    assert.doesNotMatch(after.stderr, /could not read|restarted|no longer held/);

    host.spoil();
    assertPulses((await record("--start", size + 10, "--stop", size + 20)).file, ids(size + 10, size + 20));
  });
}

test("a read that never returns leaves a range its pulses in the ring, and is named as the cause", async (t) => {
  const { spoil, record } = await withSegments(t);
  spoil(0, { hang: true });
  const [byTime, byId] = await Promise.all([record("--last", "1h"), record("--start", 50, "--stop", 310)]);
  for (const { file } of [byTime, byId]) assertPulses(file, ids(301, 310), { complete: 0 });
  assert.match(byTime.stderr, /could not read part of its history/);
  assert.deepEqual(holesOf(byId.file), [[50, 300, "unreadable"]]);
});

test("a changed chronicle is not believed, with a checksum or from a release without one", async (t) => {
  const { buffer, address, folder, feed, restart } = await withHistory(t);
  await feed(ids(1, 900), (id) => message(id, [{ name: "A", value: Float64Array.of(-1) }]));
  await feed(ids(1, 700));
  await buffer.reaches(({ pulse_id_jumps }) => pulse_id_jumps === 1);
  await buffer.kill("SIGTERM");
  const path = join(folder, "CHRONICLE");
  // One bit makes the two epochs one.
  const changed = readFileSync(path, "utf8").replace('"epoch":1', '"epoch":0');
  for (const [text, damaged] of [
    [changed, 1],
    [JSON.stringify({ version: 1, ...JSON.parse(changed).content }), 0],
  ]) {
    writeFileSync(path, text);
    const again = await restart();
    assertPulses((await acquire(t, address, 100, 200)).file, ids(100, 200));
    assert.equal((await again.statistics()).history.damaged, damaged);
    await again.kill("SIGTERM");
  }
});

test("the history of release 0.2.0 is served", async (t) => {
  const folder = scratch(t);
  cpSync(fixture("0.2.0/history"), folder, { recursive: true });
  const { address } = await startBuffered(t, ["--history", folder, "--history_bytes", "1G"]);
  const pulses = ids(24066880400, 24066880459);
  const { file } = await acquire(t, address, pulses[0], pulses.at(-1));
  assert.deepEqual([pulsesOf(file), read(file, "/data/N/data")], [pulses, pulses]);
});

test("the oldest segments are deleted to keep within the bytes", async (t) => {
  const { buffer, address, feed, files } = await withHistory(t, ["--history_bytes", "1M"]);
  await feed(ids(1, 500), bulky(10_000));
  await buffer.reaches(({ history }) => history.oldest_pulse_id > 395);
  assertBulky((await acquire(t, address, 430, 500)).file, ids(430, 500));
  await buffer.kill("SIGTERM");
  assert.ok(files("").reduce((sum, path) => sum + statSync(path).size, 0) <= 2 ** 20);
});

test("segments are deleted by age, on a silent stream too", async (t) => {
  const { feed, files, stored } = await withHistory(t, ["--history_age", "3s"]);
  await feed([1]);
  await stored(1);
  await until(() => files(".seg").length === 0);
});

test("start-up with 20,000 segments takes little more memory than with one", async (t) => {
  const { buffer, folder, feed, stored, restart } = await withHistory(t);
  const peakMb = ({ child }) => /VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, "utf8"))[1] / 1000;
  await feed([1]);
  await stored(1);
  const withOne = peakMb(buffer);
  await buffer.kill("SIGTERM");
  for (const seq of ids(1, 20_000)) writeFileSync(join(folder, `${String(seq).padStart(16, "0")}.seg`), "");
  assert.ok(peakMb(await restart()) < withOne + 50);
});

test("two buffers cannot share a folder, and a later format is refused", async (t) => {
  const { buffer, folder, source } = await withHistory(t);
  const second = async () =>
    runExecutable(t, "sf_bsread_buffer", [
      source.address,
      "-o",
      await freePort(),
      "--history",
      folder,
      "--history_bytes",
      "1G",
    ]);
  assertIncludes(await second(), { code: 1, stderr: /another buffer is using it/ });
  await buffer.kill();
  writeFileSync(join(folder, "FORMAT"), "sf-bsread history 3\n");
  assertIncludes(await second(), { code: 1, stderr: /history 3.*this release reads/ });
});

test("a disk that takes nothing degrades the history, and the ring goes on", async (t) => {
  const { buffer, address, feed } = await withHistory(t, undefined, limitFileSize(64 * 1024));
  await feed(ids(1, 150), bulky(2 ** 20));
  const { history } = await buffer.reaches((all) => all.history.degraded);
  assert.ok(history.dropped > 0);
  assert.equal((await buffer.call("GET", "/status")).history, "degraded");
  assert.match(await buffer.call("GET", "/metrics"), /sf_bsread_buffer_history_degraded 1\n/);
  assertBulky((await acquire(t, address, 141, 150)).file, ids(141, 150));
});
