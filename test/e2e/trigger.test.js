import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Silences } from "../../dist/src/tools/record/blind-times.js";
import { Onsets } from "../../dist/src/tools/record/onsets.js";
import { assertIncludes, assertPulses, keysOf, pulsesOf, read, report, withFile } from "../support/files.js";
import { scratch, startBuffer, tool } from "../support/processes.js";
import { BASE, ids, message, sendPaced, startBuffered, startSource } from "../support/streams.js";
import { from, LIMIT, pulses, spikes, startTrigger, WHEN } from "../support/trigger.js";
import { startTwins } from "../support/twins.js";

test("each time that the condition becomes true gets a file, also where they overlap", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(from(0, 199), spikes(150, 198));
  const window = ["--before", "1s", "--after", "0.5s"];
  const [all, calm] = await Promise.all([
    startTrigger(t, address, ...WHEN, ...window, "--count", 3, "--require_complete"),
    startTrigger(t, address, ...WHEN, ...window, "--holdoff", "1s", "--count", 2, "--channels", "A"),
  ]);
  await feed(from(200, 599), spikes(210, 211, 212, 230, 400, 500));
  assert.deepEqual([await all.exit(), await calm.exit()], [0, 0], all.stderr);
  assert.deepEqual(all.events(), [210, 230, 400]);
  for (const p of all.events()) assertPulses(all.fileOf(p), from(p - 100, p + 50));
  assert.deepEqual(
    withFile(all.fileOf(230), (file) =>
      ["trigger", "trigger_pulse_id"].map((name) => file.get(`/general/${name}`).value),
    ),
    [`LOSS>${LIMIT}`, `${BASE + 230}`],
  );
  assert.deepEqual(calm.events(), [210, 400]);
  assert.deepEqual(keysOf(calm.fileOf(400), "/data"), ["A"]);
  assert.match(calm.stdout, /2 events, and 1 more within --holdoff/);
});

test("more events than can be written at once are all saved", async (t) => {
  const { address, feed } = await startBuffered(t);
  const waiting = await startTrigger(t, address, ...WHEN, "--before", 0, "--after", "1s", "--count", 20);
  await feed(
    from(0, 299),
    pulses((p) => p >= 100 && p % 2 === 0),
  );
  assert.equal(await waiting.exit(), 0, waiting.stderr);
  assert.deepEqual(
    waiting.events(),
    ids(50, 69).map((half) => 2 * half),
  );
  for (const p of waiting.events()) assertPulses(waiting.fileOf(p), from(p, p + 100));
});

test("Ctrl-C lets a file have its end, and a second one closes it", async (t) => {
  const { address, feed } = await startBuffered(t);
  const both = await Promise.all([1, 2].map(() => startTrigger(t, address, ...WHEN, "--before", "0.1s")));
  await feed(from(0, 59), spikes(50));
  for (const each of both) {
    await each.logged(/Event at pulse/);
    each.child.kill("SIGINT");
    await each.logged(/Finishing 1 file/);
  }
  const [patient, hasty] = both;
  assert.equal(await hasty.kill("SIGINT"), 0);
  assertPulses(hasty.fileOf(50), from(40, 59), { complete: 0, reason: /interrupted/ });
  await feed(from(60, 199), spikes(100));
  assert.equal(await patient.exit(), 0);
  assert.deepEqual(patient.events(), [50]);
  assertPulses(patient.fileOf(50), from(40, 150));
});

test("it tells when it could not watch, and goes on after the buffer's restart", async (t) => {
  const { buffer, source, address, feed } = await startBuffered(t);
  await feed(from(0, 99), spikes());
  const waiting = await startTrigger(t, address, ...WHEN, "--before", "5s", "--after", 0, "--count", 1);
  await waiting.logged(/reaches back only 1\.0 s/);
  await feed([...from(100, 149), ...from(155, 299)], spikes());
  await waiting.logged(
    new RegExp(`Could not watch LOSS: 5 pulses missing \\(${BASE + 150} to ${BASE + 154}\\): the source`),
  );
  await buffer.kill("SIGTERM");
  await waiting.logged(/no number has come since/);
  const restarted = await startBuffer(t, source.address, [], { port: buffer.port });
  await feed(from(320, 999), spikes(900), restarted);
  assert.equal(await waiting.exit(), 0, waiting.stderr);
  assert.match(waiting.stderr, /20 pulses missing .*the buffer was restarted/);
  assert.match(waiting.stderr, /no number came from .* to /);
  assert.match(waiting.stdout, /1 event; it could not watch all the time/);
  assertPulses(waiting.fileOf(900), from(400, 900));
});

