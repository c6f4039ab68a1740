import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertAcquires, checkout, root, run } from "../support/installs.js";
import { scratch } from "../support/processes.js";

async function install(t, specifier) {
  const folder = scratch(t);
  writeFileSync(join(folder, "package.json"), '{"type":"module"}');
  await run(t, folder, "npm", ["install", "--engine-strict", specifier]);
  return folder;
}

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

  const examples = [
    ...readFileSync(join(root, "docs", "developers", "api.md"), "utf8").matchAll(/```ts\n(.*?)```/gs),
  ].map(([, code], index) => {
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
  const [url, prefix] = [`git+file://${await checkout(t)}`, scratch(t)];
  const env = { npm_config_prefix: prefix, npm_config_engine_strict: "true", TMPDIR: scratch(t) };
  const [route] = /npm install --global "[^"]*git\+URL\)"/.exec(readFileSync(join(root, "README.md"), "utf8"));
  await run(t, scratch(t), "bash", ["-c", route.replace("git+URL", url)], env);
  assert.match(await run(t, prefix, join(prefix, "bin", "sf_bsread"), ["demo"], env), /verdict +complete/);
});
