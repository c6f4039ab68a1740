import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { assertIncludes, datasetsOf } from "../support/files.js";
import { acquire, merge, PARAMETERS, scratch, start, startWriter } from "../support/processes.js";
import { h5py, PYTHON } from "../support/python.js";
import { BASE, ids, message, startBuffered } from "../support/streams.js";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const EXAMPLE = here("../../examples/nexus.yaml");
const TIME = 1_700_000_000;
const EPICS_EPOCH = 631_152_000;

async function silx(t, ...files) {
  const running = start(t, PYTHON, [here("nexus.py"), ...files]);
  assert.equal(await running.exit(), 0, running.stderr);
  return JSON.parse(running.stdout);
}

function template(t, text) {
  const path = join(scratch(t), "tree.yaml");
  writeFileSync(path, text);
  return path;
}

async function acquireWith(t, address, last, flags, parameters) {
  const writer = await startWriter(t, address, flags);
  await writer.call("POST", "/parameters", { ...PARAMETERS, ...parameters });
  await writer.range(1, last);
  await writer.finished();
  return writer;
}

const secondsOf = (fields) => ["start", "end"].map((end) => Date.parse(fields[`/entry/${end}_time`]?.[0]) / 1000);
const every = (step, last = 12) => ids(1, last).filter((id) => id % step === 0);
const array = (name, shape, value) => {
  const elements = shape.reduce((product, length) => product * length);
  return { name, type: "int16", shape, value: value && new Int16Array(elements).fill(value) };
};
const scene = (id) =>
  message(
    id,
    [
      { name: "A:TEXT", type: "string", value: id % 6 ? null : `text ${id}` },
      { name: "B-X", value: Float64Array.of(id) },
      { name: "B_X", value: id % 2 ? null : Float64Array.of(-id) },
      { name: "SLOW/X", value: id % 3 ? null : Float64Array.of(10 * id) },
      { name: "7UP", ...(id < 7 ? { type: "int64", value: BigInt64Array.of(7n) } : { value: Float64Array.of(7.5) }) },
      array("SIM:WAVEFORM-0000", [3], id % 2 ? null : id),
      array("LINE", [3, 1], id),
      array("CAM", [64, 40], id % 4 ? null : id),
      array("ROI", [id < 10 ? 2 : 3], id),
      { name: "NEVER", value: null },
    ],
    { time: { 1: EPICS_EPOCH, 2: 0.5, 12: 0 }[id] ?? TIME + id },
  );

test("silx draws each channel's real values, in both layouts, in a part and merged", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 12), scene);
  const parameters = { "general/run-no": 5, "general/run_no": 6 };
  const record = async (...flags) => (await acquireWith(t, address, 12, flags, parameters)).file;
  const packed = ["--layout", "compact", "--compression", "bitshuffle_lz4"];
  const [plain, aligned, master] = await Promise.all([
    record(),
    record("--nexus", "auto"),
    record("--nexus", "auto", "--pulses_per_file", 99, ...packed),
  ]);
  const merged = await merge(t, plain, "--nexus", "auto");
  const found = await silx(t, aligned, master.replace(".h5", ".part00001.h5"), merged);
  for (const [at, { plots, opens, fields, problems }] of found.entries()) {
    // A merge pads the short rows of ROI.
    const roi = at < 2 ? ids(10, 12) : every(1);
    assert.deepEqual(plots, {
      "/entry/B_X_2": ["B-X", "curve", every(1), every(1)],
      "/entry/B_X": ["B_X", "curve", every(2), every(2).map((id) => -id)],
      "/entry/SLOW_X": ["SLOW/X", "curve", every(3), [30, 60, 90, 120]],
      "/entry/_7UP": ["7UP", "curve", every(1), every(1).map((id) => (id < 7 ? 7 : 7.5))],
      "/entry/SIM_WAVEFORM_0000": ["SIM:WAVEFORM-0000", "image", every(2), every(2)],
      "/entry/LINE": ["LINE", "image", every(1), every(1)],
      "/entry/CAM": ["CAM", "stack", every(4), every(4)],
      "/entry/ROI": ["ROI", "image", roi, roi],
    });
    assert.equal(opens, "/entry/_7UP");
    assert.match(problems.join(), at < 2 ? /^\/entry\/ROI has only those values of ROI that fit[^,]*$/ : /^$/);
    assert.deepEqual(secondsOf(fields), [TIME + 3, TIME + 11]);
    assertIncludes(fields, {
      "/entry/A_TEXT/data": [["text 6", "text 12"], {}],
      "/entry/A_TEXT/pulse_id": [[6, 12], {}],
      "/entry/parameters/run_no": ["6", {}],
      "/entry/parameters/run_no_2": ["5", {}],
    });
  }
  const stored = (file) => Object.entries(datasetsOf(file)).filter(([path]) => /^(data|general)\//.test(path));
  assert.deepEqual(stored(aligned), stored(plain));
});

