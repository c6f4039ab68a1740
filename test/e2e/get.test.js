import assert from "node:assert/strict";
import { test } from "node:test";
import { parse } from "csv-parse/sync";
import { assertIncludes } from "../support/files.js";
import { runExecutable, startBuffer, startExecutable, startSimulator, tool, until } from "../support/processes.js";
import { BASE, ids, message, startBuffered } from "../support/streams.js";
import { startTwins } from "../support/twins.js";
import { askBoth, column } from "../support/values.js";

const from = (first, last) => ids(BASE + first, BASE + last);
const range = (first, last) => ["--start", BASE + first, "--stop", BASE + last];
const only = (name) => (id) => message(id, [{ name, value: Float64Array.of(id - BASE) }]);
const cellsOf = ({ stdout }) => parse(stdout).map(([id, , ...cells]) => [Number(id) - BASE || id, ...cells].join());
const shell = (line) => ({ wrapper: ["bash", "-o", "pipefail", "-c", `"$@" ${line}`, "bash"] });

test("get joins streams by pulse id, and drops no value", async (t) => {
  const [fast, slow, other] = await Promise.all([1, 2, 3].map(() => startBuffered(t)));
  await fast.feed([...from(1, 20), BASE + 20, ...from(21, 24), ...from(27, 60)], only("FAST"));
  await slow.feed(
    ids(0, 30).map((k) => BASE + 2 * k),
    only("SLOW"),
  );
  await other.feed(from(1, 60), only("OTHER"));
  const address = [fast, slow, other].map((each) => each.address).join();
  const got = await tool(t, "get", address, "SLOW", "FAST", ...range(19, 28), "--require_complete");
  assert.deepEqual(cellsOf(got), [
    "pulse_id,SLOW,FAST",
    ...["19,,19", "20,20,20", "20,,20", "21,,21", "22,22,22", "23,,23", "24,24,24", "26,26,", "27,,27", "28,28,28"],
  ]);
  assert.equal(got.code, 1);
  assert.match(got.stderr, /INCOMPLETE: stream 0 .*2 pulses missing/);

  const counted = await tool(t, "get", address, "SLOW", "FAST", "--start", BASE + 10, "--pulses", 3);
  assert.deepEqual(cellsOf(counted).slice(1), ["10,10,10", "11,,11", "12,12,12"]);
  const sieved = await tool(t, "get", fast.address, "FAST", "--start", BASE + 30, "--rate_multiplicator", 10);
  assert.deepEqual(cellsOf(sieved).slice(1), ["30,30", "40,40", "50,50", "60,60"]);
});

test("get takes from each twin what the other lacks", async (t) => {
  const { address, feed } = await startTwins(t);
  await feed(from(0, 99), { lacks: [(id) => id % 100 === 30, (id) => id % 100 === 60] });
  const answer = JSON.parse((await tool(t, "get", address, "A", ...range(10, 89), "--json")).stdout);
  assert.deepEqual(column(answer, "A"), from(10, 89));
  assertIncludes(answer, { complete: true, holes: [] });
});

test("get follows a stream until Ctrl-C, or until its reader has gone", async (t) => {
  const buffer = await startBuffer(t, (await startSimulator(t)).address);
  const args = ["get", buffer.address, "SIM:SLOW"];
  const following = startExecutable(t, "sf_bsread", [...args, "--json"]);
  const headed = await runExecutable(t, "sf_bsread", args, shell("| head -n 3"));
  assertIncludes(headed, { code: 0, stderr: "", stdout: /^pulse_id,time,SIM:SLOW\n.*\n.*\n$/ });
  await until(() => following.stdout.split("\n").length > 30);
  assert.equal(await following.kill("SIGINT"), 0);
  const pulses = column(JSON.parse(following.stdout), "pulse_id");
  assert.deepEqual(pulses, ids(pulses[0], pulses.at(-1)));
});

test("get names what is wrong, and loads no HDF5", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(from(0, 9), only("BPM:X"));
  const args = ["get", address, "BPM:X", ...range(0, 9)];
  const noWorker =
    "--import=data:text/javascript,process.on('worker',()=>process.exit(9));WebAssembly.instantiate=null";
  const [unknown, endless, full, light] = await Promise.all([
    tool(t, "get", address, "BPM:Y", ...range(0, 9)),
    tool(t, "get", address, "BPM:X", "--bins", 5),
    runExecutable(t, "sf_bsread", args, shell("> /dev/full")),
    runExecutable(t, "sf_bsread", args, { env: { ...process.env, NODE_OPTIONS: noWorker } }),
  ]);
  assertIncludes(unknown, { code: 1, stderr: /the nearest names are BPM:X/ });
  assertIncludes(endless, { code: 2, stderr: /--bins needs a range/ });
  assertIncludes(full, { code: 1, stderr: /^sf_bsread: cannot write the values: ENOSPC/ });
  assertIncludes(light, { code: 0, stderr: "" });
});

test("a name that streams share, or that a column has already, gets its stream's number", async (t) => {
  const streams = await Promise.all([1, 2].map(() => startBuffered(t)));
  for (const [at, { feed }] of streams.entries())
    await feed(from(0, 9), (id) =>
      message(
        id,
        ["SAME", "time"].map((name) => ({ name, value: Float64Array.of(at) })),
      ),
    );
  const address = streams.map((each) => each.address).join();
  const [rows, bins] = await Promise.all([
    tool(t, "get", address, "SAME", "time", "TYPO", ...range(1, 1)),
    tool(t, "get", address, "SAME", ...range(1, 3), "--bins", 7),
  ]);
  assert.deepEqual(cellsOf(rows), ["pulse_id,SAME,SAME@1,time@0,time@1,TYPO", "1,0,1,0,1,"]);
  assert.match(rows.stderr, /No channel matches TYPO/);
  assert.deepEqual(
    cellsOf(bins).slice(1),
    [1, 2, 3].map((p) => `${p},0,0,0,1,1,1,1,1`),
  );
});

test("a mean does not overflow, a boolean is 0 or 1, and a stop that the ids had passed is named", async (t) => {
  const { buffer, address, feed } = await startBuffered(t);
  const build = (id) =>
    message(id, [
      { name: "BIG", value: Float64Array.of(id < BASE + 2 ? 2 ** 1023 : 0) },
      { name: "ON", type: "bool", value: Uint8Array.of(255) },
    ]);
  await feed(from(0, 7), build);
  const start = new Date(Date.now() + 1).toISOString();
  const { answer } = await askBoth(t, buffer, { channel: ["BIG", "ON"], bins: 1, start: BASE, stop: BASE + 7 });
  assert.deepEqual([column(answer, "BIG:mean"), column(answer, "ON:max")], [[2 ** 1021], [1]]);
  await feed(from(8, 20), build);
  assertIncludes(await tool(t, "get", address, "ON", "--start", start, "--stop", 1250), {
    code: 1,
    stderr: /INCOMPLETE: the pulse ids were beyond the stop 1250/,
  });
});
