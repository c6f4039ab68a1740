import assert from "node:assert/strict";
import { join } from "node:path";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { assertIncludes, assertPulses, holesOf, keptIn, pulsesOf, read, report } from "../support/files.js";
import { acquire, freePort, scratch, startBuffer, startWriter, until } from "../support/processes.js";
import { BASE, bulky, ids, message, sendPaced, startBuffered, startProxy, startSource } from "../support/streams.js";

const F = BASE;

/** A buffer whose link to its source runs through a proxy. */
async function behindProxy(t, flags) {
  const source = await startSource(t);
  const link = await startProxy(t, source.port);
  const buffer = await startBuffer(t, `127.0.0.1:${link.port}`, flags);
  const cut = async () => {
    link.blocked = true;
    link.cut();
    await buffer.logged(/Lost the source/);
  };
  return { source, link, buffer, cut };
}

// These tests spend their time waiting for a stream at 100 Hz, or for a stall to pass, so they run side by side.
describe("the verdict", { concurrency: 3 }, () => {
  test("a cut source link is a hole, for a live writer and after a restart of the buffer", async (t) => {
    const flags = ["--history", scratch(t), "--history_bytes", "1G"];
    const { source, link, buffer, cut } = await behindProxy(t, flags);
    const writer = await startWriter(t, buffer.address);
    await writer.range(F, F + 199);
    await source.sendIds(ids(F, F + 49));
    await buffer.received(50);
    await cut();
    link.blocked = false;
    await buffer.logged(/Lost the source.*Connected/s);
    await source.sendIds(ids(F + 150, F + 199));
    await writer.finished();
    await buffer.kill("SIGTERM");
    const again = await startBuffer(t, source.address, flags);
    for (const { file } of [writer, await acquire(t, again.address, F, F + 199, ["--cadence", "any"])]) {
      assertPulses(file, [...ids(F, F + 49), ...ids(F + 150, F + 199)], { complete: 0, interruptions: 1 });
      assert.deepEqual(holesOf(file), [[F + 50, F + 149, "link"]]);
    }
  });

  test("so is one that stays cut until stop_now", async (t) => {
    const { source, buffer, cut } = await behindProxy(t);
    const writer = await startWriter(t, buffer.address);
    await writer.put("/start_now");
    await source.sendIds(ids(F, F + 49));
    await buffer.received(50);
    await cut();
    await writer.put("/stop_now");
    await writer.finished();
    assertPulses(writer.file, ids(F, F + 49), {
      complete: 0,
      interruptions: 1,
      reason: /connection to the source broke/,
    });
    assert.deepEqual(holesOf(writer.file), [[F + 50, F + 50, "link"]]);
  });

  test("what a PUB source drops while the buffer is paused is a hole", async (t) => {
    const source = await startSource(t, { pub: true, sendHighWaterMark: 5 });
    const buffer = await startBuffer(t, source.address, ["--mode", "sub"]);
    await until(() => source.sendIds([F - 1]).then(async () => (await buffer.statistics()).messages > 0));
    const writer = await startWriter(t, buffer.address);
    await writer.range(F, F + 249);
    const signals = { [F + 50]: () => buffer.child.kill("SIGSTOP"), [F + 200]: () => buffer.child.kill("SIGCONT") };
    await sendPaced(source, ids(F, F + 290), signals, bulky(300_000));
    await writer.finished();
    const missing = holesOf(writer.file).flatMap(([first, last]) => ids(first, last));
    assert.ok(missing.includes(F + 190) && !missing.includes(F + 52));
    assert.deepEqual(
      pulsesOf(writer.file),
      ids(F, F + 249).filter((id) => !missing.includes(id)),
    );
    assertIncludes(report(writer.file), { complete: 0, missing_pulses: missing.length });
  });

  for (const stalled of ["replay link", "source link", "buffer", "writer"]) {
    test(`start_now and stop_now take all that was sent between them, with the ${stalled} stalled around each`, async (t) => {
      const { source, link, buffer } = await behindProxy(t);
      const replayLink = await startProxy(t, buffer.port + 1000);
      const writer = await startWriter(t, buffer.address, ["--replay_port", replayLink.port]);
      await buffer.reaches(({ readers }) => readers.length === 1);
      const paused = ({ child }) => ({ stall: () => child.kill("SIGSTOP"), resume: () => child.kill("SIGCONT") });
      const { stall, resume } = {
        "replay link": replayLink,
        "source link": link,
        buffer: paused(buffer),
        writer: paused(writer),
      }[stalled];
      const calls = [];
      const call = (path) => async () => {
        calls.push(writer.put(path));
        await (stalled === "writer" ? sleep(10) : calls.at(-1));
      };
      const script = {
        30: stall,
        50: call("/start_now"),
        150: resume,
        170: stall,
        200: call("/stop_now"),
        270: resume,
      };
      await sendPaced(source, ids(0, 290), script);
      await Promise.all(calls);
      await writer.finished();
      const written = pulsesOf(writer.file);
      assert.deepEqual(written, ids(Math.min(written[0], 50), Math.max(written.at(-1), 199)));
      assert.ok(written[0] >= 20 && (stalled === "writer" || written.at(-1) < 260), `${written}`);
      assertIncludes(report(writer.file), { complete: 1 });
    });
  }

  test("a source that falls silent before stop_now leaves the file incomplete", async (t) => {
    const { source, address } = await startBuffered(t);
    const writer = await startWriter(t, address);
    await writer.put("/start_now");
    await sendPaced(source, ids(F, F + 59));
    await sleep(1000);
    await writer.put("/stop_now");
    await writer.finished();
    assertPulses(writer.file, ids(F, F + 59), { complete: 0, reason: /no further pulse/ });
  });

  test("latecomers around the stop are rows, whenever the stop is given", async (t) => {
    const { address, feed } = await startBuffered(t);
    const stream = [...ids(0, 96), 99, 97, 98];
    const build = (id) =>
      message(id, [
        { name: "A", value: Float64Array.of(id) },
        { name: "S", type: "string", value: `${id}` },
      ]);
    await feed(stream, build);
    assertPulses((await acquire(t, address, 0, 99)).file, stream);
    for (const layout of ["aligned", "compact"]) {
      const late = await startWriter(t, address, ["--layout", layout]);
      await late.put("/start_pulse_id/0");
      await late.written(100);
      await late.put("/stop_pulse_id/98");
      await late.finished();
      assertPulses(late.file, ids(0, 98));
      assert.deepEqual(read(late.file, "/data/S/data"), ids(0, 98).map(String));
    }
  });

  test("a change from 100 Hz to 10 Hz is no hole, and hides none", async (t) => {
    const stream = [...ids(F, F + 49), ...ids(F + 50, F + 650, 10)];
    const [roomy, tight] = await Promise.all([startBuffered(t), startBuffered(t, ["-b", stream.length - 9])]);
    for (const { feed } of [roomy, tight]) await feed(stream);
    const [whole, cut] = await Promise.all([roomy, tight].map(({ address }) => acquire(t, address, F, F + 645)));
    assertPulses(whole.file, stream.slice(0, -1), { complete: 1, gaps: 0 });
    assert.deepEqual(read(whole.file, "/acquisition/streams/0/cadences/period"), [1, 10]);
    assertIncludes(await roomy.buffer.statistics(), { gaps: 0, step: 10 });
    assertPulses(cut.file, stream.slice(9, -1), { complete: 0, missing_pulses: 9 });
  });

  test("a stray costs itself only, and its values are kept", async (t) => {
    const { address, feed } = await startBuffered(t, ["-b", 30, "--history", scratch(t), "--history_bytes", "1G"]);
    const live = await startWriter(t, address);
    await live.range(F + 10, F + 99);
    await feed([...ids(F, F + 99).with(50, F + 5000), F + 5000, ...new Array(16).fill(0)]);
    await live.finished();
    for (const { file } of [live, await acquire(t, address, F + 10, F + 99)]) {
      assertPulses(file, ids(F + 10, F + 99).toSpliced(40, 1), { complete: 0, wild_pulse_ids: 1 });
      assert.deepEqual(holesOf(file), [[F + 50, F + 50, "stray"]]);
      assert.deepEqual(
        keptIn(file, "strays").map(({ pulseId, bytes }) => [pulseId, bytes.readDoubleLE()]),
        [[F + 5000, F + 5000]],
      );
    }
    assertPulses((await acquire(t, address, F + 90, F + 99)).file, ids(F + 90, F + 99));
  });

  test("a new epoch outlasts a restart of the buffer, and a file that spans two is incomplete", async (t) => {
    const flags = ["--history", scratch(t), "--history_bytes", "1G"];
    const { source, buffer, address, feed } = await startBuffered(t, flags);
    const spanning = await startWriter(t, address);
    await spanning.put("/start_now");
    await feed(ids(0, 99), (id) => message(id, [{ name: "A", value: Float64Array.of(-1) }]));
    await feed(ids(0, 9));
    await spanning.put("/stop_now");
    await spanning.finished();
    assertIncludes(report(spanning.file), { rows: 110, complete: 0, reason: /started again after 99/ });
    await buffer.kill("SIGTERM");
    await startBuffer(t, source.address, flags, { port: buffer.port });
    assertPulses((await acquire(t, address, 0, 9)).file, ids(0, 9));
  });

  for (const flags of [[], ["--no_replay"]]) {
    test(`in persistent mode a stream that is dead or behind costs the next file nothing ${flags}`, async (t) => {
      const { address, feed } = await startBuffered(t);
      const writer = await startWriter(t, `${address},127.0.0.1:${await freePort()}`, flags);
      const files = [0, 1].map((run) => join(scratch(t), `${run}.h5`));
      for (const [run, output_file] of files.entries()) {
        await writer.put("/start_now", { output_file });
        await feed(ids(10 * run, 10 * run + 9));
        await writer.put("/stop_now");
      }
      await until(async () => (await writer.call("GET", "/status")).status === "waiting");
      for (const [run, file] of files.entries()) {
        assertPulses(file, ids(10 * run, 10 * run + 9), { complete: 0, reason: /^stream 1 / });
        assert.equal(report(file, "/acquisition/streams/0").complete, 1);
      }
    });
  }

  test("in persistent mode the next file is whole though the first is seconds behind", async (t) => {
    const { buffer, address, feed } = await startBuffered(t);
    const link = await startProxy(t, buffer.port + 1000);
    const writer = await startWriter(t, address, ["--replay_port", link.port]);
    const files = [0, 1].map((run) => join(scratch(t), `${run}.h5`));
    for (const [run, output_file] of files.entries()) {
      await writer.put("/start_now", { output_file });
      if (run === 0) await buffer.reaches(({ readers }) => readers[0]?.lag_messages === 0).then(link.stall);
      await feed(ids(10 * run, 10 * run + 9));
      await writer.put("/stop_now");
    }
    await sleep(3500);
    link.resume();
    await until(async () => (await writer.call("GET", "/status")).status === "waiting");
    for (const [run, file] of files.entries()) assertPulses(file, ids(10 * run, 10 * run + 9));
  });
});
