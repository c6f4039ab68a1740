import assert from "node:assert/strict";
import {
  constants,
  existsSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  statfsSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { run as recover } from "../../dist/src/tools/recover.js";
import { faultyDisk } from "../support/disk.js";
import { assertBulky, assertIncludes, assertPulses, datasetsOf, keysOf, pulsesOf, report } from "../support/files.js";
import { acquire, PARAMETERS, runExecutable, scratch, startWriter, tool, until } from "../support/processes.js";
import { bulky, ids, message, startBuffered, startProxy, startSource } from "../support/streams.js";

const [EIO, ESTALE, EDQUOT] = [5, 116, 122];

/** It has strings, a change of shape, and a channel that joins late, so that a flush changes every kind of structure. */
const varied = (id) =>
  message(id, [
    { name: "A", value: Float64Array.of(id) },
    { name: "TEXT", type: "string", value: `pulse ${id}` },
    { name: "ROI", type: "uint8", shape: [id > 7 ? 2 : 1], value: Buffer.alloc(id > 7 ? 2 : 1, id) },
    ...(id > 12 ? [{ name: "LATE", value: Float64Array.of(id) }] : []),
  ]);

/** Checks each value of a file of `varied` messages, and returns its ids. */
function checkedPulses(path) {
  const found = datasetsOf(path);
  const values = (name) => Array.from(found[`data/${name}`]?.value ?? []);
  const pulses = pulsesOf(path);
  assert.deepEqual(values("A/data"), pulses);
  assert.deepEqual(
    values("TEXT/data"),
    pulses.map((id) => `pulse ${id}`),
  );
  assert.deepEqual(
    [...values("ROI/data(1)"), ...values("ROI/data")].filter(Boolean),
    pulses.flatMap((id) => (id > 7 ? [id, id] : [id])),
  );
  assert.deepEqual(
    values("LATE/data").filter(Boolean),
    pulses.filter((id) => id > 12),
  );
  return pulses;
}

const filesOf = (path) =>
  keysOf(path, "/").includes("parts")
    ? keysOf(path, "/parts").map((name) => path.replace(/h5$/, `part${name.slice(-5)}.h5`))
    : [path];

for (const flags of [[], ["--layout", "compact", "--pulses_per_file", 10]]) {
  test(`a kill at any write leaves a file that is recovered to its last flush (${flags.join(" ") || "one file"})`, async (t) => {
    const { address, feed } = await startBuffered(t);
    const [folder, snapshots] = [scratch(t), scratch(t)];
    const options = { file: join(folder, "run.h5"), ...faultyDisk(folder, { snapshots }) };
    const writer = await startWriter(t, address, ["--flush_interval", "0.1", ...flags], options);
    await writer.put("/start_pulse_id/1");
    /** From which snapshot on the pulses up to `last` were said to be flushed. */
    const flushes = [{ from: 0, last: 0 }];
    for (const last of [5, 15]) {
      await feed(ids(flushes.at(-1).last + 1, last), varied);
      await writer.reaches((all) => all.messages_flushed === last);
      flushes.push({ from: readdirSync(snapshots).length, last });
    }
    await writer.call("POST", "/parameters", PARAMETERS);
    flushes.push({ from: readdirSync(snapshots).length, last: 9 });
    await writer.put("/stop_pulse_id/9");
    await writer.finished();

    t.mock.method(console, "log", () => {});
    const count = readdirSync(snapshots).length;
    assert.ok(count > flushes.at(-1).from + 5);
    t.diagnostic(`${count} snapshots`);
    // Until its last flush, a part is written as one file is.
    for (const number of ids(flags.length > 0 ? flushes[2].from : 0, count - 1)) {
      const path = join(snapshots, String(number), "run.h5");
      const { last } = flushes.findLast(({ from }) => from <= number);
      if (last === 0 && !existsSync(path)) continue;
      assert.equal(await recover([path]), 0);
      const pulses = filesOf(path).flatMap(checkedPulses);
      assert.deepEqual(pulses.slice(0, last), ids(1, last), `snapshot ${number}`);
      const { state, complete, rows } = report(path);
      assert.deepEqual([complete, rows], state === "closed" ? [1, 9] : [0, pulses.length], `snapshot ${number}`);
    }
  });
}

test("a file whose final sync failed does not say complete, and the error has its name", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 9));
  // The folder is synced first, then the rows, then the report.
  for (const [at, errno, text] of [
    [1, EIO, /EIO: i\/o error/],
    [2, EDQUOT, /EDQUOT: disk quota exceeded, fsync/],
    [3, ESTALE, /ESTALE: stale file handle, fsync/],
  ]) {
    const folder = scratch(t);
    const faults = faultyDisk(folder, { fail: { calls: ["fsync"], at, errno } });
    const writer = await startWriter(t, address, [], { file: join(folder, "run.h5"), ...faults });
    await writer.range(1, 9);
    await writer.logged(text);
    await writer.call("GET", "/stop");
    assert.equal(await writer.exit(), 1);
    assertIncludes(report(writer.file), { complete: 0, state: "writing" });
    assert.equal((await tool(t, "recover", writer.file)).code, 0);
    assertPulses(writer.file, ids(1, 9), { complete: 0, state: "recovered" });
  }
});

