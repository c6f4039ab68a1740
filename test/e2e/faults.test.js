import assert from "node:assert/strict";
import { readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { dirname, join } from "node:path";
import { test } from "node:test";
import {
  assertBulky,
  assertIncludes,
  assertPulses,
  datasetsOf,
  keptIn,
  keysOf,
  pulsesOf,
  read,
  report,
} from "../support/files.js";
import {
  acquire,
  atEnd,
  freePort,
  limitFileSize,
  runExecutable,
  scratch,
  startBuffer,
  startWriter,
  tool,
  until,
} from "../support/processes.js";
import { bulky, ids, message, startBuffered, startSource } from "../support/streams.js";

const FAST_FLUSH = ["--flush_interval", "0.1"];

for (const how of ["SIGTERM", "SIGINT", "/stop"]) {
  test(`${how} closes the file with all that had reached the buffer`, async (t) => {
    const { address, feed } = await startBuffered(t);
    await feed(ids(1, 3000));
    const writer = await startWriter(t, address);
    await writer.range(1, 5000);
    if (how === "/stop") assert.equal((await writer.call("GET", how)).state, "ok");
    else writer.child.kill(how);
    await writer.finished();
    assertPulses(writer.file, ids(1, 3000), { complete: 0, state: "closed", reason: /before the stop 5000/ });
  });
}

for (const [how, layout] of [
  ["SIGKILL", "aligned"],
  ["/kill", "compact"],
]) {
  test(`after ${how} the file opens, and recover finishes it (${layout})`, async (t) => {
    const { address, feed } = await startBuffered(t);
    const roi = (id) => ({
      name: "ROI",
      type: "uint8",
      shape: [id > 10 ? 2 : 1],
      value: Buffer.alloc(id > 10 ? 2 : 1, id),
    });
    await feed(ids(1, 20), (id) =>
      message(id, [
        { name: "A", value: Float64Array.of(id) },
        roi(id),
        { name: "SLOW", type: "string", value: id % 5 ? null : "x" },
      ]),
    );
    const flags = ["--layout", layout, ...FAST_FLUSH];
    const writer = await startWriter(t, address, flags);
    await writer.range(1, 100);
    await writer.reaches((all) => all.messages_flushed === 20);
    assertIncludes(await tool(t, "recover", writer.file), { code: 1, stderr: /a writer has it open/ });
    if (how === "/kill") await writer.call("GET", how);
    assert.equal(how === "/kill" ? await writer.exit() : await writer.kill(), how === "/kill" ? 0 : how);

    assert.deepEqual(pulsesOf(writer.file), ids(1, 20));
    assert.deepEqual(read(writer.file, "/data/A/data").slice(0, 21), [...ids(1, 20), 0]);
    assertIncludes(report(writer.file), { complete: 0, state: "writing" });
    assertIncludes(await tool(t, "inspect", writer.file), { code: 1, stdout: /sf_bsread recover/ });

    const killed = readFileSync(writer.file);
    assertIncludes(await runExecutable(t, "sf_bsread", ["recover", writer.file], limitFileSize(1024)), {
      code: 1,
      stderr: /which is unchanged/,
    });
    assert.deepEqual(readFileSync(writer.file), killed);
    assertIncludes(await tool(t, "recover", writer.file), { code: 0, stdout: /recovered, with 20 pulses/ });
    assertPulses(writer.file, ids(1, 20), { complete: 0, state: "recovered", last_pulse_id: 20, stop_pulse_id: 100 });
    assert.deepEqual(datasetsOf(writer.file), datasetsOf((await acquire(t, address, 1, 20, flags)).file));
    assertIncludes(await tool(t, "recover", writer.file), { code: 0, stdout: /Nothing was changed/ });
    assert.deepEqual(readdirSync(dirname(writer.file)), ["run.h5"]);
  });
}

for (const stopped of [true, false]) {
  test(`a write error shows in /status, keeps what was flushed, and exits 1 ${stopped ? "at /stop" : "by itself"}`, async (t) => {
    const { address, feed } = await startBuffered(t);
    const writer = await startWriter(t, address, FAST_FLUSH, limitFileSize(4 * 2 ** 20));
    await writer.put("/start_pulse_id/1");
    await feed(ids(1, 10), bulky(200_000));
    await writer.reaches((all) => all.messages_flushed === 10);
    await feed(ids(11, 40), bulky(200_000));
    assert.match(await until(async () => (await writer.call("GET", "/status")).error), /Cannot write .*file too large/);
    assert.equal((await writer.call("GET", stopped ? "/stop" : "/status")).status, "error");
    assert.equal(await writer.exit(), 1);
    const { length } = pulsesOf(writer.file);
    assert.ok(length >= 10);
    assertBulky(writer.file, ids(1, length));
    assert.equal((await tool(t, "recover", writer.file)).code, 0);
  });
}

test("an existing file is moved aside, or with --overwrite replaced", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 9));
  const folder = scratch(t);
  const file = join(folder, "run.h5");
  writeFileSync(file, "precious");
  assert.match((await acquire(t, address, 1, 2, [], { file })).stderr, /"warn".*moved to .*run.moved-1.h5/);
  await acquire(t, address, 3, 4, [], { file });
  await acquire(t, address, 5, 6, ["--overwrite"], { file });
  assert.deepEqual(readdirSync(folder), ["run.h5", "run.moved-1.h5", "run.moved-2.h5"]);
  assert.equal(readFileSync(join(folder, "run.moved-1.h5"), "utf8"), "precious");
  assertPulses(join(folder, "run.moved-2.h5"), [1, 2]);
  assertPulses(file, [5, 6]);
});