test("events of a source without timing go by time, and keep their files apart", async (t) => {
  const { source, address } = await startBuffered(t);
  const flags = ["--when", "LOSS>=0.1", "--before", "0.1s", "--after", "0.1s", "--count", 2];
  const waiting = await startTrigger(t, address, ...flags);
  const build = (p) =>
    message(0, [
      { name: "A", value: Float64Array.of(p) },
      { name: "LOSS", type: "float32", shape: [2], value: Float32Array.of(Number.NaN, p === 40 || p === 80 ? 0.1 : 0) },
    ]);
  await sendPaced(source, ids(0, 120), {}, build);
  assert.equal(await waiting.exit(), 0, waiting.stderr);
  assert.deepEqual(readdirSync(waiting.folder), ["0.event-2.h5", "0.h5"]);
  for (const [name, p] of [
    ["0.h5", 40],
    ["0.event-2.h5", 80],
  ]) {
    const file = join(waiting.folder, name);
    assert.ok(read(file, "/data/A/data").includes(p) && pulsesOf(file).every((id) => id === 0));
    const { start_timestamp, stop_timestamp } = report(file);
    assert.ok(Math.abs(stop_timestamp - start_timestamp - 0.2) < 0.05);
  }
});

test("a trigger that cannot work is refused at once", async (t) => {
  const { address, source } = await startBuffered(t);
  const file = join(scratch(t), "{n}.h5");
  const bare = await startSource(t);
  const cases = [
    [[address, file, "--when", "LOSS"], 2, /in quotes/],
    [[address, file, "--when", "LOSS=>1"], 2, /in place of =>/],
    [[address, file, "--when", "LOSS>1,5"], 2, /a comma/],
    [[address, file, "--when", "LOSS>1 and A<2"], 2, /a single comparison/],
    [[address, file, ...WHEN, "--last", "1s"], 2, /--when and --last exclude/],
    [[address, file, "--before", 0], 2, /--before needs --when/],
    [[address, file.replace("{n}", "run"), ...WHEN], 2, /a file of its own/],
    [[address, file.replace("{n}", "{id}"), ...WHEN], 2, /but not \{id\}/],
    [[bare.address, file, ...WHEN], 1, /has no replay port/],
  ];
  for (const [args, code, stderr] of cases) assertIncludes(await tool(t, "record", ...args), { code, stderr });
  const misspelt = await startTrigger(t, address, "--when", "LOSSS>1");
  await source.sendIds(from(0, 9), spikes());
  assert.equal(await misspelt.exit(), 1);
  assert.match(misspelt.stderr, /no channel "LOSSS" for --when; the nearest names are LOSS/);
});

const BRIEF = [...WHEN, "--before", 0, "--after", 0];

test("Ctrl-C loses no event that waits for a dead twin, and twins that disagree are told", async (t) => {
  const { buffers, address, feed } = await startTwins(t);
  await feed(from(0, 99), { build: spikes() });
  const waiting = await startTrigger(t, address, ...BRIEF);
  await feed(from(100, 109), { build: spikes() });
  await feed([BASE + 110], { build: spikes(), lacks: [undefined, () => true] });
  await feed([BASE + 110], { build: spikes(), lacks: [() => true] });
  await feed(from(111, 119), { build: spikes() });
  await waiting.logged(new RegExp(`Could not watch LOSS: the twins .* different messages for pulse ${BASE + 110}`));
  await buffers[0].kill("SIGKILL");
  await feed(from(121, 160), { build: spikes(150), lacks: [() => true] });
  assert.equal(await waiting.kill("SIGINT"), 0, waiting.stderr);
  assert.deepEqual(waiting.events(), [150]);
});

