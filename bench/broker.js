// The broker: how soon a request has its file, and whether kills cost any.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { jsonIn, startBroker } from "../test/support/broker.js";
import { assertIncludes, read, report } from "../test/support/files.js";
import { until } from "../test/support/processes.js";
import { BASE, ids, message, startBuffered } from "../test/support/streams.js";
import { LONG_MS, now, repeat, scoped, spread, table, usageOf } from "./harness.js";

const STREAMS = 5;
const ASKED = 20;
const STEPS = 100;
const namesOf = (stream, count) => ids(0, count - 1).map((at) => `S${stream}:C${at}`);

/** Five buffers that hold so many pulses of so many scalars each. */
async function beamline(t, channels, pulses) {
  const addresses = [];
  for (const stream of ids(0, STREAMS - 1)) {
    const { address, feed } = await startBuffered(t);
    const names = namesOf(stream, channels);
    await feed(ids(BASE, BASE + pulses), (id) =>
      message(
        id,
        names.map((name) => ({ name, value: Float64Array.of(id) })),
      ),
    );
    addresses.push(address);
  }
  return {
    address: addresses.join(),
    channels_list: addresses.flatMap((_, stream) => namesOf(stream, Math.min(channels, ASKED))),
  };
}

function verify({ files: [path] }, channels, expected) {
  assertIncludes(report(path), { complete: 1, rows: STREAMS * expected.length });
  for (const name of channels) assert.deepEqual(read(path, `/${name}/data`), expected);
}

export async function broker({ runs, wanted }) {
  const row = table(
    "A request for 1,000 pulses of 100 channels from five streams",
    "Channels in each stream",
    "To the reply, ms",
    "To the closed file, ms",
    "The same for the first request",
    "Broker's CPU, ms",
  );
  for (const channels of [ASKED, 200, 1000].filter((count) => wanted({ name: String(count) }))) {
    await scoped(async (t) => {
      const { address, channels_list } = await beamline(t, channels, 1100);
      const running = await startBroker(t, address);
      const [first, ...later] = await repeat(1 + runs, async () => {
        const [asked, { cpuMs }] = [now(), usageOf(running)];
        const reply = await running.retrieve(BASE + 50, BASE + 1049, { channels_list });
        const replied = now() - asked;
        while (!existsSync(reply.files[0])) await sleep(5);
        const times = { replied, closed: now() - asked, cpu: usageOf(running).cpuMs - cpuMs };
        verify(reply, channels_list, ids(BASE + 50, BASE + 1049));
        return times;
      });
      const column = (key) => spread(later.map((times) => times[key]));
      row(channels, column("replied"), column("closed"), first.closed, column("cpu"));
    });
  }
}

/** The client asks again if a kill has cost it the reply. */
async function scanUnderKills(t) {
  const { address, channels_list } = await beamline(t, 2, 10 * STEPS + 100);
  let running = await startBroker(t, address);
  const { root, raw, port } = running;
  await running.ok("POST", "/advance_run_number");
  const rangeOf = (step) => [BASE + 10 * step, BASE + 10 * step + 99];
  const replies = [];
  let kills = 0;
  const killing = (async () => {
    while (replies.length < STEPS) {
      // It goes by the replies and not by the clock, so that a slow machine still gets on.
      const due = Math.min(STEPS, replies.length + 1 + Math.floor(10 * Math.random()));
      await until(() => replies.length >= due, "more replies", LONG_MS);
      await sleep(300 * Math.random());
      await running.kill();
      kills++;
      running = await startBroker(t, address, [], { root, port });
    }
  })();
  for (; replies.length < STEPS; await sleep(200 * Math.random())) {
    const more = { run_number: 1, channels_list, scan_info: { scan_values: [replies.length] } };
    const reply = await running.retrieve(...rangeOf(replies.length), more).catch((error) => {
      if (!["ECONNREFUSED", "ECONNRESET", "EPIPE"].includes(error.code)) throw error;
    });
    if (reply) replies.push(reply);
  }
  await killing;
  const scan = jsonIn(raw, "run0001/meta/scan.json");
  for (const [step, reply] of replies.entries()) {
    const { complete, reason, scan_step } = await running.verdict(reply, { wait: 600 });
    assert.ok(complete, reason);
    assert.deepEqual([scan.scan_files[scan_step], scan.scan_values[scan_step]], [reply.files, [step]]);
    verify(reply, channels_list, ids(...rangeOf(step)));
  }
  const numbers = new Set(replies.map((reply) => reply.unique_acquisition_number));
  return [STEPS, kills, replies.length, numbers.size, scan.scan_files.length - STEPS];
}

export async function brokerKills() {
  const row = table(
    "A scan while the broker is killed at random",
    "Steps",
    "Kills",
    "Complete and verified",
    "Different numbers",
    "Written, though the reply was lost",
  );
  row(...(await scoped(scanUnderKills)));
}
