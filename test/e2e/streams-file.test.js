import assert from "node:assert/strict";
import { appendFileSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { carrying, startBeamline } from "../support/beamline.js";
import { startBroker } from "../support/broker.js";
import { assertIncludes, keysOf, pulsesOf, read, report } from "../support/files.js";
import {
  acquire,
  freePort,
  runExecutable,
  scratch,
  startBuffer,
  startExecutable,
  startWriter,
  tool,
  until,
} from "../support/processes.js";
import { ids, startSource } from "../support/streams.js";

async function record(t, address, ...flags) {
  const file = join(scratch(t), "run.h5");
  return { file, ...(await tool(t, "record", address, file, "--start", 10, "--stop", 20, ...flags)) };
}

function assertRange(file, attributes = { complete: 1 }, channel = "bpm:X") {
  assert.deepEqual(read(file, `/data/${channel}/data`), ids(10, 20));
  assertIncludes(report(file), attributes);
}

/** An environment in which a process dies if it loads a package of such a name. */
function forbidding(packages) {
  const hook = `export const resolve = (name, context, next) => { if (${packages}.test(name)) process.kill(process.pid, 9); return next(name, context); };`;
  const register = `import { register } from "node:module"; register(${JSON.stringify(`data:text/javascript,${hook}`)});`;
  return { env: { ...process.env, NODE_OPTIONS: `--import data:text/javascript,${encodeURIComponent(register)}` } };
}

test("a file is an address for all its streams, for one, and for channels, and loads no NATS", async (t) => {
  const options = forbidding(/nats-io/);
  const { path, streams, feed } = await startBeamline(t, { cam: 1, bpm: 2 }, { options });
  await Promise.all(["cam", "bpm"].map((name) => feed(name, ids(1, 30))));

  const all = (await acquire(t, path, 10, 20, [], options)).file;
  assertRange(all);
  assert.deepEqual([keysOf(all, "/data"), pulsesOf(all, 1)], [["bpm:X", "cam:X"], ids(10, 20)]);
  assertIncludes(report(all, "/acquisition/streams/0"), { address: `${path}/cam`, transport: "replay" });
  for (const args of [[`${path}/bpm`], [path, "--channels", "b*"]]) {
    const { file } = await record(t, ...args);
    assertRange(file);
    assert.deepEqual([keysOf(file, "/data"), keysOf(file, "/acquisition/streams")], [["bpm:X"], ["0"]]);
  }
  assertIncludes(await record(t, `${path}/bmp`), { code: 2, stderr: /no stream "bmp"; the nearest names are bpm/ });

  const direct = await acquire(t, `127.0.0.1:${streams.cam.ports[0]}`, 10, 20, [], forbidding(/^yaml/));
  assertRange(direct.file, { complete: 1 }, "cam:X");
  assert.equal((await runExecutable(t, "sf_bsread", ["streams", path], forbidding(/^yaml/))).code, "SIGKILL");
});

test("a buffer that does not answer is named, and never makes a file look whole", async (t) => {
  const { path, streams, feed, run } = await startBeamline(t, { bpm: 2, cam: 1 });
  await Promise.all(["cam", "bpm"].map((name) => feed(name, ids(1, 30))));
  streams.bpm.buffers[0].child.kill("SIGSTOP");
  assertRange((await record(t, path, "--channels", "*:X")).file);

  await streams.cam.buffers[0].kill();
  const named = new RegExp(`buffer of cam at tcp://127.0.0.1:${streams.cam.ports[0]} is dead`);
  const [glob, name, other, excused, only] = await Promise.all(
    [["*:X"], ["bpm:X,cam:X"], ["bpm:X"], ["bpm:X,cam:X", "--optional_channels", "cam:*"], ["cam:X"]].map((flags) =>
      record(t, path, "--channels", ...flags),
    ),
  );
  for (const { file, stderr } of [glob, name]) {
    assertRange(file, { complete: 0, reason: /the unknown channels of cam/ });
    assert.match(stderr, named);
  }
  for (const { file } of [other, excused]) assertRange(file);
  assertIncludes(only, { code: 1, stderr: /No stream in the catalogue .* buffer of cam at .* is dead/ });

  // It is back, and has had no message that would tell it its channels.
  await streams.bpm.buffers[0].kill();
  await run("cam");
  const [untold, whole] = await Promise.all(
    [["--channels", "*:X"], []].map((flags) => record(t, path, "--idle_timeout", "3s", ...flags)),
  );
  for (const { file } of [untold, whole]) assertRange(file, { complete: 0, reason: /cam/ });
});

test("get and the broker take a file, and tell of a buffer that does not answer", async (t) => {
  const { path, streams, feed } = await startBeamline(t, { bpm: 1, cam: 1 });
  await Promise.all([feed("bpm", ids(1, 30), carrying("bpm:X", "bpm[0]")), feed("cam", ids(1, 30))]);
  const get = () => tool(t, "get", path, "*:X", "--start", 10, "--stop", 20, "--require_complete");
  assertIncludes(await get(), { code: 0, stdout: /(bpm:X,cam:X|cam:X,bpm:X)\n10,.*,10,10\n/ });
  await streams.cam.buffers[0].kill();
  assertIncludes(await get(), { code: 1, stderr: /INCOMPLETE: .*the unknown channels of cam/ });

  const broker = await startBroker(t, path, ["--idle_timeout", "3s"]);
  assertIncludes(await broker.record(10, 20, { channels_list: ["bpm:X", "bpm[0]"] }), { complete: true });
  const lacking = await broker.record(10, 20, { channels_list: ["bpm:X", "cam:X"] });
  assertIncludes(lacking, { complete: false, reason: /cam:X, the unknown channels of cam/ });
});

test("a buffer that restarts from its history is read before it knows its channels", async (t) => {
  const { path, streams, feed, run } = await startBeamline(t, { bpm: 1 }, { defaults: "history_age: 12h" });
  await feed("bpm", ids(1, 30));
  await streams.bpm.buffers[0].kill("SIGTERM");
  assert.ok(existsSync(join(dirname(path), "history", "bpm", `127.0.0.1-${streams.bpm.ports[0]}`, "FORMAT")));
  await run("bpm");
  assertRange((await record(t, path, "--channels", "bpm:X")).file);
});

test("streams shows each buffer, finds channels among 50,000, and checks", async (t) => {
  const { path, streams, feed } = await startBeamline(t, { bpm: 2, wide: 1 }, { defaults: "memory: 300M, disk: 600M" });
  const names = Array.from({ length: 50_000 }, (_, at) => `SARFE10-PBPG${at}:PHOTON-ENERGY-PER-PULSE-AVERAGED`);
  await feed("wide", [1], carrying(...names));
  await feed("bpm", [1]);
  let id = 1;
  const sending = setInterval(() => void streams.bpm.source.sendIds([++id], carrying("bpm:X")), 10);
  t.after(() => clearInterval(sending));

  const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url)));
  const [bpm, wide] = JSON.parse((await tool(t, "streams", path, "--json")).stdout);
  assertIncludes(bpm, { name: "bpm", state: "receiving", channels: 1, oldest_pulse_id: 1 });
  assert.equal(wide.channels, 50_000);
  assertIncludes(await tool(t, "streams", path, "*PBPG49999:*"), { code: 0, stdout: /PBPG49999:\S+ +wide/ });
  const row = `127.0.0.1:\\d+ +${version} +.*B of 100.0 MiB +.*B of 200.0 MiB\n`;
  const check = (name) => tool(t, "streams", `${path}/${name}`, "--check");
  assertIncludes(await check("bpm"), {
    code: 0,
    stdout: new RegExp(`bpm +receiving .*${row} +tcp://${row}`),
    stderr: "",
  });
  await until(async () => /wide at .* is silent/.test((await check("wide")).stderr));

  writeFileSync(path, readFileSync(path, "utf8").replace(streams.bpm.source.address, "tcp://127.0.0.1:1"));
  await streams.bpm.buffers[1].kill();
  assertIncludes(await check("bpm"), { code: 1, stderr: /is degraded: it still runs as bpm on .*\n.* is dead: / });
  assertIncludes(await tool(t, "streams", path), { code: 0, stdout: /\(degraded\).*\n.*\(down\)/ });
  clearInterval(sending);
});

