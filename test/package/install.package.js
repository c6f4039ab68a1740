import assert from "node:assert/strict";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertAcquires, checkout, root, run } from "../support/installs.js";
import { blocksOf, readPage } from "../support/manual.js";
import { CERTIFICATES, scratch } from "../support/processes.js";

async function install(t, specifier) {
  const folder = scratch(t);
  writeFileSync(join(folder, "package.json"), '{"type":"module"}');
  await run(t, folder, "npm", ["install", "--engine-strict", specifier]);
  return folder;
}

/** Runs the README's command in the row of its table that begins so, and then the demo of what it has installed. */
async function assertInstallsGlobally(t, row, folder, edit = (command) => command) {
  const [, command] = new RegExp(`^\\| ${row}.*\\| \`(.*)\` +\\|$`, "m").exec(readPage("README.md"));
  const prefix = scratch(t);
  // With a prefix of its own, npm does not read the global npmrc, which may name the host's certificates.
  const env = { ...CERTIFICATES, npm_config_prefix: prefix, npm_config_engine_strict: "true", TMPDIR: scratch(t) };
  await run(t, folder, "bash", ["-c", edit(command)], env);
  assert.match(await run(t, prefix, join(prefix, "bin", "sf_bsread"), ["demo"], env), /verdict +complete/);
}

test("the README's first commands work in a clone, which then gives the global commands", async (t) => {
  const clone = await checkout(t);
  const [{ code }] = blocksOf("README.md");
  const [before] = /.*(?=^npm test )/ms.exec(code);
  assert.match(await run(t, clone, "bash", ["-ec", before], { TMPDIR: scratch(t) }), /verdict +complete/);
  await assertInstallsGlobally(t, "That clone", clone);
});

test("the tarball installs in an empty folder, runs an acquisition, and types the docs' examples", async (t) => {
  const source = await checkout(t);
  await run(t, source, "npm", ["ci", "--ignore-scripts"]);
  await run(t, source, "npm", ["pack"]);
  const folder = await install(
    t,
    join(
      source,
      readdirSync(source).find((name) => name.endsWith(".tgz")),
    ),
  );
  await assertAcquires(t, join(folder, "node_modules", ".bin"));
  await assertInstallsGlobally(t, "A tarball", source);

  const examples = blocksOf("docs/developers/api.md").map(({ code }, index) => {
    writeFileSync(join(folder, `example${index}.ts`), code);
    return `example${index}.ts`;
  });
  assert.equal(examples.length, 3);
  await run(t, folder, "npm", ["install", "--save-dev", "@types/node@20"]);
  await run(t, folder, join(root, "node_modules", ".bin", "tsc"), [
    "--noEmit",
    "--strict",
    "--module",
    "nodenext",
    "--target",
    "es2022",
    ...examples,
  ]);
});

test("a git URL installs in an empty folder, and runs an acquisition", async (t) => {
  await assertAcquires(t, join(await install(t, `git+file://${await checkout(t)}`), "node_modules", ".bin"));
});

test("the manual's route from a git URL gives the global commands, and the demo", async (t) => {
  const url = `git+file://${await checkout(t)}`;
  await assertInstallsGlobally(t, "A git URL", scratch(t), (command) => command.replace("git+URL", url));
});
