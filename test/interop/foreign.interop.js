// Each value of another program's file comes out of merge as h5py reads it going in, or its channel is refused by name.
import assert from "node:assert/strict";
import { copyFileSync, existsSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { assertIncludes, keysOf, read, report, withFile } from "../support/files.js";
import { freePort, merge, scratch, start, tool } from "../support/processes.js";
import { SEED } from "../support/properties.js";
import { PYTHON } from "../support/python.js";
import { fixture } from "../support/streams.js";

async function python(t, ...args) {
  const running = start(t, PYTHON, args);
  assert.equal(await running.exit(), 0, running.stderr);
  return JSON.parse(running.stdout || "null");
}

const script = (t, ...args) => python(t, fileURLToPath(new URL("foreign.py", import.meta.url)), ...args);
const foreign = (name) => fixture(`foreign/${name}.h5`);
const noDifference = (names) => Object.fromEntries(names.map((name) => [name, []]));

/** `lines` fill the h5py file `f`. */
async function made(t, lines) {
  const path = join(scratch(t), "made.h5");
  await python(
    t,
    "-c",
    `import h5py, numpy as np\nwith h5py.File(${JSON.stringify(path)}, "w") as f:\n ${lines.join("\n ")}`,
  );
  return path;
}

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
    'f["OK/data"].attrs["units"], f["file_create_date"], f["general/gains"], f["OK/meta/z"] = "mm", [1], [1, 2], 1j',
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