test("a file that another writer has open is refused, by any name", async (t) => {
  const { address, feed } = await startBuffered(t);
  const first = await startWriter(t, address);
  const second = await startWriter(t, address, ["--overwrite"], { file: first.file });
  await first.range(1, 3);
  assertIncludes(await second.call("PUT", "/start_pulse_id/1"), {
    state: "error",
    status: /another writer has it open/,
  });
  const link = join(scratch(t), "link.h5");
  symlinkSync(first.file, link);
  assertIncludes(await runExecutable(t, "sf_bsread_writer", [address, link, -1, await freePort()]), {
    code: 1,
    stderr: /another writer/,
  });
  await feed(ids(1, 3));
  await first.finished();
  assertPulses(first.file, ids(1, 3));
});

for (const buffered of [true, false]) {
  test(`a malformed message costs that message, ${buffered ? "in the buffer" : "in the writer"}`, async (t) => {
    const { source, address } = buffered
      ? await startBuffered(t)
      : await startSource(t).then((source) => ({ source, ...source }));
    const writer = await startWriter(t, address);
    await writer.range(1, 4);
    const bad = [
      ["junk"],
      ["{}", ""],
      message(2).slice(0, 2),
      [...message(2), "more"],
      message(2).with(1, "{"),
      message(2.5),
      message(2, [{ value: null }]),
    ];
    const command = ['{"htype":"bsr_stop-1.0"}'];
    for (const frames of [message(1), ...bad, message(3), command, message(4)]) await source.send(frames);
    await writer.finished();
    assertPulses(writer.file, [1, 3, 4], { complete: 0, malformed_messages: bad.length, reason: /malformed/ });
  });
}

test("an oversized frame is refused, and the buffer finds its source again", async (t) => {
  const { source, buffer, feed } = await startBuffered(t);
  await feed([1]);
  await source.send(message(2).with(2, Buffer.alloc(2 ** 28 + 1)));
  await buffer.reaches((all) => all.bad_messages === 1);
  await source.send(
    message(
      3,
      ids(0, 50_000).map((index) => ({ name: `${index}`, value: null })),
    ),
  );
  await feed([4]);
  assertIncludes(await buffer.statistics(), { bad_messages: 2, messages: 2, newest_pulse_id: 4 });
});

