// What the buffer's page says of recorders whose disks stall, that are killed or frozen, and that tell nothing.
import assert from "node:assert/strict";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Dealer } from "zeromq";
import { assertFitsPhone, faintTexts, openPage, pageOf, shows } from "../support/browser.js";
import { faultyDisk } from "../support/disk.js";
import { report } from "../support/files.js";
import { published, startCluster } from "../support/nats.js";
import { acquire, atEnd, scratch, startExecutable, startWriter, tool } from "../support/processes.js";
import { bulky, ids, message, startBuffered, startProxy } from "../support/streams.js";
import { startTwins } from "../support/twins.js";

const fileOf = (t, name) => ({ file: join(scratch(t), `${name}.h5`) });

test("a recorder whose disk stalls shows what it has written, and its loss stays on the page", async (t) => {
  const { buffer, address, feed } = await startBuffered(t, ["-b", 20]);
  const [folder, stallWhile] = [scratch(t), join(scratch(t), "stall")];
  const file = join(folder, "stalled.h5");
  const writer = await startWriter(t, address, [], { file, ...faultyDisk(folder, { stallWhile }) });
  const page = await openPage(t, pageOf(buffer));
  const build = bulky(2 ** 20);
  await writer.range(1, 130);
  await feed(ids(1, 5), build);
  await shows(page, "#readers", /stalled\.h5 reading from pulse 1 to pulse 130 5 rows written, up to 5, 0 behind/);

  writeFileSync(stallWhile, "");
  await feed(ids(6, 10), build);
  await shows(page, "#readers", /rows written, up to \d+, [1-9]\d* behind .* nothing has reached its disk for/);
  await shows(page, "#alerts", /trouble with stalled\.h5/);
  await feed(ids(11, 120), build);
  await shows(page, "#readers", /\d+ messages had left the buffer before it read them/);

  rmSync(stallWhile);
  const [, lacking] = await shows(page, "#readers", /up to 120, 0 behind .* its file lacks (\d+) pulses/);
  await feed(ids(121, 130), build);
  await writer.finished();
  assert.equal(report(file).missing_pulses, Number(lacking));
  await shows(
    page,
    "#recordings",
    new RegExp(`stalled\\.h5 incomplete at .* ${lacking} pulses missing .* no longer held`),
  );
  await page.reload();
  await shows(page, "#figures", new RegExp(`Missing pulses 0 Lost by readers ${lacking} `));
  await shows(page, "#alerts", /trouble with stalled\.h5/);
  assert.match(await page.title(), /^⚠ /);
  assert.deepEqual(await faintTexts(page), []);
  await assertFitsPhone(page);
});

test("recent recordings are listed with their verdicts, and a killed or frozen one with none", async (t) => {
  const { buffer, address, feed } = await startBuffered(t);
  await feed([...ids(1, 49), ...ids(60, 100)]);
  await acquire(t, address, 1, 40, [], fileOf(t, "whole"));
  await acquire(t, address, 1, 100, [], fileOf(t, "holed"));
  const [killed, frozen] = await Promise.all(
    ["killed", "frozen"].map((name) => startWriter(t, address, [], fileOf(t, name))),
  );
  for (const writer of [killed, frozen]) await writer.range(61, 110);
  await buffer.reaches(({ readers }) => readers.filter(({ written }) => written?.rows === 40).length === 2);
  const page = await openPage(t, pageOf(buffer));
  await shows(page, "#recordings", /whole\.h5 complete at \d\d:\d\d:\d\d from pulse 1 to pulse 40 40 rows written/);
  await shows(page, "#recordings", /holed\.h5 incomplete at .* 10 pulses missing \(50 to 59\)/);

  await killed.kill();
  frozen.child.kill("SIGSTOP");
  for (const name of ["killed", "frozen"])
    await shows(
      page,
      "#recordings li",
      new RegExp(`${name}\\.h5 silent since .* 40 rows written, up to 100 .* no verdict`),
    );
  frozen.child.kill("SIGCONT");
  await feed(ids(101, 110));
  await frozen.finished();
  await shows(
    page,
    "#recordings li",
    /^\S*frozen\.h5 complete .*\n\S*killed\.h5 silent .*\n\S*holed\.h5 .*\n\S*whole\.h5 .*$/,
  );
  await shows(page, "#alerts", /trouble with killed\.h5, holed\.h5\./);
});

test("a killed get and a range longer than the ring raise no warning", async (t) => {
  const { buffer, address, feed } = await startBuffered(t, ["-b", 50]);
  await feed(ids(1, 100));
  const get = startExecutable(t, "sf_bsread", ["get", address, "*"]);
  await buffer.reaches(({ readers }) => readers.some(({ range }) => range));
  await get.kill();
  const { file } = fileOf(t, "long");
  await tool(t, "record", address, file, "--last", "1h");
  const all = await buffer.reaches(
    ({ readers, past_readers }) => readers.length === 0 && past_readers.some(({ state }) => state === "incomplete"),
  );
  assert.deepEqual([all.past_readers.map((each) => each.file), all.troubles], [[file], []]);
});

