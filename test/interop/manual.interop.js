// Runs the commands of the README and of the analysts' page, as they stand there. test/package runs those that install.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { blocksOf } from "../support/manual.js";
import { start, until } from "../support/processes.js";
import { inH5py, PYTHON } from "../support/python.js";
import { openTerminal } from "../support/terminal.js";

const [, simulatorAndBuffer, ...everyday] = blocksOf("README.md");
const SCALARS = ["SIM:SCALAR-0000", "SIM:SCALAR-0001", "SIM:SCALAR-0002"];

/** The simulator's values. */
const slowAt = (id) => (id % 10 ? null : id % 1_000_000);

/** A terminal in which the README's buffer has been running for long enough. */
async function withBuffer(t, seconds) {
  const terminal = await openTerminal(t);
  await terminal.paste(simulatorAndBuffer);
  await until(async () => {
    const reply = await fetch(`http://127.0.0.1:${terminal.ports[8080]}/statistics`).catch(() => null);
    return reply && (await reply.json()).statistics.seconds_held > seconds;
  });
  return terminal;
}

function assertConsecutive(ids, least) {
  assert.ok(ids.length >= least, `only ${ids.length} pulses`);
  assert.deepEqual(
    ids,
    ids.map((_, index) => ids[0] + index),
  );
}

/** Reads a file with h5py, and holds SIM:SLOW against the simulator. Resolves to the file's ids and channels. */
async function assertRecorded(t, path, { least, aligned = false }) {
  const { complete, ids, slow, channels } = await inH5py(
    t,
    path,
    [
      "a, slow = f['acquisition'], f['data/SIM:SLOW/data'][:].ravel().tolist()",
      "ids = a['streams/0/pulse_id'][:].tolist()",
      "print(json.dumps(dict(complete=int(a.attrs['complete']), ids=ids, slow=slow, channels=list(f['data']))))",
    ],
    "r",
  );
  assert.equal(complete, 1);
  assertConsecutive(ids, least);
  const values = ids.map(slowAt);
  assert.deepEqual(slow, aligned ? values.map((value) => value ?? 0) : values.filter((value) => value !== null));
  return { ids, channels };
}

function readCsv(path) {
  const [header, ...rows] = readFileSync(path, "utf8").trim().split("\n");
  return { header, rows: rows.map((line) => line.split(",").map((cell) => (cell === "" ? null : Number(cell)))) };
}

test("the README brackets an acquisition, gets some values and runs a scan", async (t) => {
  const [bracket, values, scan, ...unchecked] = everyday;
  assert.deepEqual(unchecked, []);
  const { paste, path } = await withBuffer(t, 3);

  assert.match((await paste(bracket)).stdout, /verdict +complete/);
  await assertRecorded(t, path("run1.h5"), { least: 100, aligned: true });

  assert.match((await paste(values)).stdout, /run2.h5: \d+ pulses, complete/);
  await assertRecorded(t, path("run2.h5"), { least: 100 });
  const { header, rows } = readCsv(path("values.csv"));
  assert.equal(header, "pulse_id,time,SIM:SCALAR-0000,SIM:SLOW");
  assertConsecutive(
    rows.map(([id]) => id),
    100,
  );
  for (const [id, , scalar, slow] of rows) assert.deepEqual([scalar, slow], [id, slowAt(id)]);

  assert.equal((await paste(scan)).stdout.match(/\d complete$/gm).length, 5);
  const steps = JSON.parse(readFileSync(path("data/p12345/raw/run0001/meta/scan.json"), "utf8"));
  assert.deepEqual(steps.scan_values, [[0], [1], [2], [3], [4]]);
  for (const [file] of steps.scan_files) await assertRecorded(t, file, { least: 100 });
  assert.equal(readFileSync(path("run0001.png")).toString("latin1", 1, 4), "PNG");
});

test("the analysts' page leads from a question to a plot", async (t) => {
  const [pandas, bins, record, h5py, sfdata, warning, merge, ...unchecked] = blocksOf("docs/analysis.md");
  assert.deepEqual(unchecked, []);
  const { paste, path } = await withBuffer(t, 6);
  const plotOf = async (block) => {
    const print = "import matplotlib.pyplot as plt\nprint([float(y) for y in plt.gca().lines[0].get_ydata()])";
    return JSON.parse((await paste(block, print)).stdout);
  };

  const curve = await plotOf(pandas);
  assert.ok(curve.length >= 30);
  assert.deepEqual(curve, [...new Set(curve.map(slowAt))]);

  await paste(bins);
  const hour = readCsv(path("hour.csv"));
  assert.equal(hour.header, "pulse_id,time,SIM:SLOW:min,SIM:SLOW:max,SIM:SLOW:mean,SIM:SLOW:count");
  assert.equal(hour.rows.length, 1000);
  const counted = hour.rows.filter((row) => row[5] > 0);
  for (const [id, , min, max] of counted) {
    const first = slowAt(Math.ceil(id / 10) * 10);
    assert.ok(min <= first && first <= max);
  }
  assert.ok(counted.reduce((sum, row) => sum + row[5], 0) >= curve.length);

  assert.match((await paste(record)).stdout, /trip.h5: \d+ pulses, complete.*verdict +complete/s);
  const trip = await assertRecorded(t, path("trip.h5"), { least: 300 });
  assert.deepEqual(trip.channels.sort(), ["SIM:IMAGE", ...SCALARS, "SIM:SLOW"]);
  const slow = trip.ids.map(slowAt).filter((value) => value !== null);
  assert.deepEqual(await plotOf(h5py), slow);

  // No registry that CI can reach has sfdata. With PYTHONPATH set to a checkout of PSI's sf_datafiles, this runs too.
  const skip = (await start(t, PYTHON, ["-c", "import sfdata"]).exit()) !== 0 && "sfdata is not installed";
  await t.test("with sfdata", { skip }, async () => {
    assert.equal(Number((await paste(sfdata)).stdout), slow.reduce((sum, value) => sum + value) / slow.length);
  });

  const mistyped = await paste({
    code: "sf_bsread record localhost:8082 typo.h5 --last 1s --channels SIM:IMAG,SIM:SLOW",
  });
  assert.ok(mistyped.stderr.includes(warning.code.trim()), mistyped.stderr);

  const { stdout } = await paste(merge);
  const all = await assertRecorded(t, path("all.h5"), { least: 200 });
  assert.equal(stdout, `long.h5: ${all.ids.length} pulses, complete\nall.h5: ${all.ids.length} pulses, complete\n`);
  assert.deepEqual(all.channels.sort(), [...SCALARS, "SIM:SLOW"]);
});
