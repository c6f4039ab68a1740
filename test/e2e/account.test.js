// Verdicts that depend on channels, on several streams, or on several files.
import assert from "node:assert/strict";
import { copyFileSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import {
  assertIncludes,
  assertPulses,
  channelHolesOf,
  holesOf,
  loseDataset,
  pulsesOf,
  report,
} from "../support/files.js";
import { acquire, merge, scratch, startWriter, tool, until } from "../support/processes.js";
import { ids, message, startBuffered, startProxy } from "../support/streams.js";

/** Each channel has a value where its function says so, and is left out of the header where that gives null. */
const having = (channels, options) => (id) =>
  message(
    id,
    Object.entries(channels).flatMap(([name, has]) =>
      has(id) === null ? [] : { name, value: has(id) ? Float64Array.of(id) : null },
    ),
    options?.(id),
  );
const always = () => true;
const record = async (t, ...args) => (await acquire(t, ...args)).file;
const inspect = async (t, ...args) => JSON.parse((await tool(t, "inspect", "--json", ...args)).stdout);

test("a steady channel that drops out has a hole, and no other kind of channel has", async (t) => {
  const { address, feed } = await startBuffered(t);
  const events = [103, 104, 150, 211, 213, 290, 377];
  await feed(
    ids(0, 500),
    having({
      A: always,
      B: (id) => id < 150,
      BLINK: (id) => id % 10 === 0 && id !== 300,
      SLOW: (id) => id % 100 === 7,
      EVENTS: (id) => events.includes(id),
      NEVER: () => false,
      GUEST: (id) => (id >= 200 && id < 300) || null,
    }),
  );
  const [all, optional, lenient, named, mute] = await Promise.all(
    [
      [],
      ["--optional_channels", "B*"],
      ["--optional_channels", "*"],
      ["--channels", "A,GUEST,EVENTS"],
      ["--channels", "NEVER", "--optional_channels", "*"],
    ].map((flags) => record(t, address, 100, 399, flags)),
  );
  const reason = "channel B: 250 values missing (150 to 399); channel BLINK: 1 value missing (300)";
  assertPulses(all, ids(100, 399), { complete: 0, reason, gaps: 0, channels_with_holes: 2, missing_values: 251 });
  for (const file of [all, optional, lenient])
    assert.deepEqual(channelHolesOf(file), { B: [[150, 399]], BLINK: [[300, 300]] });
  assert.deepEqual(
    [optional, lenient].map((file) => report(file).complete),
    [1, 1],
  );
  assert.deepEqual(channelHolesOf(named), {
    GUEST: [
      [100, 199],
      [300, 399],
    ],
  });
  assertIncludes(report(mute), { complete: 0, reason: /no value came for 1 of --channels \(NEVER\)/ });

  assertIncludes(await inspect(t, all, "--optional_channels", "B,BLINK"), { complete: true });
  assertIncludes(await inspect(t, optional), { complete: true });
  assertIncludes(await inspect(t, lenient, "--optional_channels", "B"), { complete: false, reason: /^channel BLINK/ });
  const merged = await Promise.all(
    [[all], [optional], [all, "--optional_channels", "*"], [all, "--stop", 149], [all, "--channels", "A,SLOW"]].map(
      (args) => merge(t, ...args),
    ),
  );
  assert.deepEqual(
    merged.map((file) => report(file).complete),
    [0, 1, 1, 1, 1],
  );
  assert.equal(report(merged[0]).reason, reason);
});

test("a file without any value is incomplete, and a stream without a wanted channel does not count", async (t) => {
  const [good, mute] = await Promise.all([startBuffered(t), startBuffered(t)]);
  await good.feed(ids(0, 60));
  await mute.feed([...ids(0, 20), ...ids(30, 60)], having({ M: () => false }));
  const both = `${good.address},${mute.address}`;
  const files = await Promise.all([
    record(t, mute.address, 0, 20),
    record(t, both, 0, 20),
    record(t, mute.address, 0, 20, ["--optional_channels", "*"]),
    record(t, both, 0, 50, ["--channels", "A"]),
  ]);
  assert.deepEqual(
    files.map((file) => report(file).complete),
    [0, 0, 1, 1],
  );
  assert.equal(report(files[0]).reason, "no channel has any value");
  assert.deepEqual(holesOf(files[3], 1), [[21, 29, "source"]]);
  assertIncludes(await inspect(t, files[3]), { complete: true });
  assertIncludes(report(await merge(t, files[3])), { complete: 1 });
});

test("the cadence is judged with what the buffer knows beyond the range, and by what the sieve lets through", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed([...ids(0, 300, 2), ...ids(301, 601, 2), ...ids(602, 700), ...ids(800, 2500, 100)]);
  const [slipped, slowed] = await Promise.all([
    record(t, address, 110, 600, ["--rate_multiplicator", 10]),
    record(t, address, 700, 900),
  ]);
  assertPulses(slipped, ids(110, 300, 10), { complete: 0, missing_pulses: 30, reason: /no id there that/ });
  assertPulses(slowed, [700, 800, 900]);
});

