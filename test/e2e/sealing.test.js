import assert from "node:assert/strict";
import { cpSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { constants } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { faultyDisk } from "../support/disk.js";
import { assertPulses, pulsesOf, read } from "../support/files.js";
import { faultyHost } from "../support/host.js";
import { acquire, scratch, startBuffer, until } from "../support/processes.js";
import { fixture, ids, startBuffered } from "../support/streams.js";

const named = (folder, ending) => readdirSync(folder).filter((name) => name.endsWith(ending));

/** A folder with one segment of rows, which the next start seals. */
async function withRows(t, count, folder = scratch(t)) {
  const flags = ["-b", 10, "--history", folder, "--history_bytes", "1G"];
  const { source, buffer, feed, address } = await startBuffered(t, flags);
  await feed(ids(1, count));
  await buffer.kill("SIGTERM");
  const restart = (options) => startBuffer(t, source.address, flags, { port: buffer.port, ...options });
  return { folder, feed, address, restart };
}

test("a bad sector in a sealed segment costs its block, and the file says so", async (t) => {
  const host = faultyHost(t);
  const { folder, address, restart } = await withRows(t, 2200);
  const buffer = await restart(host.options);
  await until(() => named(folder, ".seg").length === 0);
  assertPulses((await acquire(t, address, 1000, 2200)).file, ids(1000, 2200));
  const path = join(folder, named(folder, ".col")[0]);
  const thirdBlock = readFileSync(path).readDoubleLE(28 + 2 * 32);
  const from = 512 * Math.floor(thirdBlock / 512 - 1);
  host.spoil({ path, from, to: from + 512 });
  assertPulses((await acquire(t, address, 1000, 2200)).file, [...ids(1000, 1024), ...ids(2049, 2200)], {
    complete: 0,
    lost_messages: 1024,
  });
  assert.ok((await buffer.statistics()).history.damaged > 0);
  assert.match(buffer.stderr, /torn or damaged.*\.col at byte/);
});

test("while sealing hangs the intake and the writers go on, and a kill then loses nothing", async (t) => {
  const { folder, feed, address, restart } = await withRows(t, 300);
  const stallWhile = join(scratch(t), "stall");
  writeFileSync(stallWhile, "");
  const buffer = await restart(faultyDisk(folder, { stallWhile }));
  await until(() => named(folder, ".col.new").length > 0);
  await feed(ids(301, 400), undefined, buffer);
  assertPulses((await acquire(t, address, 10, 290)).file, ids(10, 290));
  await until(() => statSync(join(folder, named(folder, ".idx")[1])).size === 80 * 100);
  await buffer.kill();
  await restart();
  await until(() => named(folder, ".seg").length === 1);
  assertPulses((await acquire(t, address, 1, 400)).file, ids(1, 400));
});

test("sealing that finds the disk full is logged and tried again, and a released segment is served as it is", async (t) => {
  const folder = join(scratch(t), "history");
  mkdirSync(folder);
  cpSync(fixture("0.2.0/history"), folder, { recursive: true });
  const [released] = named(folder, ".seg");
  const { address, restart } = await withRows(t, 300, folder);
  const fail = { calls: ["write"], at: 1, errno: constants.errno.ENOSPC };
  const buffer = await restart(faultyDisk(folder, { fail }));
  await buffer.logged(/stays as rows for now: ENOSPC/);
  await until(() => named(folder, ".seg").join() === released);
  assert.deepEqual(readFileSync(join(folder, released)), readFileSync(fixture(`0.2.0/history/${released}`)));
  assert.equal((await buffer.call("GET", "/status")).history, "ok");
  const { file } = await acquire(t, address, 10, 290);
  assert.deepEqual([pulsesOf(file), read(file, "/data/A/data")], [ids(10, 290), ids(10, 290)]);
});