test("a recorder that is killed while it closes its file is not taken for finished", async (t) => {
  const { buffer, address, feed } = await startBuffered(t);
  const [folder, stallWhile] = [scratch(t), join(scratch(t), "stall")];
  const writer = await startWriter(t, address, [], {
    file: join(folder, "run.h5"),
    ...faultyDisk(folder, { stallWhile }),
  });
  await writer.range(1, 10);
  writeFileSync(stallWhile, "");
  await feed(ids(1, 20));
  const page = await openPage(t, pageOf(buffer));
  await shows(page, "#recordings", /run\.h5 closing .* 0 rows written .* nothing has reached its disk/);
  await writer.kill();
  await shows(page, "#recordings", /run\.h5 silent since/);
});

test("of a writer of an older release, the page says what it was sent and what it lost, and no more", async (t) => {
  const { buffer, feed } = await startBuffered(t, ["-b", 10]);
  await feed(ids(1, 10));
  const speaker = async (name, newest, from, credit) => {
    const socket = new Dealer({ linger: 1000 });
    socket.connect(`tcp://127.0.0.1:${buffer.port + 1000}`);
    const say = (request) => socket.send(JSON.stringify(request));
    await say({ type: "hello", version: 1, newest, name });
    if (newest) await say({ type: "task", file: `${name}.h5`, range: "from pulse 5" });
    await say({ type: "seek", from, credit });
    const pinging = setInterval(() => say({ type: "ping" }), 500);
    const vanish = () => {
      clearInterval(pinging);
      socket.close();
    };
    atEnd(t, vanish);
    return { vanish, leave: () => say({ type: "bye" }).then(vanish), say };
  };
  const page = await openPage(t, pageOf(buffer));
  const first = await speaker("first", undefined, { pulse_id: 5 }, 2 ** 20);
  const second = await speaker("second", 2, { pulse_id: 5 }, 0);
  await shows(page, "#readers li", /^first reading sent up to 10, 0 behind; what it has written is not known$/m);
  await first.leave();
  await shows(page, "#recordings li", /^first no verdict at .* sent up to 10; what it has written is not known$/);

  await feed(ids(11, 40));
  await second.say({ type: "credit", bytes: 2 ** 20 });
  const [, lost] = await shows(page, "#readers", /second\.h5 .* sent up to 40.* (\d+) messages had left the buffer/);
  second.vanish();
  await shows(page, "#recordings li", /^second\.h5 silent since/);
  await (await speaker("second", 2, { seq: 2 ** 52, boot: 0 }, 0)).leave();
  await shows(
    page,
    "#recordings li",
    new RegExp(`^second\\.h5 no verdict .* ${lost} messages had left .*\\nfirst .*$`),
  );
});

test("each twin's page has the recording's verdict, its twin's state and its log", async (t) => {
  const cluster = await startCluster(t, 1);
  const link = await startProxy(t, cluster.ports[0]);
  const { buffers, feed } = await startTwins(t, {
    flags: ["--cluster_age", "1h"],
    own: [link.port, cluster.ports[0]].map((port) => ["--cluster", `nats://127.0.0.1:${port}/bpm`]),
  });
  await feed(ids(1, 100), { lacks: [(id) => id >= 50 && id < 60] });
  await Promise.all(buffers.map(published));
  await acquire(t, `${cluster.address}/bpm`, 1, 100);
  const page = await openPage(t, pageOf(buffers[1]));
  for (const [own, twin] of [buffers.toReversed(), buffers]) {
    await page.goto(pageOf(own));
    await shows(page, "#recordings li", /^\S*run\.h5 complete .* 100 rows written.*$/);
    await shows(page, "#cluster", new RegExp(`^Name bpm Log 0 messages behind .* Twin ${twin.address}, silent$`));
  }
  await shows(page, "#ring-holes summary", /^1 hole, 10 pulses missing$/);
  await buffers[1].kill("SIGTERM");
  await shows(page, "#cluster .bad", /, stopped$/);

  Object.assign(link, { blocked: true }).cut();
  await feed(ids(101, 105), { lacks: [undefined, () => true] });
  await shows(page, "#cluster", /Log not being written; 5 messages behind .* Twins not known at present$/);
  await shows(page, "#alerts", /The cluster cannot be written to/);
  assert.deepEqual(await faintTexts(page), []);
  await assertFitsPhone(page);
  link.blocked = false;
  await shows(page, "#cluster", /Log 0 messages behind .* stopped$/);
  await shows(page, "#alerts", /^(In the last minute, 10 pulses went missing\.)?$/);
});

test("a buffer with this one's name and another source is shown as a rival, not as a twin", async (t) => {
  const cluster = await startCluster(t, 1);
  const { buffers, feed } = await startTwins(t, { flags: ["--cluster", `${cluster.address}/bpm`] });
  await feed(ids(1, 10), { lacks: [() => true] });
  await feed(ids(1_000_001, 1_000_010), {
    lacks: [undefined, () => true],
    build: (id) => message(id, [{ name: "B", value: null }]),
  });
  const page = await openPage(t, pageOf(buffers[0]));
  await shows(page, "#cluster", new RegExp(`only announced Twins none Rival ${buffers[1].address},`));
  await shows(page, "#alerts", /has this stream's name in the cluster, and another source/);
});