test("each message of the stop's id is taken, however late the stop comes", async (t) => {
  const { address, feed } = await startBuffered(t);
  const twice = (first, last) => ids(first, last).flatMap((id) => [id, id]);
  await feed(twice(0, 30));
  assertPulses(await record(t, address, 5, 20), twice(5, 20));
  const late = await startWriter(t, address);
  await late.put("/start_pulse_id/5");
  await late.reaches((all) => all.last_pulse_id === 30);
  await late.put("/stop_pulse_id/20");
  await late.finished();
  assertPulses(late.file, twice(5, 20));
});

/** Two streams at the machine's pace, the first 100 ids behind, and a detector that counts its own frames. */
async function startLagging(t) {
  const streams = await Promise.all([0, 1, 2].map(() => startBuffered(t)));
  let running = true;
  const sending = (async () => {
    for (let id = 1e6; running; id++, await sleep(10)) {
      for (const [at, own] of [id - 100, id, id - 1e6 + 1].entries())
        await streams[at].source.send(having({ [`S${at}`]: always })(own));
    }
  })();
  await streams[1].buffer.received(130);
  const stop = () => {
    running = false;
    return sending;
  };
  return { addresses: streams.map(({ address }) => address), buffers: streams.map(({ buffer }) => buffer), stop };
}

test("streams get the same ids where an end is a time or a count", async (t) => {
  const { addresses, stop } = await startLagging(t);
  const recordings = [
    [addresses.slice(0, 2), "--pulses", 80],
    [addresses.slice(0, 2), "--duration", "0.5s"],
    [addresses, "--pulses", 80],
  ].map(async ([streams, ...flags]) => {
    const file = join(scratch(t), "run.h5");
    return { file, ...(await tool(t, "record", streams.join(), file, ...flags)) };
  });
  const [counted, timed, mixed] = await Promise.all(recordings).finally(stop);
  for (const { file, stderr, stdout } of [counted, timed, mixed]) {
    assert.deepEqual(pulsesOf(file, 1), pulsesOf(file, 0));
    assert.equal(report(file).complete, 1, stdout);
    assert.match(stderr, new RegExp(`${addresses[0]}: it lags \\d+ pulses behind ${addresses[1]}`));
  }
  assert.match(counted.stdout, /: 80 and 80 pulses in 2 streams, complete/);
  assert.ok(pulsesOf(timed.file).length > 100);
  assert.equal(report(counted.file).remark, undefined);
  assert.match(report(mixed.file).remark, /nothing in common, so each stream's range goes by time/);
  assert.ok(pulsesOf(mixed.file, 2).length > 0 && pulsesOf(mixed.file, 2).every((id) => id < 1e5));
});

test("a merged file answers for its whole range, in every channel", async (t) => {
  const [source, other, slow] = await Promise.all([0, 1, 2].map(() => startBuffered(t)));
  const timed = (id) => ({ time: 1.8e9 + id / 100 });
  await source.feed(ids(0, 700), having({ X: always, Y: always }, timed));
  await other.feed(ids(0, 300), (id) => message(id, [{ name: "X", value: Float64Array.of(id < 149 ? id : -id) }]));
  await slow.feed(ids(0, 1200, 100), having({ Z: always }, timed));
  const [second, thinned, onlyX, onlyY, differing, between, both] = await Promise.all([
    record(t, source.address, 100, 199),
    record(t, source.address, 200, 599, ["--pulse_id_step", 10]),
    record(t, source.address, 100, 199, ["--channels", "X"]),
    record(t, source.address, 200, 299, ["--channels", "Y"]),
    record(t, other.address, 100, 199),
    record(t, slow.address, 110, 190),
    record(t, `${source.address},${slow.address}`, 100, 300),
  ]);
  const damaged = join(scratch(t), "damaged.h5");
  copyFileSync(second, damaged);
  loseDataset(damaged, "is_data_present");
  const at = (id) => new Date(1000 * timed(id).time).toISOString();
  const cases = [
    [[second, "--start", at(100), "--stop", at(6100)], { complete: 0, reason: /^590[01] pulses missing \(200 to/ }],
    [[second, "--start", at(120), "--stop", at(150)], { complete: 1, rows: 31 }],
    [[second, thinned], { complete: 0, missing_pulses: 360 }],
    [[onlyX, onlyY], { complete: 0, missing_values: 200 }],
    [[second, between, "--stop", 190, "--start", 110], { complete: 1, rows: 81 }],
    [[onlyY, between], { complete: 0 }],
    [[second, differing], { complete: 0, reason: /different values of X for pulse 149/ }],
    [[damaged], { complete: 0, reason: /data\/Y is damaged: it has no dataset is_data_present/ }],
    [[between], { complete: 1, rows: 0 }],
    [[both, "--start", at(110), "--stop", at(190)], { complete: 1, rows: 81 }],
  ];
  for (const [args, expected] of cases) assertIncludes(report(await merge(t, ...args)), expected);
});

test("an open end no longer counts once another file or a stop covers it", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(0, 99));
  const [stopped, killed] = await Promise.all([0, 1].map(() => startWriter(t, address, ["--flush_interval", 0.1])));
  for (const writer of [stopped, killed]) {
    await writer.put("/start_pulse_id/10");
    await writer.reaches((all) => all.messages_flushed === 90);
  }
  await Promise.all([stopped.kill("SIGTERM"), killed.kill("SIGKILL")]);
  assert.equal((await tool(t, "recover", killed.file)).code, 0);
  await feed(ids(100, 150));
  const [whole, short] = await Promise.all([record(t, address, 50, 150), record(t, address, 10, 50)]);
  for (const { file } of [stopped, killed]) {
    const merged = await Promise.all(
      [[file], [file, short], [file, whole], [file, "--stop", 80], [file, "--stop", 120]].map((args) =>
        merge(t, ...args),
      ),
    );
    assert.deepEqual(
      merged.map((each) => report(each).complete),
      [0, 0, 1, 1, 0],
    );
  }
});

