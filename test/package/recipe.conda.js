import assert from "node:assert/strict";
import { readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertAcquires, checkout, run } from "../support/installs.js";
import { CERTIFICATES, scratch } from "../support/processes.js";

const CONDA_FORGE = ["--override-channels", "--channel", "conda-forge"];

test("the conda package builds, and its commands run on Node 24 without an activated environment", async (t) => {
  const source = await checkout(t);
  const [tools, work, channel, prefix] = ["tools", "work", "channel", "prefix"].map((name) => join(scratch(t), name));
  const create = (path, ...specs) =>
    run(t, source, "micromamba", ["create", "--yes", "--quiet", "--prefix", path, ...CONDA_FORGE, ...specs]);
  await create(tools, "conda-build");
  const flags = ["--croot", work, "--output-folder", channel, "--no-anaconda-upload", "--zstd-compression-level", 1];
  const build = await run(
    t,
    source,
    join(tools, "bin", "conda-build"),
    ["conda-recipe", ...CONDA_FORGE, ...flags],
    CERTIFICATES,
  );
  assert.match(build, /verdict +complete/);

  await create(prefix, "--channel", `file://${channel}`, "sf-bsread", "nodejs=24");
  const bin = join(prefix, "bin");
  assert.match(await run(t, prefix, join(bin, "node"), ["--version"]), /^v24\./);
  const link = join(scratch(t), "sf_bsread");
  symlinkSync(join(bin, "sf_bsread"), link);
  // No Node is to be found on this PATH.
  assert.match(await run(t, prefix, link, ["demo"], { PATH: scratch(t), TMPDIR: scratch(t) }), /verdict +complete/);
  await assertAcquires(t, bin);

  const record = readdirSync(join(prefix, "conda-meta")).find((name) => name.startsWith("sf-bsread-"));
  const { depends, files } = JSON.parse(readFileSync(join(prefix, "conda-meta", record), "utf8"));
  assert.deepEqual(depends, ["nodejs >=20.15,<21.0a0|>=22.2"]);
  const binaries = files.filter((name) => /\.(node|exe|dll|dylib)$/.test(name));
  assert.deepEqual(
    binaries.filter((name) => !name.includes(`/linux/${process.arch}/node/glibc-`)),
    [],
  );
});