test("many channels that send unevenly, or evenly but for a hole, are drawn at just their pulses", async (t) => {
  const { address, feed } = await startBuffered(t, ["--buffer_length", 1000]);
  const sent = (id, channel) =>
    channel % 2 ? ((id - BASE) ** 2 + channel) % 7 < 3 : id % 3 > 0 && id !== BASE + 25 * channel;
  const channels = ids(1, 33);
  const pulses = ids(BASE, BASE + 999);
  const build = (id) =>
    message(id, [
      ...channels.map((at) => ({ name: `C${at}`, value: sent(id, at) ? Float64Array.of(id + at) : null })),
      array("CAM", [3, 2], id % 2 ? null : 1 + id - BASE),
    ]);
  await feed(pulses, build);
  const writer = await acquire(t, address, pulses[0], pulses.at(-1), ["--nexus", "auto"]);
  const [{ plots }] = await silx(t, writer.file);
  const lit = pulses.filter((id) => id % 2 === 0);
  assert.deepEqual(plots["/entry/CAM"], ["CAM", "stack", lit, lit.map((id) => 1 + id - BASE)]);
  for (const at of channels) {
    const own = pulses.filter((id) => sent(id, at));
    assert.deepEqual(plots[`/entry/C${at}`], [`C${at}`, "curve", own, own.map((id) => id + at)]);
  }
});

test("the example template is filled from the parameters, and what is missing costs only itself", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 4), scene);
  const writer = await acquireWith(t, address, 4, ["--nexus", EXAMPLE], { "sample/temperature": "77" });
  const [{ fields, opens, problems }] = await silx(t, writer.file);
  assert.equal(opens, "/entry/spectrum");
  assertIncludes(fields, {
    "/entry/title": ["untitled", {}],
    "/entry/user/name": ["p10000", {}],
    "/entry/sample/temperature": [77, { units: "K" }],
    "/entry/instrument/source/frequency": [100, { units: "Hz" }],
  });
  assert.match(problems[0], /camera\/data is left out: the channel SIM:IMAGE has no value/);
  assert.match(writer.stderr, /"warn".*NeXus: .*SIM:IMAGE/);
  assertIncludes((await h5py(t, writer.file)).report, { complete: 1, rows: 4 });
});

test("a template's own NXdata draws one channel against another, and its fields outlast a merge", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 12), scene);
  const tree = template(
    t,
    `entry:
  class: NXentry
  heat: {parameter: sample/heat, type: float, default: 20.0}
  steps: {parameter: scan/steps, type: int, default: [0]}
  unset: {parameter: scan/unset, type: float, default: 1.5}
  plot: {class: NXdata, attributes: {signal: y, axes: x}, x: {channel: B_X}, y: {channel: SLOW/X}}`,
  );
  const other = template(
    t,
    `entry:
  class: NXentry
  t: {parameter: sample/heat, type: float, default: 20.0}
  unset: {parameter: scan/unset, type: float, default: 9.0}`,
  );
  const parameters = { "sample/heat": 4.2, "scan/steps": [1, 2] };
  const { file } = await acquireWith(t, address, 12, ["--nexus", tree], parameters);
  const merged = await Promise.all([
    merge(t, file, "--nexus", tree),
    merge(t, file, "--nexus", other),
    merge(t, file, "--nexus", tree, "--parameter", "sample/heat=5"),
  ]);
  const [recorded, same, moved, overridden] = await silx(t, file, ...merged);
  for (const { plots, fields } of [recorded, same]) {
    assert.deepEqual(plots["/entry/plot"].slice(1), ["curve", [-6, -12], [60, 120]]);
    assert.deepEqual(
      ["heat", "steps", "unset"].map((name) => fields[`/entry/${name}`][0]),
      [4.2, [1, 2], 1.5],
    );
  }
  assertIncludes(moved.fields, { "/entry/t": [4.2, {}], "/entry/unset": [1.5, {}] });
  assert.equal(overridden.fields["/entry/heat"][0], 5);
});

test("a merged DAQ file has the times of its channels, and none if they were never set", async (t) => {
  const [timed, untimed] = ["timed.h5", "untimed.h5"].map((name) => join(scratch(t), name));
  const script = `import h5py, numpy as np, sys
for path, times in zip(sys.argv[1:], [[0, ${TIME}, ${TIME + 1}, ${EPICS_EPOCH}], [0] * 4]):
    with h5py.File(path, "w") as file:
        for name, data, seconds in [("A", [1.5] * 4, [${EPICS_EPOCH}] * 4), ("B", [True, False, True, True], times)]:
            file[name + "/data"], file[name + "/pulse_id"] = data, [10, 11, 12, 13]
            file[name + "/timestamp"] = np.array(seconds) * 10**9`;
  assert.equal(await start(t, PYTHON, ["-c", script, timed, untimed]).exit(), 0);
  const merged = await Promise.all([timed, untimed].map((file) => merge(t, file, "--nexus", "auto")));
  const [first, second] = await silx(t, ...merged);
  assert.deepEqual(secondsOf(first.fields), [TIME, TIME + 1]);
  assert.deepEqual(first.plots["/entry/B"][3].map(Number), [1, 0, 1, 1]);
  assert.deepEqual(
    Object.keys(second.fields).filter((path) => path.endsWith("_time")),
    [],
  );
});