test("a master that was renamed finds its own parts, or says that they are gone", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(0, 99));
  const file = join(scratch(t), "run.h5");
  const [first, second] = ["first.h5", "second.h5"].map((name) => join(dirname(file), name));
  const flags = ["--pulses_per_file", 10];
  await acquire(t, address, 0, 19, flags, { file });
  renameSync(file, first);
  await acquire(t, address, 50, 69, flags, { file });
  assertPulses(await merge(t, first), ids(0, 19));
  renameSync(file, second);
  await acquire(t, address, 50, 69, [...flags, "--overwrite"], { file });
  assertIncludes(await tool(t, "merge", second, "--output", join(scratch(t), "merged.h5")), {
    code: 1,
    stderr: /a part of another acquisition/,
  });
  assertIncludes(await tool(t, "inspect", second), { code: 1, stdout: /INCONSISTENT/ });
});

test("the writer tells the last file's verdict, and what the buffer holds of a range that is gone", async (t) => {
  const { address, feed } = await startBuffered(t, ["-b", 100]);
  await feed(ids(1000, 1299));
  const writer = await startWriter(t, address);
  assertIncludes(await writer.statistics(), { complete: null, closed_file: null });
  for (const [first, last, expected] of [
    [1250, 1260, { complete: 1, reason: "" }],
    [1000, 1050, { complete: 0, reason: /the buffer holds 1200 to 1299/ }],
    [1150, 1250, { complete: 0, reason: /begins at pulse 1200.*the buffer holds 1200 to 1299/ }],
  ]) {
    const output_file = join(scratch(t), "run.h5");
    await writer.put(`/start_pulse_id/${first}`, { output_file });
    await writer.put(`/stop_pulse_id/${last}`);
    await writer.reaches(({ closed_file }) => closed_file === output_file);
    assertIncludes(await writer.statistics(), expected);
    assertIncludes(report(output_file), expected);
  }
});

test("inspect puts irregular channels first, and folds a long table", async (t) => {
  const { address, feed } = await startBuffered(t);
  const channels = Object.fromEntries(ids(100, 199).map((at) => [`C${at}`, always]));
  await feed(ids(0, 99), having({ ...channels, Y: (id) => id % 10 === 0, Z: (id) => id !== 50 }));
  const file = await record(t, address, 0, 99);
  assert.match(
    (await tool(t, "inspect", file)).stdout,
    /last pulse\nZ .*\nY .*\nC100 (.*\n)+C109 .*\nNot shown: 90 more channels with a value in every row.*\nZ lacks 1 value: 50 to 50/,
  );
  assert.match((await tool(t, "inspect", file, "--all")).stdout, /\nC199 /);
});

