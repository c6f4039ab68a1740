// The clock of a buffer's host steps. The writers run on another host, whose clock plays no part.
import assert from "node:assert/strict";
import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { assertPulses, report } from "../support/files.js";
import { clearInstant, faultyHost } from "../support/host.js";
import { freePort, scratch, startBuffer, startExecutable, startWriter, tool, until } from "../support/processes.js";
import { ids, startBuffered } from "../support/streams.js";

const HOUR = 3_600_000;
const iso = (time) => new Date(time).toISOString();

async function onFaultyHost(t, bound = ["--history_bytes", "1G"]) {
  const [host, folder] = [faultyHost(t), scratch(t)];
  const flags = ["--history", folder, ...bound];
  const { source, address, feed, buffer } = await startBuffered(t, flags, host.options);
  const stage = {
    host,
    folder,
    address,
    buffer,
    /** Sends ten pulses, and returns the time after them. */
    async ten(first) {
      await feed(ids(first, first + 9), undefined, stage.buffer);
      return clearInstant(host);
    },
    async restart(meanwhile) {
      await stage.buffer.kill("SIGTERM");
      meanwhile?.();
      stage.buffer = await startBuffer(t, source.address, flags, { port: buffer.port, ...host.options });
    },
    async record(start, stop) {
      const file = join(scratch(t), "run.h5");
      await tool(t, "record", address, file, "--start", iso(start), "--stop", iso(stop));
      return file;
    },
  };
  return stage;
}

