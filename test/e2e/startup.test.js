import assert from "node:assert/strict";
import { chmodSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { assertIncludes, assertPulses } from "../support/files.js";
import { acquire, freePort, PARAMETERS, runExecutable, scratch, startWriter } from "../support/processes.js";
import { ids, startBuffered, startSource } from "../support/streams.js";

test("the writer refuses a bad start in one line that names the cause", async (t) => {
  const folder = scratch(t);
  const [file, port, address] = [join(folder, "run.h5"), await freePort(), `tcp://127.0.0.1:${await freePort()}`];
  writeFileSync(join(folder, "plain"), "");
  const busy = await startWriter(t, address);
  const cases = [
    [[address, join(folder, "plain", "run.h5"), -1, port], 1, /cannot write .*not a directory/],
    [[address, folder, -1, port], 1, /it is a folder/],
    [[address, file, -1, busy.restPort], 1, /REST port \d+: it is already in use/],
    [[address, file, -1, port, "--channels", "./none.txt"], 1, /cannot read the channel list/],
    [[address, file, -1, port, "--rest_token_file", join(folder, "plain")], 1, /token file .* is empty/],
    [["http://127.0.0.1:1", file, -1, port], 2, /tcp:\/\/ or ipc:\/\//],
    [[address, file, "me", port], 2, /bad user_id "me"/],
    [[address, file, -1], 2, /missing required argument 'rest_port'/],
    [[address, file, -1, port, "--log_level=LOUD"], 2, /expected one of CRITICAL/],
    [[address, file, -1, port, "--nonsense"], 2, /unknown option/],
    [[address, file, -1, `${port} # REST`], 2, /"\d+ # REST" has a # comment/],
    [[address, file, -1, port, "--overwrite", "#", "for", "tests"], 2, /"# for tests" has a # comment/],
  ];
  for (const [args, code, cause] of cases) {
    const refused = await runExecutable(t, "sf_bsread_writer", args);
    assertIncludes(refused, { code, stderr: cause });
    assert.match(refused.stderr, /^sf_bsread_writer: .*\n$/);
  }
});

test("every --help has an example and fits 80 columns, and --version works", async (t) => {
  const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url)));
  const tools = ["record", "inspect", "merge", "recover", "simulate", "streams", "broker", "demo"].map((name) => [
    "sf_bsread",
    name,
  ]);
  for (const [name, ...args] of [["sf_bsread_buffer"], ["sf_bsread_writer"], ["sf_bsread"], ...tools]) {
    const help = await runExecutable(t, name, [...args, "--help"]);
    assertIncludes(help, { code: 0, stdout: new RegExp(`Example:\n  ${[name, ...args].join(" ")} `) });
    assert.doesNotMatch(help.stdout, /.{81}/);
    if (args.length === 0)
      assertIncludes(await runExecutable(t, name, ["--version"]), { code: 0, stdout: `${version}\n` });
  }
  for (const args of [[], ["nonsense"]]) assert.equal((await runExecutable(t, "sf_bsread", args)).code, 2);
});

test("the writer becomes the user before it makes a folder or a file", {
  skip: process.getuid() !== 0 || process.platform !== "linux",
}, async (t) => {
  const { address, feed } = await startBuffered(t);
  const folder = scratch(t);
  const file = join(folder, "new", "run.h5");
  assertIncludes(await runExecutable(t, "sf_bsread_writer", [address, file, 12345, await freePort()]), {
    code: 1,
    stderr: /permission denied/,
  });
  chmodSync(folder, 0o777);
  const writer = await startWriter(t, address, ["--compression", "keep"], { file, user: 12345 });
  assert.match(
    readFileSync(`/proc/${writer.child.pid}/status`, "utf8"),
    /Uid:(\s12345){4}\nGid:(\s12345){4}\n.*\nGroups:\s*\n/,
  );
  await feed(ids(1, 3));
  await writer.range(1, 3);
  await writer.finished();
  for (const path of [file, dirname(file)]) assertIncludes(statSync(path), { uid: 12345, gid: 12345 });
  assertPulses(file, ids(1, 3));
});

test("a token file and a body are read in the encoding that they were saved in", async (t) => {
  const path = join(scratch(t), "token");
  writeFileSync(path, Buffer.from("\uFEFF# for the DAQ\r\ns3#cret  # since May\r\n", "utf16le"));
  const authorization = "Bearer s3#cret";
  const writer = await startWriter(t, `127.0.0.1:${await freePort()}`, ["--rest_token_file", path]);
  const json = JSON.stringify({ ...PARAMETERS, "general/user": "Müller" });
  const post = async (body, type = "application/json") => {
    const headers = { authorization, "content-type": type };
    return (await fetch(`http://127.0.0.1:${writer.restPort}/parameters`, { method: "POST", headers, body })).json();
  };
  const wide = Buffer.from(json, "utf16le");
  for (const body of [json, `\uFEFF${json}`, Buffer.from(json, "latin1"), wide, Buffer.from(wide).swap16()])
    assert.equal((await post(body)).parameters["general/user"], "Müller");
  const czech = Buffer.from(json.replace("Müller", "Dvo\xf8\xe1k"), "latin1");
  assert.equal((await post(czech, "application/json; charset=ISO-8859-2")).parameters["general/user"], "Dvořák");
  assertIncludes(await post(czech, "text/plain; charset=klingon"), {
    state: "error",
    status: /"klingon" is not known/,
  });
});

test("an IPv6 address works, with a trailing slash", async (t) => {
  const source = await startSource(t, { host: "[::1]" }).catch(() => null);
  if (!source) return t.skip("this host has no IPv6 loopback");
  const [writer] = await Promise.all([acquire(t, `[::1]:${source.port}/`, 1, 3), source.sendIds(ids(1, 3))]);
  assertPulses(writer.file, ids(1, 3));
});
