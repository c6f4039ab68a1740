// GET /values over an hour of history, and what ten such readers cost a stream at 100 Hz.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { BASE } from "../test/support/streams.js";
import { column, valuesUrl } from "../test/support/values.js";
import { median, now, scoped, spread, startBuffered, table, usageOf } from "./harness.js";
import { longHistory } from "./long-history.js";

const HOUR = 360_000;
const READERS = 10;
const LIVE_PULSES = 1000;
const channel = "SARFE10-PBPG00000:ENERGY";
const theHour = { channel, start: BASE, stop: BASE + HOUR - 1, require_complete: true };

async function ask(buffer, query) {
  const [began, before] = [now(), usageOf(buffer).cpuMs];
  const response = await fetch(valuesUrl(buffer, query));
  const digest = createHash("md5");
  for await (const piece of response.body) digest.update(piece);
  assert.equal(response.status, 200);
  return { seconds: (now() - began) / 1000, cpuMs: usageOf(buffer).cpuMs - before, digest: digest.digest("hex") };
}

/** The readers ask for all rows of the hour, again and again while the source sends. */
async function amidReaders(source, buffer) {
  const first = BASE + HOUR;
  const digests = [];
  let sending = true;
  const readers = Array.from({ length: READERS }, async () => {
    while (sending) digests.push((await ask(buffer, { ...theHour, format: "csv" })).digest);
  });
  await source.send(first, LIVE_PULSES, 100);
  sending = false;
  await Promise.all(readers);
  assert.equal(new Set(digests).size, 1);
  const { history } = await buffer.statistics();
  const live = await (await fetch(valuesUrl(buffer, { channel, start: first, stop: first + LIVE_PULSES - 1 }))).json();
  const sent = column(live, "time").map(Date.parse);
  const delays = column(live, "arrival").map((arrival, at) => 1000 * arrival - sent[at]);
  return [digests.length, LIVE_PULSES - live.pulses, history.dropped, median(delays), Math.max(...delays)];
}

/** `load` may be `scalars_20`, for 20 channels in place of 1,000. */
export async function values({ runs, load = "scalars" }) {
  await scoped(async (t) => {
    const flags = ["-b", 1000, "--history", await longHistory(t, load, HOUR), "--history_bytes", "20G"];
    const { source, buffer } = await startBuffered(t, load, flags);
    const row = table(`/values for one channel of an hour (${load})`, "Answer", "Seconds", "The buffer's CPU ms");
    for (const [name, more] of [
      ["1,000 bins", { bins: 1000 }],
      ["All rows as CSV", { format: "csv" }],
    ]) {
      const all = [];
      while (all.length < runs) all.push(await ask(buffer, { ...theHour, ...more }));
      row(name, spread(all.map(({ seconds }) => seconds)), spread(all.map(({ cpuMs }) => cpuMs)));
    }
    const results = await amidReaders(source, buffer);
    table(
      `${LIVE_PULSES} pulses at 100 Hz, while ${READERS} readers each take the hour's rows`,
      "Hours read",
      "Pulses lost",
      "Left out of the history",
      "Delay of the intake, ms",
      "At worst",
    )(...results);
  });
}
