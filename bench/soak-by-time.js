// One of the soak run's acquisitions by time. Which pulses it must have is known from the buffer's statistics, so a busy
// host that holds pulses up cannot fail it.
import assert from "node:assert/strict";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { pulsesOf, report } from "../test/support/files.js";
import { scratch, tool } from "../test/support/processes.js";
import { ids } from "../test/support/streams.js";
import { STEP_MS } from "./soak-host.js";
import { between } from "./soak-source.js";

/** All pulses up to `id` had arrived by `after`, and no later one by `before`. It waits for strays to end. */
async function sighting({ buffer, now }, pauseMs) {
  for (await sleep(pauseMs); ; await sleep(100)) {
    const before = performance.now() - 10;
    const { newest_pulse_id: id } = await buffer.statistics();
    if (Math.abs(id - now()) < 2000) return { id, before, after: performance.now() + 10 };
  }
}

export async function acquisitionByTime(t, stream, tally) {
  const { buffer, host, step, gone } = stream;
  const sightings = [];
  for (const pauseMs of [0, 200, 4000, 200]) sightings.push(await sighting(stream, pauseMs));
  const [earlier, start, stop, later] = sightings;
  await sleep(between(0, 10_000));

  const steps = host.steppedAt.length;
  const byClock = (steady) => new Date(host.now() - performance.now() + steady).toISOString();
  const file = join(scratch(t), "run.h5");
  const run = await tool(
    t,
    "record",
    buffer.address,
    file,
    "--start",
    byClock(start.before),
    "--stop",
    byClock(stop.after),
  );
  assert.equal(run.code, 0, run.stderr);
  // After a further step, those times mean other pulses.
  if (host.steppedAt.length > steps) return;

  const held = pulsesOf(file);
  const story = `Asked for ${start.id} to ${stop.id}, and got ${held[0]} to ${held.at(-1)}.\n${run.stdout}${run.stderr}`;
  const missing = ids(start.id + step, stop.id, step).filter((id) => !held.includes(id));
  const excused = (id) => gone.includes(id) || host.unreadable.includes(id);
  assert.ok(missing.every(excused) && (missing.length === 0 || report(file).complete === 0), story);
  // Only a step since shortly before the range lets it take more.
  const ambiguous = host.steppedAt.some((at) => at > earlier.before - 4 * STEP_MS);
  assert.ok(ambiguous || held.every((id) => id > earlier.id && id <= later.id), story);
  tally["by time"]++;
}
