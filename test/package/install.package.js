import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { freePort, scratch, start, until } from "../support/processes.js";

const root = fileURLToPath(new URL("../..", import.meta.url));

async function run(t, cwd, command, args, env = {}) {
  const running = start(t, command, args, { cwd, env: { ...process.env, ...env } });
  assert.equal(await running.exit(600_000), 0, running.stdout + running.stderr);
  return running.stdout;
}

/** What is packed is the last commit, so that no file passes only because it lies in the work tree. */
async function checkout(t) {
  const folder = scratch(t);
  await run(t, folder, "git", ["clone", "--quiet", root, "."]);
  return folder;
}

async function install(t, specifier) {
  const folder = scratch(t);
  writeFileSync(join(folder, "package.json"), '{"type":"module"}');
  await run(t, folder, "npm", ["install", "--engine-strict", specifier]);
  return folder;
}

async function assertAcquires(t, bin) {
  const [source, output, rest] = [await freePort(), await freePort(), await freePort()];
  const file = join(scratch(t), "run.h5");
  start(t, join(bin, "sf_bsread"), [
    "simulate",
    "--port",
    source,
    "--start_pulse_id",
    1,
    "--compression",
    "bitshuffle_lz4",
  ]);
  start(t, join(bin, "sf_bsread_buffer"), [
    `127.0.0.1:${source}`,
    "-o",
    output,
    "-b",
    10_000,
    "--bind",
    "127.0.0.1",
    "--rest_port",
    await freePort(),
  ]);
  const writer = start(t, join(bin, "sf_bsread_writer"), [
    `127.0.0.1:${output}`,
    file,
    -1,
    rest,
    "--compression",
    "keep",
  ]);
  for (const path of ["start_pulse_id/10", "stop_pulse_id/59"]) {
    await until(() => fetch(`http://127.0.0.1:${rest}/${path}`, { method: "PUT" }).catch(() => null));
  }
  assert.equal(await writer.exit(), 0, writer.stderr);
  assert.match(await run(t, root, join(bin, "sf_bsread"), ["inspect", file]), /complete.*50 pulses, 10 to 59/s);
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

  const examples = [...readFileSync(join(root, "docs", "api.md"), "utf8").matchAll(/```ts\n(.*?)```/gs)].map(
    ([, code], index) => {
      writeFileSync(join(folder, `example${index}.ts`), code);
      return `example${index}.ts`;
    },
  );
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
  const [route] = /npm install --global "[^"]*git\+URL\)"/.exec(
    readFileSync(join(root, "docs", "operations.md"), "utf8"),
  );
  await run(t, scratch(t), "bash", ["-c", route.replace("git+URL", url)], env);
  assert.match(await run(t, prefix, join(prefix, "bin", "sf_bsread"), ["demo"], env), /verdict +complete/);
});

test("the conda recipe's script builds into a scratch prefix", async (t) => {
  const [source, prefix] = [await checkout(t), scratch(t)];
  await run(t, source, "bash", ["conda-recipe/build.sh"], { PREFIX: prefix });
  await run(t, prefix, "rm", ["-rf", join(source, "dist"), join(source, "node_modules")]);
  await assertAcquires(t, join(prefix, "bin"));
});