test("an undecodable value is kept as it came, and the file says so", async (t) => {
  const { address, feed } = await startBuffered(t);
  const eight = Buffer.alloc(8, 1);
  const broken = {
    SHORT: { value: Buffer.alloc(7) },
    TYPE: { type: "complex128" },
    CODEC: { compression: "zstd" },
    LZ4: { compression: "lz4" },
    BOMB: { type: "string", compression: "bitshuffle_lz4", value: Buffer.alloc(12, 0x7f) },
    HUGE: { shape: [100_000, 100_000] },
    DEEP: { shape: new Array(9).fill(1) },
    SHAPE: { shape: "wide" },
  };
  const channels = (id) =>
    Object.entries(broken).map(([name, entry]) => ({ name, value: eight, ...(id === 2 && entry) }));
  await feed(ids(1, 3), (id) => message(id, [{ name: "A", value: Float64Array.of(id) }, ...channels(id)]));
  const writer = await acquire(t, address, 1, 3);
  assertPulses(writer.file, ids(1, 3), { complete: 0, undecodable_values: 8, reason: /8 values could not be decoded/ });
  for (const name of Object.keys(broken))
    assert.deepEqual(read(writer.file, `/data/${name}/pulse_id`), [1, 0, 3], name);
  const kept = keptIn(writer.file);
  assert.deepEqual(
    kept.map(({ name, pulseId, bytes }) => [name, pulseId, bytes]),
    Object.entries(broken).map(([name, { value = eight }]) => [name, 2, value]),
  );
  assertIncludes(kept[1], { type: "complex128", cause: /unknown type/ });
  assertIncludes(kept[7], { shape: "wide" });
  assert.match(writer.stderr, /Undecodable value of \\"SHORT\\" in pulse 2: 7 bytes where 8/);
});

test("any channel name is safe, and can be read back", async (t) => {
  const { address, feed } = await startBuffered(t);
  const names = [
    "a/b",
    "a%2Fb",
    "/",
    ".",
    "..",
    "",
    "nul\0byte",
    "line\nbreak",
    "\ud800",
    "ünï 🙂",
    "__proto__",
    "x".repeat(70_000),
    "twice",
    "twice",
    "\x1b[31m",
  ];
  await feed([1], (id) =>
    message(
      id,
      names.map((name, index) => ({ name, value: Float64Array.of(index) })),
    ),
  );
  const { file } = await acquire(t, address, 1, 1);
  const found = [];
  for (const group of keysOf(file, "/data")) {
    const { name_json } = report(file, `/data/${group}`);
    found[read(file, `/data/${group}/data`)[0]] = name_json ? JSON.parse(name_json) : group;
  }
  assert.deepEqual(found, names);
  assert.equal(report(file, "/data/a%2Fb").name, "a/b");
  const { code, stdout } = await tool(t, "inspect", file);
  assert.ok(code === 0 && !stdout.includes("\x1b"));
});

test("a message larger than the writer's queue gets through", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed([1, 2], bulky(50 * 2 ** 20));
  assertBulky((await acquire(t, address, 1, 2)).file, [1, 2]);
});

test("a message of a million empty frames costs that message, in a small heap too", async (t) => {
  const port = await freePort();
  const greeting = Buffer.from([0xff, 0, 0, 0, 0, 0, 0, 0, 1, 0x7f, 1, 8, 0, 0]);
  const sound = message(7).flatMap((frame, at) => [Buffer.from([at < 3 ? 1 : 0, frame.length]), frame]);
  const wire = Buffer.concat([greeting, Buffer.alloc(2e6, "\x01\0"), Buffer.alloc(2), ...sound]);
  const server = createServer((client) =>
    client
      .on("error", () => {})
      .resume()
      .write(wire),
  ).listen(port, "127.0.0.1");
  atEnd(t, () => server.close());
  const env = { ...process.env, NODE_OPTIONS: "--max-old-space-size=128" };
  const buffer = await startBuffer(t, `127.0.0.1:${port}`, [], { env });
  assertIncludes(await buffer.received(1), { bad_messages: 1, newest_pulse_id: 7 });
});

test("a name server that does not answer holds up only the stream that needs it", async (t) => {
  // It stands in for a resolver that hangs, so that no question leaves this host.
  const hook = `import dns from "node:dns"; import { syncBuiltinESMExports as sync } from "node:module";
    dns.promises.lookup = () => new Promise(() => {}); sync();`;
  const env = { ...process.env, NODE_OPTIONS: `--import data:text/javascript,${encodeURIComponent(hook)}` };
  const { address, feed } = await startBuffered(t);
  const waiting = await startBuffer(t, "slow.invalid:9999", [], { env });
  const writer = await startWriter(t, `${address},slow.invalid:9999,${waiting.address}`, [], { env });
  await writer.range(1, 5);
  await feed(ids(1, 5));
  const { streams } = await writer.reaches((all) => all.streams[0].finished && all.streams[2].transport === "replay");
  assert.equal(streams[0].messages_written, 5);
});