test("a value that only one twin has is an event, whichever twin that is, and once while it lasts", async (t) => {
  const { address, feed } = await startTwins(t);
  await feed(from(0, 99), { build: spikes() });
  const waiting = await startTrigger(t, address, ...WHEN, "--before", "1s", "--after", "0.2s", "--count", 5);
  const [first, second] = [spikes(110, 130, 150, 190), spikes(120, 130, 151, 152, 153, 190)];
  for (const id of from(100, 199)) {
    await feed([id], { build: first, lacks: [undefined, () => true] });
    await feed([id], { build: second, lacks: [() => true] });
  }
  await feed(from(200, 299), { build: spikes() });
  assert.equal(await waiting.exit(), 0, waiting.stderr);
  assert.deepEqual(waiting.events(), [110, 120, 130, 150, 190]);
  for (const p of [110, 120]) {
    assert.ok(pulsesOf(waiting.fileOf(p)).includes(BASE + p));
    assertIncludes(report(waiting.fileOf(p)), { complete: 0, reason: /twins/ });
  }
});

test("a twin that differs late begins an event only where there was none", () => {
  const onsets = new Onsets();
  const begun = (rival, high) =>
    ids(1, 9).filter((pulseId) => onsets.offer({ pulseId, met: high.includes(pulseId), rival }));
  assert.deepEqual(begun(false, [2, 3]), [2]);
  assert.deepEqual(begun(true, [3, 4, 7, 8, 9]), [7]);
  assert.equal(onsets.offer({ pulseId: 10, met: true, rival: false }), null);
});

test("it tells of values that it cannot decode, and of pulses that had not come at Ctrl-C", async (t) => {
  const { buffer, address, feed } = await startBuffered(t);
  const waiting = await startTrigger(t, address, ...BRIEF);
  await feed(from(0, 9), (id) => message(id, [{ name: "LOSS", value: new Uint8Array(5) }]));
  await waiting.logged(new RegExp(`the value of pulse ${BASE} could not be decoded`));
  await buffer.kill("SIGKILL");
  await waiting.kill("SIGINT");
  assert.match(waiting.stderr, /the pulses from .* to .* had not come by the end/);
});

test("an event's file is closed if the ids start again within --after", async (t) => {
  const { source, address, feed } = await startBuffered(t);
  const waiting = await startTrigger(t, address, ...WHEN, "--before", "0.1s", "--count", 1, "--idle_timeout", "1h");
  await feed(from(0, 59), spikes(50));
  await waiting.logged(/Event at pulse/);
  await sendPaced(source, ids(5000, 5200), {}, spikes());
  await waiting.exit();
  assertPulses(waiting.fileOf(50), from(40, 59), { complete: 0, reason: /ids started again/ });
});

test("the first stream keeps a shared name, and a sieve leaves an event its neighbours", async (t) => {
  const [first, second] = await Promise.all([1, 2].map(() => startBuffered(t)));
  await first.feed(from(0, 99), spikes());
  const address = `${first.address},${second.address}`;
  const waiting = await startTrigger(t, address, ...BRIEF, "--count", 1, "--rate_multiplicator", 100);
  await Promise.all([first.feed(from(100, 299), spikes(150)), second.feed(from(100, 299), spikes(110, 120))]);
  assert.equal(await waiting.exit(), 0, waiting.stderr);
  assert.deepEqual(waiting.events(), [150]);
  assert.deepEqual(Array.from(read(waiting.fileOf(150), "/data/A/data")), [BASE + 100, BASE + 200]);
});

test("a slow channel's pace is no silence, but an outage is, even at the start", () => {
  const toldOf = (...times) => {
    const told = [];
    const silences = new Silences(0, (text) => told.push(/\((\d+)/.exec(text)[1]));
    for (const time of times) silences.hear(time);
    silences.end(times.at(-1) + 100);
    return told;
  };
  assert.deepEqual(toldOf(2900, 5900, 8900, 11_900, 14_900, 44_900), ["30"]);
  assert.deepEqual(toldOf(3000, 7000, 7010, 7020), ["3", "4"]);
});