test("a writer follows the file's changes, and outlasts a fault in it", async (t) => {
  const { path, feed } = await startBeamline(t, { bpm: 1, cam: 1 });
  await Promise.all(["cam", "bpm"].map((name) => feed(name, ids(1, 30))));
  const text = readFileSync(path, "utf8");
  writeFileSync(path, text.replace(/ {2}cam:.*\n/, ""));
  const writers = await Promise.all([0, 1].map(() => startWriter(t, path, ["--channels", "*:X"])));
  appendFileSync(path, "  cam: {sorce\n");
  await writers[0].range(10, 20);
  await writers[0].finished();
  assertRange(writers[0].file, { complete: 0, reason: /a faulty file/ });
  assert.match(writers[0].stderr, /line \d+: .* taken as it was before/);

  writeFileSync(path, text);
  await writers[1].range(10, 20);
  await writers[1].finished();
  assertRange(writers[1].file);
  assert.deepEqual(keysOf(writers[1].file, "/data"), ["bpm:X", "cam:X"]);
});

test("a buffer finds itself in the file, and the command line overrides the file", async (t) => {
  const path = join(scratch(t), "streams.yaml");
  const [one, two, source] = [await freePort(), await freePort(), await freePort()];
  const write = (more) =>
    writeFileSync(
      path,
      `defaults: {bind: 127.0.0.1, buffer_length: 6000}\nstreams:\n  bpm:\n    source: 127.0.0.1:${source}\n    at: [localhost:${one}, 127.0.0.1:${two}]\n    ${more}`,
    );
  const refused = async (args, stderr) =>
    assertIncludes(await runExecutable(t, "sf_bsread_buffer", ["--config", path, ...args]), { code: 2, stderr });
  write("buffer_bytes: 10M");
  const flags = ["bpm", "--config", path, "--at", `127.0.0.1:${two}`, "-b", 100];
  await startExecutable(t, "sf_bsread_buffer", flags).logged(
    new RegExp(`port ${two}, up to 100 messages and 10.0 MiB`),
  );
  await refused(["bpm"], /line 5: bpm is at .* more than one of these is on this host; say with --at/);
  await refused(["bpm", "--at", "1"], /none of these is --at 1/);
  for (const [more, words] of [
    ["buffer_bytes: 900T", /line 6: the rings may take 1800.0 TiB, and this host has/],
    ["history: kept\n    history_bytes: 4000T", /line 7: the histories may take 8000.0 TiB, and the disk of/],
  ]) {
    write(more);
    await refused(["bpm", "--at", one], words);
    assertIncludes(await tool(t, "streams", path), { code: 2, stderr: words });
  }
  write("history: kept");
  await refused(["bpm", "--at", one], /line 6: history needs history_bytes or history_age/);
});