test("the buffer logs and counts the steady channels that fall silent or vanish", async (t) => {
  const { buffer, feed } = await startBuffered(t);
  const out = (id) => id >= 600 && id < 800;
  const build = having({
    A: always,
    MUTE: (id) => !out(id),
    SLOW_MUTE: (id) => id % 10 === 0 && !out(id),
    GONE: (id) => !out(id) || null,
    SLOW: (id) => id % 100 === 0,
    EVENTS: (id) => [5, 17, 18, 222, 400].includes(id),
  });
  const silent = async () => (await buffer.statistics()).silent_channels.sort().join();
  await feed(
    ids(0, 799).filter((id) => id % 37 !== 36),
    build,
  );
  await until(async () => (await silent()) === "GONE,MUTE,SLOW_MUTE");
  await buffer.logged(/fell silent: .*MUTE/);
  await buffer.logged(/1 steady channel vanished from the data header: .*GONE/);
  assert.match(
    await (await fetch(`http://127.0.0.1:${buffer.restPort}/metrics`)).text(),
    /^sf_bsread_buffer_silent_channels 3$/m,
  );
  await feed(ids(800, 820), build);
  await until(async () => (await silent()) === "");
});

test("the buffer's counters never fall, though a latecomer fills a hole", async (t) => {
  const { buffer, feed } = await startBuffered(t);
  const counted = async () =>
    /^sf_bsread_buffer_missing_pulses_total (\d+)$/m.exec(
      await (await fetch(`http://127.0.0.1:${buffer.restPort}/metrics`)).text(),
    )[1];
  const seen = [];
  for (const list of [[...ids(0, 50), 53], [51, 52, 54], [56]]) {
    await feed(list);
    seen.push([(await buffer.statistics()).missing_pulses, await counted()]);
  }
  assert.deepEqual(seen, [
    [2, "2"],
    [0, "2"],
    [1, "3"],
  ]);
});

test("streams get the same ids though a buffer stalls at the start or at the stop", async (t) => {
  const { addresses, buffers, stop } = await startLagging(t);
  // A writer that is stalled before it knows the buffer's clock reaches back by as long as the stall.
  await buffers[1].received(600);
  const recordings = [0, 1].flatMap((stalling) =>
    ["/start_now", "/stop_now"].map(async (at) => {
      const link = await startProxy(t, buffers[stalling].port + 1000);
      const ports = [0, 1].map((stream) => (stream === stalling ? link.port : buffers[stream].port + 1000));
      const writer = await startWriter(t, addresses.slice(0, 2).join(), ["--replay_port", ports.join()]);
      await writer.reaches(({ transport }) => transport === "replay");
      for (const call of ["/start_now", "/stop_now"]) {
        if (call === at) link.stall();
        await writer.put(call);
        // The stall outlasts the time that a slow stream has to say its id.
        await buffers[0].received((await buffers[0].statistics()).messages + (call === at ? 260 : 30));
        if (call === at) link.resume();
      }
      await writer.finished();
      return writer.file;
    }),
  );
  for (const file of await Promise.all(recordings).finally(stop)) {
    assertIncludes(report(file), { complete: 1, repeated_pulse_ids: 0, backward_pulse_ids: 0 });
    assert.deepEqual(pulsesOf(file, 1), pulsesOf(file, 0));
  }
});

test("no way through merge makes a channel's hole go away", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(
    ids(0, 400),
    having({ A: always, B: (id) => id < 200, TENTH: (id) => id % 10 === 0 && (id < 100 || id >= 200) }),
  );
  const [before, after, lenient, parts, whole] = await Promise.all([
    record(t, address, 100, 199, ["--channels", "A,B"]),
    record(t, address, 200, 299),
    record(t, address, 0, 99, ["--optional_channels", "*"]),
    record(t, address, 100, 299, ["--pulses_per_file", 100]),
    record(t, address, 0, 299),
  ]);
  assert.deepEqual(channelHolesOf(whole), { B: [[200, 299]], TENTH: [[100, 190]] });
  const cut = await merge(t, after, "--start", 200, "--stop", 299);
  for (const args of [
    [before, cut, "--channels", "A,B"],
    [parts.replace(".h5", ".part00002.h5"), "--start", 200, "--stop", 299],
    [lenient, whole],
  ])
    assertIncludes(report(await merge(t, ...args)), { complete: 0, reason: /channel B: 100 values missing/ });
  const damaged = join(scratch(t), "damaged.h5");
  copyFileSync(lenient, damaged);
  // The last of the names is spoilt where its group has it, and not in the account's text.
  writeFileSync(damaged, readFileSync(damaged, "latin1").replace("TENTH\0", "TENTX\0"), "latin1");
  assertIncludes(report(await merge(t, damaged)), { complete: 0, reason: /it had values of TENTH, and they are gone/ });
});

test("rows that were held back after a hole are all accounted for, in parts too", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed([...ids(0, 149), ...ids(200, 400)]);
  assertIncludes(report(await record(t, address, 200, 299, ["--pulses_per_file", 20])), { complete: 1, rows: 100 });
});
