// Each value of another program's file comes out of merge as h5py reads it going in, or its channel is refused by name.
import assert from "node:assert/strict";
import { copyFileSync, existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { assertIncludes, keysOf, read, report, withFile } from "../support/files.js";
import { acquire, freePort, merge, scratch, tool } from "../support/processes.js";
import { SEED } from "../support/properties.js";
import { inH5py, madeByH5py as made, python } from "../support/python.js";
import { fixture, ids, startBuffered } from "../support/streams.js";

const script = (t, ...args) => python(t, fileURLToPath(new URL("foreign.py", import.meta.url)), ...args);
const foreign = (name) => fixture(`foreign/${name}.h5`);
const noDifference = (names) => Object.fromEntries(names.map((name) => [name, []]));

async function refusal(t, ...args) {
  const output = join(scratch(t), "merged.h5");
  const { code, stderr } = await tool(t, "merge", ...args, "--output", output);
  assert.deepEqual([code, existsSync(output)], [1, false], stderr);
  return stderr;
}

test("any type, byte order, shape, chunking, filter and fill value is merged exactly, or refused by name", async (t) => {
  const file = join(scratch(t), "all.h5");
  const promised = await script(t, "write", file, SEED, 500);
  const refused = new Set((await refusal(t, file)).match(/\bC\d+(?= in )/g));
  const taken = Object.keys(promised).filter((name) => !refused.has(name));
  assert.deepEqual(
    [...refused].filter((name) => promised[name]),
    [],
  );
  assert.ok(taken.length > 200 && refused.size > 50);
  const merged = await merge(t, file, "--channels", taken.join());
  assert.deepEqual(await script(t, "compare", file, merged), noDifference(taken));
  assert.deepEqual(
    await script(t, "compare", file, await merge(t, merged, file, "--channels", taken.join())),
    noDifference(taken),
  );
});

test("numbers that do not use their bits in the usual way are refused, wherever their type is stored", async (t) => {
  const folder = scratch(t);
  const [file, linked] = ["odd.h5", "linked.h5"].map((name) => join(folder, name));
  const odd = await script(t, "odd", file, linked);
  const refused = await refusal(t, file);
  assert.deepEqual(refused.match(/\w+(?= in )/g).sort(), odd.sort());
  assert.match(
    refused,
    /short_plain in .*?: data cannot be read, as its type is an integer that uses 12 of its 16 bits/,
  );
  assertIncludes(await tool(t, "inspect", file, "--all"), {
    code: 0,
    stdout: /merge will refuse biased_plain: .*IEEE/,
  });
  const merged = await merge(t, file, "--channels", "usual*");
  assert.equal(keysOf(merged, "/data").length, 6);
  assert.deepEqual(await script(t, "compare", file, merged), noDifference(keysOf(merged, "/data")));
});

test("links, enums, booleans, a detector's flags and the earlier DAQ's layout come through", async (t) => {
  const samples = {
    virtual: ["W"],
    linked: ["N", "W"],
    "signed-enum": ["STATE"],
    flag: ["LASER:ON"],
    "bitshuffle-big-endian": ["CAM"],
    detector: ["JF01T03V01"],
    "earlier-daq": ["A:SLOW", "B:FAST"],
  };
  for (const [name, channels] of Object.entries(samples)) {
    const link = join(scratch(t), "link.h5");
    symlinkSync(foreign(name), link);
    assertIncludes(await tool(t, "inspect", link), { code: 0 });
    const merged = await merge(t, link);
    assert.deepEqual(await script(t, "compare", foreign(name), merged), noDifference(channels), name);
    if (name === "earlier-daq") assert.equal(report(merged).rows, 100);
  }
  assert.match(
    await refusal(t, foreign("bitshuffle-alone")),
    /CAM in .*bitshuffle without compression \(filter 32008\)/,
  );
});

test("a link that leads nowhere is named, and never read as zeros", async (t) => {
  for (const name of ["virtual", "linked"]) {
    const folder = scratch(t);
    const file = join(folder, "alone.h5");
    copyFileSync(foreign(name), file);
    assert.match(await refusal(t, file), /cannot merge W in /);
    assertIncludes(await tool(t, "inspect", file), { code: 1, stdout: /problem: alone.h5:\/W/ });
    copyFileSync(foreign("source"), join(folder, "source.h5"));
    assertIncludes(await tool(t, "merge", file, "--output", join(folder, "source.h5")), { code: 2, stderr: /link to/ });
  }
});

test("what cannot be given a pulse is refused, and what is left behind is named", async (t) => {
  const file = await made(t, [
    'for name in "OK SHORT NEGATIVE ZERO".split(): f[name + "/pulse_id"] = np.arange(3) - (name == "NEGATIVE")',
    'f["OK/data"], f["SHORT/data"], f["NEGATIVE/data"] = [1, 2, 3], [1, 2], [1, 2, 3]',
    'f["ZERO/data"] = np.array([b"a\\0b"] * 3)',
    'f["OK/data"].attrs["units"], f["file_create_date"], f["general/gains"], f["OK/meta/z"] = "mm", [1], [1j, 2], 1j',
  ]);
  assert.match(await refusal(t, file), /NEGATIVE in .*row 0 has -1 for a pulse id; SHORT in .*3 pulse ids, and 2 rows/);
  assert.match(await refusal(t, file, "--channels", "ZERO"), /ZERO .*a zero byte/);
  const { stderr } = await tool(t, "merge", file, "--channels", "OK", "--output", join(scratch(t), "merged.h5"));
  for (const left of ["/OK/data (units)", "/OK/meta/z", "/file_create_date", "/general/gains"])
    assert.ok(stderr.includes(left), left);
  assertIncludes(await tool(t, "inspect", foreign("repeated-ids")), { stdout: /E has \d+ repeated pulse id/ });
  assertIncludes(await tool(t, "merge", foreign("repeated-ids"), "--output", join(scratch(t), "merged.h5")), {
    stderr: /Left behind: \d+ other values? of E/,
  });
});

test("a scan's steps keep their own parameters, flags and meta, and are cut by their own day's times", async (t) => {
  const steps = await Promise.all(
    [0, 1].map((step) =>
      made(t, [
        `ids = np.arange(100) + ${1000 + 100 * step}`,
        `f["general/delay"], f["general/user"], f["data/JF/meta/gain"], f["data/JF/meta/mask"] = "${step}.5", "p1", ${step}.0, [True]`,
        'f["data/JF/pulse_id"], f["data/JF/data"], f["data/JF/timestamp"] = ids, ids, (1741098600 * 100 + ids - 1000) * 10**7',
        step ? 'f["data/JF/is_good_frame"] = ids != 1150' : "pass",
      ]),
    ),
  );
  const merged = await merge(t, await merge(t, ...steps));
  const text = (name) => withFile(merged, (file) => file.get(name).value);
  assert.deepEqual(["/general/user", "/acquisition/inputs/0/delay", "/acquisition/inputs/1/delay"].map(text), [
    "p1",
    "0.5",
    "1.5",
  ]);
  assert.match(text("/general/delay"), /^differs between the inputs/);
  assertIncludes(report(merged, "/acquisition/inputs/1"), {
    file: "made.h5",
    first_pulse_id: 1100,
    last_pulse_id: 1199,
  });
  assert.deepEqual(keysOf(merged, "/data/JF/meta"), ["gain", "gain.2", "mask"]);
  assert.deepEqual(
    read(merged, "/data/JF/is_good_frame").flatMap((good, row) => (good ? [] : row)),
    [150],
  );
  const cut = await merge(t, ...steps, "--start", "14:30:00.5Z", "--stop", "14:30:01.2Z");
  assertIncludes(report(cut), { first_pulse_id: 1050, last_pulse_id: 1120 });
});

test("a channel whose timestamps are stale is no clock, for a cut or for NeXus", async (t) => {
  const stale = {
    slow: 'channel("A", ids[::10], ids[::10], timestamp=np.full(100, times[0] - 72 * hour))',
    constant: 'channel("A", ids, ids, timestamp=np.full(1000, times[0] - hour))',
    late: 'channel("A", ids, ids, timestamp=times - hour)',
    seldom: 'channel("A", ids, ids, timestamp=times[np.arange(1000) // 500 * 500])',
    ones: 'channel("A", ids, ids, timestamp=np.full(1000, (2**32 - 1) * 10**9))',
  };
  const head = "ids, times, hour = 10**10 + np.arange(1000), (174109860000 + np.arange(1000)) * 10**7, 3600 * 10**9";
  const lively = 'channel("B", ids, ids, timestamp=times)';
  const cut = ["--start", "14:30:02Z", "--stop", "14:30:04Z"];
  const assertCut = async (...files) => {
    const merged = await merge(t, ...files, ...cut, "--nexus", "auto");
    assert.deepEqual(read(merged, "/data/B/data"), ids(1e10 + 200, 1e10 + 400));
    assertIncludes(report(merged), { first_pulse_id: 1e10 + 200, last_pulse_id: 1e10 + 400 });
    const times = withFile(merged, (file) => ["start", "end"].map((end) => file.get(`entry/${end}_time`).value));
    assert.deepEqual(times.map(Date.parse), [1741098602000, 1741098604000]);
  };
  for (const line of Object.values(stale)) await assertCut(await made(t, [head, line, lively]));
  const alone = await made(t, [head, stale.slow]);
  await assertCut(alone, await made(t, [head, lively]));
  assert.match(await refusal(t, alone, ...cut), /no times, so give the range as pulse ids/);
});

test("files that are linked by a third are one stream, in any order", async (t) => {
  const [a, b, both] = await Promise.all([
    made(t, ['channel("A", [1, 2], [1, 2])']),
    made(t, ['channel("B", [1, 2], [1, 2])']),
    made(t, ['for name in "AB": channel(name, [3, 4], [3, 4])']),
  ]);
  const apart = await merge(t, a, b);
  for (const files of [
    [a, b, both],
    [both, b, a],
    [apart, both],
  ]) {
    const merged = await merge(t, ...files);
    assert.deepEqual(keysOf(merged, "/data"), ["A", "B"]);
    for (const name of "AB") assert.deepEqual(read(merged, `/data/${name}/data`), [1, 2, 3, 4]);
  }
  const { stdout } = await tool(t, "inspect", await merge(t, a, b, "--stop", 5));
  assert.match(stdout, /stream 0: /);
  assert.doesNotMatch(stdout + (await tool(t, "inspect", apart)).stdout, /\(\)|from +by|open to open/);
});

test("another program's file may use the names that mean something in ours", async (t) => {
  const file = await made(t, [
    'f["general/user"], f["acquisition/comment"] = "p1", "dark"',
    'channel("data/A", [1, 2, 3], [1, 2, 3], is_data_present=np.ones(3, "u1"))',
    'channel("data/B", [2, 3, 4], [2, 3, 4], is_data_present=np.ones(3, "u1"))',
    'f["data/A"].attrs.update(stream=1, name="gas"); f["data/B"].attrs.update(stream="tcp://x:9", name_json="{")',
    'for path in "/ data general general/user data/A/data".split(): f[path].attrs["name"] = "x"',
  ]);
  assertIncludes(await tool(t, "inspect", file), { code: 0, stdout: /verdict +consistent/ });
  const output = join(scratch(t), "merged.h5");
  const { stderr } = await tool(t, "merge", file, "--output", output);
  assert.deepEqual(await script(t, "compare", file, output), noDifference(["A", "B"]));
  const named = ["/", "/data", "/general", "/general/user", "/data/A/data"].map((path) => `of ${path} (name)`);
  for (const left of [...named, "/data/A (name, stream)", "/data/B (name_json, stream)", "/acquisition"])
    assert.ok(stderr.includes(left), left);
});

test("a pulse's flags count whatever their type, and differing ones are a conflict", async (t) => {
  const lines = (good) => [
    `channel("JF", [1, 2, 3, 4], [5, 6, 7, 8], is_data_present=np.array([1, 256, 0, 1], "i4"), is_good_frame=${good})`,
  ];
  const [one, other] = await Promise.all(["[1, 1, 1, 0]", "[1, 0, 1, 0]"].map((good) => made(t, lines(good))));
  const merged = await merge(t, one, other, "--nexus", "auto");
  assert.deepEqual(read(merged, "/data/JF/data"), [5, 6, 8]);
  assert.deepEqual(read(merged, "/data/JF/is_good_frame"), [1, 1, 0]);
  assert.match(report(merged).reason, /different values of JF\/is_good_frame for pulse 2, and the first was taken/);
  const plotted = 'print(json.dumps([f["entry/JF"][name][:].tolist() for name in ("pulse_id", "data")]))';
  assert.deepEqual(await inH5py(t, merged, [plotted], "r"), [
    [1, 2],
    [5, 6],
  ]);
});

test("what does not go row by row stays whole and single through a second merge", async (t) => {
  const [first, second] = await Promise.all(
    [0, 1].map((step) =>
      made(t, [
        `channel("JF", np.arange(10) + ${10 * step}, np.arange(10), roi=[1, 2, 3, 4])`,
        `f["JF/meta/gain"], f["JF/meta/unit"] = [${step}], np.bytes_(b"\\xb5m")`,
      ]),
    ),
  );
  assert.deepEqual(
    read(await merge(t, await merge(t, first, "--stop", 3), "--start", 2), "/data/JF/roi"),
    [1, 2, 3, 4],
  );
  const meta = (file) =>
    inH5py(t, file, ['print(json.dumps({k: v[()].tobytes()[:1].hex() for k, v in f["data/JF/meta"].items()}))'], "r");
  assert.deepEqual(await meta(await merge(t, second, await merge(t, first, second))), {
    gain: "01",
    "gain.2": "00",
    unit: "b5",
  });
  assert.deepEqual(await meta(await merge(t, first, second, "--start", 10)), { gain: "01", unit: "b5" });
});

test("parameters keep their types and bytes, and stand only for the rows that they are true of", async (t) => {
  const [first, second, beside] = await Promise.all([
    made(t, [
      'channel("A", [1, 2], [1, 2])',
      'for k, v in dict(delay=1.5, user=2**53 + 1, unit=np.bytes_(b"\\xb5m"), on=True, roi=np.ones((2, 2), "u2")).items(): f["general/" + k] = v',
    ]),
    made(t, ['channel("A", [3, 4], [3, 4])', 'f["general/delay"] = 2.5']),
    made(t, ['channel("B", [1, 2], [1, 2])']),
  ]);
  const general = (file, group = "general") =>
    inH5py(t, file, [`print(json.dumps({k: f"{v.dtype} {v[()].tolist()}" for k, v in f["${group}"].items()}))`], "r");
  const original = await general(first);
  assertIncludes(await general(await merge(t, first, beside)), original);
  const tree = join(scratch(t), "tree.yaml");
  writeFileSync(tree, "entry: {class: NXentry, delay: {parameter: general/delay, type: float, default: 0.0}}");
  const both = await merge(t, first, second, "--nexus", tree);
  assertIncludes(await general(both), { delay: /differs between/, unit: /differs between/ });
  assert.deepEqual(await general(both, "acquisition/inputs/0"), original);
  assert.deepEqual(keysOf(both, "/entry"), []);
  assert.match(report(both, "/entry").template_problems[0], /delay is left out: the parameter general\/delay differs/);
  for (const files of [[first, second], [both]]) {
    const cut = await merge(t, ...files, "--start", 3, "--nexus", tree);
    assertIncludes(await general(cut), { delay: "float64 2.5", unit: undefined });
    assert.deepEqual(await general(cut, "entry"), { delay: "float64 2.5" });
  }
});

test("a merge that is refused, early or late, leaves the earlier output as it is", async (t) => {
  const file = await made(t, ['channel("EARLY", [1], [1j])', 'channel("LATE", [1], np.array([b"a\\0b"]))']);
  const output = await merge(t, foreign("flag"));
  const before = readFileSync(output);
  for (const flags of [["EARLY"], ["EARLY", "--overwrite"], ["LATE"], ["LATE", "--overwrite"]]) {
    assertIncludes(await tool(t, "merge", file, "--output", output, "--channels", ...flags), { code: 1 });
    assert.deepEqual(readdirSync(dirname(output)), ["merged.h5"]);
    assert.deepEqual(readFileSync(output), before);
  }
  assertIncludes(await tool(t, "merge", foreign("detector"), "--output", output), { code: 0, stderr: /was moved/ });
  assert.deepEqual(readFileSync(output.replace(".h5", ".moved-1.h5")), before);
});

test("what h5py has added to a file of ours is carried over or named, and nothing else is named", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 4));
  const { file } = await acquire(t, address, 1, 4);
  const output = join(scratch(t), "merged.h5");
  assertIncludes(await tool(t, "merge", file, "--output", output), { code: 0, stderr: "" });
  await inH5py(t, file, [
    'f["data/A/fixed"], f["data/A/odd"], f["acquisition/notes"] = np.arange(4), np.ones(4, complex), "x"',
    'for path in "data/A data/A/data acquisition".split(): f[path].attrs["name"] = "x"',
  ]);
  const { stderr } = await tool(t, "merge", file, "--output", output, "--overwrite", "--start", 3);
  assert.deepEqual(read(output, "/data/A/fixed"), [2, 3]);
  for (const left of [
    "/data/A/odd",
    "/acquisition/notes",
    "/data/A (name)",
    "/data/A/data (name)",
    "/acquisition (name)",
  ])
    assert.ok(stderr.includes(left), left);
});

test("a broker's request picks its cameras, PVs and detectors too, and the others are named", async (t) => {
  const file = await made(t, [
    'for name in "A B CAM:FPICTURE PV JF".split(): f[name + "/pulse_id"] = f[name + "/data"] = [1, 2]',
  ]);
  const [request, output] = ["request.json", "merged.h5"].map((name) => join(scratch(t), name));
  writeFileSync(
    request,
    JSON.stringify({
      channels_list: ["A"],
      camera_list: ["CAM:FPICTURE"],
      pv_list: ["PV", "GONE"],
      detectors: { JF: {} },
    }),
  );
  assertIncludes(await tool(t, "merge", file, "--channels", request, "--output", output), {
    stderr: /No input has .*: GONE\./,
  });
  assert.deepEqual(keysOf(output, "/data"), ["A", "CAM:FPICTURE", "JF", "PV"]);
  const recorded = await tool(
    t,
    "record",
    `127.0.0.1:${await freePort()}`,
    "/dev/null",
    "--channels",
    request,
    "--idle_timeout",
    0.1,
  );
  assert.match(recorded.stderr, /not recorded: PV, GONE, JF\./);
  assert.match(recorded.stdout, /no value came for 2 of --channels \(A, CAM:FPICTURE\)/);
});