test("a channel that only the history has is found after a restart, with or without its note", async (t) => {
  const { path, streams, feed, run } = await startBeamline(t, { a: 1, b: 1 }, { defaults: "history_age: 1h" });
  await Promise.all([feed("a", ids(1, 30), carrying("A", "BPM1")), feed("b", ids(1, 30), carrying("BPM2"))]);
  await feed("a", ids(31, 40), carrying("A"));
  const restart = async (noted) => {
    await streams.a.buffers[0].kill("SIGTERM");
    if (!noted) rmSync(join(dirname(path), "history", "a", `127.0.0.1-${streams.a.ports[0]}`, "CHANNELS"));
    await run("a");
  };
  for (const noted of [true, false]) {
    await restart(noted);
    await feed("a", noted ? ids(41, 50) : ids(51, 60), carrying("A"));
    if (noted) assert.match((await tool(t, "streams", path, "BPM*")).stdout, /BPM1 +a/);
    const { file } = await record(t, path, "--channels", "BPM*");
    for (const name of ["BPM1", "BPM2"]) assertRange(file, { complete: 1 }, name);
  }

  // A name that has got its values needs no other stream.
  await Promise.all([restart(false), streams.b.buffers[0].kill()]);
  assertRange((await record(t, path, "--channels", "A")).file, { complete: 1 }, "A");
  assertRange((await record(t, path, "--channels", "A,BPM2")).file, { complete: 0, reason: /BPM2/ }, "A");
});

test("a broker's requests wait for a buffer that is restarting", async (t) => {
  const { path, streams, feed, run } = await startBeamline(t, { bpm: 1, cam: 1 }, { defaults: "history_age: 1h" });
  await Promise.all(["cam", "bpm"].map((name) => feed(name, ids(1, 30))));
  await streams.bpm.buffers[0].kill("SIGTERM");
  const broker = await startBroker(t, path);
  const lists = [["bpm:X"], ["bpm:X", "cam:X"]];
  const replies = await Promise.all(lists.map((channels_list) => broker.retrieve(10, 20, { channels_list })));
  await Promise.all([broker.logged(/Trying again/), broker.logged(/incomplete/)]);
  await run("bpm");
  for (const [at, reply] of replies.entries()) {
    assertIncludes(await broker.verdict(reply), { complete: true });
    for (const name of lists[at]) assertRange(reply.files[0], { complete: 1 }, name);
    assert.deepEqual(readdirSync(dirname(reply.files[0])), ["acq0001.BSDATA.h5"]);
  }
});

test("a buffer that runs as another stream never gives a complete file", async (t) => {
  const { path, feed } = await startBeamline(t, { bpm: 1, cam: 1 });
  await feed("bpm", ids(1, 30));
  writeFileSync(
    path,
    readFileSync(path, "utf8").replace(/bpm:|cam:/g, (name) => (name === "bpm:" ? "cam:" : "bpm:")),
  );
  assertRange((await record(t, `${path}/cam`)).file, { complete: 0, reason: /runs as bpm, and not as cam/ });
  const got = await tool(t, "get", `${path}/cam`, "*:X", "--start", 10, "--stop", 20, "--require_complete");
  assertIncludes(got, { code: 1, stderr: /runs as bpm, and not as cam/ });
});

test("a buffer that was started without the file is known by its source", async (t) => {
  const sources = await Promise.all([0, 1].map(() => startSource(t)));
  const [bpm, cam] = sources.map(({ address }) => address);
  const buffer = await startBuffer(t, `localhost:${sources[0].port}`);
  await sources[0].sendIds(ids(1, 30), carrying("bpm:X"));
  await buffer.received(30);
  const path = join(scratch(t), "streams.yaml");
  const plan = (name, source) =>
    writeFileSync(path, `streams: {${name}: {source: "${source}", at: "${buffer.address}"}}`);

  plan("bpm", bpm);
  assertRange((await record(t, path)).file);
  plan("cam", cam);
  const reason = /reads tcp:..localhost:\d+, and not tcp:..127.0.0.1:\d+, the source of cam/;
  assertRange((await record(t, path)).file, { complete: 0, reason });
  assertIncludes(await tool(t, "streams", path, "--check"), { code: 1, stderr: reason });
});
