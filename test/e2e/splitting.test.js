// An acquisition is recorded whole, and again in pieces that are then merged. The generator knows what both must hold.
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { channelHolesOf, holesOf, keysOf, pulsesOf, read, report } from "../support/files.js";
import { makeStream, streams, truthOf } from "../support/machine.js";
import { merge, scratch, tool } from "../support/processes.js";
import { RUNS, sample } from "../support/properties.js";
import { BASE, ids, message, startBuffered } from "../support/streams.js";

const [FIRST, LAST] = [BASE + 210, BASE + 2189];

const acquisitions = fc.record({
  drawn: fc.array(streams, { minLength: 1, maxLength: 2 }),
  sieve: fc.constantFrom([], [], ["--rate_multiplicator", 3], ["--pulse_id_step", 3]),
  choice: fc.constantFrom("all", "all", "named", "apart"),
  optional: fc.constantFrom(null, null, "?1", "*"),
  cut: fc.option(
    fc.integer({ min: 1, max: 659 }).map((thirds) => FIRST + 3 * thirds),
    { freq: 2 },
  ),
  ranks: fc.option(fc.constantFrom(1, 7, 100), { freq: 2 }),
  /** For each piece in turn. */
  ways: fc.array(
    fc.record({ layout: fc.constantFrom("aligned", "compact"), parts: fc.constantFrom(null, "master", "loose") }),
    { minLength: 3, maxLength: 3 },
  ),
  byTime: fc.boolean(),
});

const timeOf = (id) => 1.8e9 + (id - BASE) / 100;

function assertFile(file, made, truths, complete) {
  assert.equal(report(file).complete, Number(complete), report(file).reason);
  for (const [index, { rows, missing, values, lacking }] of truths.entries()) {
    const stream = made
      .map((_, at) => at)
      .find((at) => report(file, `/acquisition/streams/${at}`).address === made[index].address);
    const assertHoles = (holes, list, what) => {
      assert.deepEqual(
        holes.flatMap(([first, last]) => list.filter((id) => id >= first && id <= last)),
        list,
        what,
      );
      assert.ok(
        holes.every(([first, last]) => list.includes(first) && list.includes(last)),
        what,
      );
    };
    assert.deepEqual(pulsesOf(file, stream), rows);
    assertHoles(holesOf(file, stream), missing, "the stream");
    for (const [name, expected] of Object.entries(values)) {
      assertHoles(channelHolesOf(file, stream)[name] ?? [], lacking[name], name);
      const written = keysOf(file, "/data").includes(name) && keysOf(file, `/data/${name}`).includes("data");
      const column = (dataset) => (written ? read(file, `/data/${name}/${dataset}`).filter(Boolean) : []);
      assert.deepEqual([column("pulse_id"), column("data")], [expected, expected], name);
    }
  }
}

for (const [number, drawing] of sample(acquisitions, Math.ceil(RUNS / 100)).entries()) {
  test(`splitting an acquisition and merging it changes neither values nor verdict (${number})`, async (t) => {
    const { drawn, sieve, choice, optional, cut, ranks, ways, byTime } = drawing;
    t.after(() => t.passed || t.diagnostic(JSON.stringify(drawing)));
    const made = await Promise.all(
      drawn.map(async (each, index) => {
        const stream = makeStream(each, "AB"[index], BASE, BASE + 2400);
        const { address, feed } = await startBuffered(t);
        const channelsAt = (id) =>
          stream.channels
            .filter(({ isListed }) => isListed(id))
            .map(({ name, has }) => ({ name, value: has(id) ? Float64Array.of(id) : null }));
        await feed(stream.sent, (id) => message(id, channelsAt(id), { time: timeOf(id) }));
        return { ...stream, address };
      }),
    );
    const names = made.flatMap(({ channels }) => channels.map(({ name }) => name));
    const record = async (first, last, chosen, { layout, parts }, more = []) => {
      const folder = scratch(t);
      const flags = [...sieve, ...more, "--layout", layout, ...(parts ? ["--pulses_per_file", 250] : [])];
      if (chosen) flags.push("--channels", chosen.join());
      if (optional) flags.push("--optional_channels", optional);
      const recorded = await tool(
        t,
        "record",
        made.map(({ address }) => address).join(),
        join(folder, "run.h5"),
        "--start",
        first,
        "--stop",
        last,
        ...flags,
      );
      assert.match(recorded.stdout, /complete/i, recorded.stderr);
      const loose = readdirSync(folder).filter((name) => name.includes(".part"));
      return (parts === "loose" && loose.length > 0 ? loose : ["run.h5"]).map((name) => join(folder, name));
    };

    const origin = sieve[0] === "--pulse_id_step" ? FIRST : 0;
    const named = choice !== "all";
    const truths = made.map((stream) =>
      truthOf(stream, (id) => id >= FIRST && id <= LAST && (id - origin) % (sieve[1] ?? 1) === 0, named),
    );
    const counts = (name) => optional !== "*" && !(optional && name.endsWith("1"));
    const complete = truths.every(({ missing, lacking, values }) => {
      const valueless = Object.keys(values).filter((name) => values[name].length === 0);
      const absent = named && valueless.some((name) => optional === "*" || counts(name));
      const mute = valueless.length === Object.keys(values).length && valueless.some(counts);
      return (
        missing.length === 0 &&
        !absent &&
        !mute &&
        Object.keys(lacking).every((name) => !counts(name) || lacking[name].length === 0)
      );
    });
    const [whole] = await record(FIRST, LAST, named && names, { layout: ways[0].layout });
    assertFile(whole, made, truths, complete);

    const ranges = cut
      ? [
          [FIRST, cut - 1],
          [cut, LAST],
        ]
      : [[FIRST, LAST]];
    const halves = [0, 1].map((half) => names.filter((_, at) => at % 2 === half)).filter(({ length }) => length > 0);
    const shares = ranks ? ids(0, 1).map((index) => ["--rank", `${index}/2`, "--rank_block", ranks]) : [[]];
    const pieces = [];
    for (const [first, last] of ranges) {
      for (const chosen of choice === "apart" ? halves : [named && names])
        pieces.push(
          ...(await Promise.all(
            shares.map((share, at) => record(first, last, chosen, ways[(pieces.length + at) % 3], share)),
          )),
        );
    }
    const iso = (id, ms) => new Date(1000 * timeOf(id) + ms).toISOString();
    const ends = byTime ? ["--start", iso(FIRST, -4), "--stop", iso(LAST, 4)] : [];
    const merged = await merge(t, ...pieces.flat().reverse(), ...ends);
    assertFile(merged, made, truths, complete);
    const inspected = JSON.parse((await tool(t, "inspect", whole, merged, "--json")).stdout);
    assert.deepEqual(
      inspected.map((summary) => [summary.complete, summary.problems]),
      [0, 1].map(() => [complete, []]),
    );
  });
}