describe("a host's clock that steps", { concurrency: 2 }, () => {
  for (const step of [HOUR, -HOUR]) {
    test(`by ${step / HOUR} h: a time means what it says now, and an earlier one takes both readings`, async (t) => {
      const { host, ten, record, restart, buffer } = await onFaultyHost(t);
      const [a, b] = [await ten(1), await ten(11), await ten(21)];
      host.step(step);
      const [c, d] = [await ten(31), await ten(41), await ten(51)];
      const { newest_time, time } = await buffer.statistics();
      assert.ok(d < newest_time && newest_time <= time && time <= host.now() + 2);
      await buffer.logged(step > 0 ? /stepped forward by 3[56]/ : /stepped back by 3[56]/);
      assertPulses(await record(c, d), ids(41, 50));

      await restart();
      assertPulses(await record(c, d), ids(41, 50));
      // A clock that leapt over the stop passed it at the leap too, which is after pulse 30.
      assertPulses(await record(a + step, b + step), ids(11, step > 0 ? 30 : 20));
    });
  }

  test("while no buffer runs is noticed at the next start, and a damaged record of it is owned up to", async (t) => {
    const { host, folder, ten, record, restart } = await onFaultyHost(t);
    const [a, b] = [await ten(1), await ten(11), await ten(21)];
    await restart(() => host.step(-HOUR));
    const [c, d] = [await ten(31), await ten(41), await ten(51)];
    assertPulses(await record(a - HOUR, b - HOUR), ids(11, 20));
    assertPulses(await record(c, d), ids(41, 50));

    await restart(() => writeFileSync(join(folder, "CLOCK"), "{}"));
    await ten(61);
    assert.equal(report(await record(c, d)).complete, 0);
  });

  test("and whose record is then deleted makes a range by time incomplete", async (t) => {
    const { host, folder, ten, record, restart } = await onFaultyHost(t);
    await ten(1);
    host.step(-100);
    const [a, b] = [await ten(11), await ten(21), await ten(31)];
    await restart(() => rmSync(join(folder, "CLOCK")));
    const [c, d] = [await ten(41), await ten(51), await ten(61)];
    assert.equal(report(await record(a, b)).complete, 0);
    assertPulses(await record(c, d), ids(51, 60));
  });

  test("back leaves a start with two readings, and a count of pulses goes by the later one", async (t) => {
    const { host, address, ten } = await onFaultyHost(t);
    const [a, b] = [await ten(1), await ten(11), await ten(21)];
    host.step(a - b);
    await until(() => host.now() > b);
    for (const stream of [address, `127.0.0.1:${await freePort()}+${address}`]) {
      const file = join(scratch(t), "run.h5");
      await tool(t, "record", stream, file, "--start", iso(a), "--pulses", 5);
      assertPulses(file, ids(11, 25));
    }
  });

  /** Begins a recording of pulse 11 on, which lasts `ms` beyond pulse 20. Resolves once it has been sent that pulse. */
  async function beginDuration(t, { address, buffer, ten }, ms) {
    const file = join(scratch(t), "run.h5");
    const [start, twenty] = [await ten(1), await ten(11)];
    const flags = ["--start", iso(start), "--duration", `${(twenty - start + ms) / 1000}s`, "--cadence", "any"];
    const recording = startExecutable(t, "sf_bsread", ["record", address, file, ...flags]);
    await buffer.reaches(({ readers }) => readers[0]?.lag_messages === 0 || recording.child.exitCode !== null);
    return { file, recording };
  }

  test("forward does not cut short a duration that has begun", async (t) => {
    const stage = await onFaultyHost(t);
    const { file, recording } = await beginDuration(t, stage, HOUR / 2);
    stage.host.step(HOUR);
    await stage.ten(21);
    await recording.kill("SIGINT");
    assertPulses(file, ids(11, 30), { complete: 0, reason: /interrupted/ });
  });

  test("back does not draw out a duration that has begun", async (t) => {
    const stage = await onFaultyHost(t);
    const { file, recording } = await beginDuration(t, stage, 2000);
    stage.host.step(-HOUR);
    await recording.exit();
    assertPulses(file, ids(11, 20));
  });

  test("back and forth under a writer is not taken for another program's change of its file", async (t) => {
    const [host, { address, feed }] = [faultyHost(t), await startBuffered(t)];
    host.step(-HOUR);
    const writer = await startWriter(t, address, ["--flush_interval", "0.1"], host.options);
    await writer.range(1, 40);
    for (const [index, step] of [-HOUR, 3 * HOUR, -HOUR].entries()) {
      await feed(ids(10 * index + 1, 10 * index + 10));
      await writer.reaches(({ messages_flushed }) => messages_flushed === 10 * index + 10);
      host.step(step);
    }
    await feed(ids(31, 40));
    await writer.finished();
    assertPulses(writer.file, ids(1, 40));
  });

  test("over a start that was still ahead makes the file say that it lacks the pulses before the leap", async (t) => {
    const { host, address, buffer, ten } = await onFaultyHost(t);
    const writer = await startWriter(t, address);
    await ten(1);
    await writer.put("/stop_pulse_id/30");
    await writer.put(`/start_time/${iso(host.now() + HOUR / 2)}`);
    await buffer.reaches(({ readers }) => readers[0]?.lag_messages === 0);
    await ten(11);
    await writer.reaches(({ last_pulse_id }) => last_pulse_id === 20);
    host.step(HOUR);
    await ten(21);
    await writer.finished();
    assertPulses(writer.file, ids(21, 30), { complete: 0 });
  });

  test("moves a stop that is still ahead, ages no history, and leaves start_now and stop_now alone", async (t) => {
    const { host, folder, address, ten } = await onFaultyHost(t, ["--history_age", "30m"]);
    // The pulses come in bursts, so a silence says nothing.
    const [timed, now] = await Promise.all([0, 1].map(() => startWriter(t, address, ["--cadence", "any"])));
    await timed.put(`/stop_time/${iso(host.now() + HOUR / 2)}`);
    await timed.put(`/start_time/${iso(await ten(1))}`);
    await now.put("/start_now");
    await clearInstant();
    await ten(11);
    host.step(-HOUR);
    await ten(21);
    await timed.written(20);
    const segments = readdirSync(folder).filter((name) => name.endsWith(".seg"));
    host.step(2 * HOUR);
    await timed.finished();
    await ten(31);
    await now.put("/stop_now");
    await now.finished();
    assertPulses(timed.file, ids(11, 30));
    assertPulses(now.file, ids(11, 40));
    assert.ok(segments.length > 0 && segments.every((name) => readdirSync(folder).includes(name)));
  });
});