test("a PULL writer whose disk stalls is not hung up on by a source with heartbeats", async (t) => {
  const source = await startSource(t, { heartbeatInterval: 50, heartbeatTimeout: 1000 });
  const proxy = await startProxy(t, source.port);
  let answers = 0;
  proxy.onRequest = (bytes) => {
    answers += bytes.includes("PONG");
  };
  const [folder, stallWhile] = [scratch(t), join(scratch(t), "stall")];
  const options = { file: join(folder, "run.h5"), ...faultyDisk(folder, { stallWhile }) };
  const writer = await startWriter(t, `127.0.0.1:${proxy.port}`, [], options);
  await writer.range(1, 200);
  await until(() => answers > 0 && existsSync(writer.file));
  writeFileSync(stallWhile, "");
  // More than the writer has room for, so that it stops reading.
  await source.sendIds(ids(1, 199), bulky(2 ** 18));
  answers = 0;
  await until(() => answers > 25);
  await source.sendIds([200], bulky(2 ** 18));
  rmSync(stallWhile);
  await writer.finished();
  assertBulky(writer.file, ids(1, 200));
  assertIncludes(report(writer.file), { complete: 1 });
});

test("merge tells files apart whose inode numbers are too large for a double", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 9));
  const folder = scratch(t);
  const files = [1, 4, 7].map((first) => ({ first, file: join(folder, `${first}.h5`) }));
  await Promise.all(files.map(({ first, file }) => acquire(t, address, first, first + 2, [], { file })));
  const output = join(folder, "all.h5");
  const args = ["merge", ...files.map(({ file }) => file), "--output", output];
  const merged = await runExecutable(t, "sf_bsread", args, faultyDisk(folder, { firstInode: String(2n ** 57n) }));
  assert.equal(merged.code, 0, merged.stderr);
  assertPulses(output, ids(1, 9));
});

test("direct writes are used only where they may be mixed with cached ones", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed([1]);
  const [EXT4, XFS, NFS, LUSTRE, ZFS] = [0xef53, 0x58465342, 0x6969, 0x0bd00bd0, 0x2fc12fc1];
  const available = process.arch === "x64" && [EXT4, XFS].includes(statfsSync(scratch(t)).type);
  const cases = [
    [{}, available],
    ...[{ type: NFS }, { type: LUSTRE }, { type: ZFS }, { bsize: 65_536 }].map((each) => [each, false]),
  ];
  for (const [fileSystem, expected] of cases) {
    const folder = scratch(t);
    const options = { file: join(folder, "run.h5"), ...faultyDisk(folder, { fileSystem }) };
    const writer = await startWriter(t, address, ["--flush_interval", "0.1"], options);
    await writer.put("/start_pulse_id/1");
    await writer.reaches((all) => all.messages_flushed === 1);
    const own = `/proc/${writer.child.pid}`;
    const flags = readdirSync(`${own}/fd`)
      .filter((fd) => readlinkSync(`${own}/fd/${fd}`).endsWith("run.h5"))
      .map((fd) => Number.parseInt(/flags:\s*(\d+)/.exec(readFileSync(`${own}/fdinfo/${fd}`, "utf8"))[1], 8));
    assert.equal(
      flags.some((each) => each & constants.O_DIRECT),
      expected,
      JSON.stringify(fileSystem),
    );
    await writer.kill();
  }
});
