import assert from "node:assert/strict";
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertIncludes } from "../support/files.js";
import {
  executable,
  freePort,
  runExecutable,
  scratch,
  start,
  startBuffer,
  startExecutable,
  until,
} from "../support/processes.js";
import { startPeer } from "../support/python.js";
import { startSource } from "../support/streams.js";

async function notifySocket(t) {
  const path = join(scratch(t), "notify");
  const listener = startPeer(t, "listen", path);
  await listener.logged(/listening/);
  return { listener, env: { ...process.env, NOTIFY_SOCKET: path, WATCHDOG_USEC: "900000" } };
}

const childrenOf = ({ child: { pid } }) => readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").trim();

test("the buffer tells a notify socket that it is ready, how the source is, and that it is alive", async (t) => {
  const { listener, env } = await notifySocket(t);
  const port = await freePort();
  const buffer = await startBuffer(t, `127.0.0.1:${port}`, [], { env });
  await listener.logged(new RegExp(`READY=1.*STATUS=Waiting for tcp://127.0.0.1:${port}.*MAINPID=${buffer.child.pid}`));
  await listener.logged(/(WATCHDOG=1.*){2}/s);
  const source = await startSource(t, { port });
  await until(async () => {
    await source.sendIds([1]);
    return /STATUS=Receiving from/.test(listener.stdout);
  });
  await listener.logged(/Receiving.*STATUS=No messages from/s);
  assert.equal(await buffer.kill("SIGTERM"), 0);
});

test("a buffer that cannot bind is never ready, and outside systemd nothing is spawned", async (t) => {
  const { listener, env } = await notifySocket(t);
  const plain = await startBuffer(t, `127.0.0.1:${await freePort()}`);
  assert.equal(
    (await runExecutable(t, "sf_bsread_buffer", [plain.address, "-o", plain.port, "--bind", "127.0.0.1"], { env }))
      .code,
    1,
  );
  assert.equal(listener.stdout, "listening\n");
  assert.equal(childrenOf(plain), "");
});

test("in the journal, each line carries its priority", async (t) => {
  const wrapper = ["bash", "-c", 'export JOURNAL_STREAM=$(stat -L -c %d:%i /proc/$$/fd/2); exec "$@"', "bash"];
  const source = await startSource(t);
  const buffer = startExecutable(
    t,
    "sf_bsread_buffer",
    [source.address, "-o", await freePort(), "--bind", "127.0.0.1"],
    { wrapper },
  );
  await source.send("junk");
  await buffer.logged(/^<4>\{"level":"warn".*malformed/m);
  assert.match(buffer.stderr, /^<6>\{"level":"info"/);
  for (const port of [source.port, "8082 # for BPMs"]) {
    const args = [source.address, "-o", port, "--bind", "127.0.0.1"];
    const { stderr } = await runExecutable(t, "sf_bsread_buffer", args, { wrapper });
    assert.match(stderr, /^<2>sf_bsread_buffer: .*(already in use|# comment)/);
  }
});

test("systemd-analyze accepts the unit, and its command line starts a buffer", async (t) => {
  const folder = scratch(t);
  const read = (name) => readFileSync(new URL(`../../systemd/${name}`, import.meta.url), "utf8");
  const unit = read("sf-bsread-buffer@.service");
  assert.deepEqual(unit.match(/^Restart(PreventExitStatus)?=.*/gm), ["Restart=always", "RestartPreventExitStatus=2"]);
  writeFileSync(join(folder, "sf-bsread-buffer@.service"), unit);
  for (const [name, dropIn] of Object.entries({ old: "before-246.conf", bpm: "streams-file.conf" })) {
    mkdirSync(join(folder, `sf-bsread-buffer@${name}.service.d`));
    writeFileSync(join(folder, `sf-bsread-buffer@${name}.service.d`, dropIn), read(dropIn));
  }
  const instances = ["example", "old", "bpm"].map((name) => join(folder, `sf-bsread-buffer@${name}.service`));
  const verify = start(t, "systemd-analyze", ["verify", ...instances]);
  await verify.exit();
  assertIncludes(verify, { code: 0, stderr: "", stdout: "" });

  mkdirSync(join(folder, "bin"));
  symlinkSync(executable("sf_bsread_buffer"), join(folder, "bin", "sf_bsread_buffer"));
  const overrides = `STREAM=127.0.0.1:${await freePort()} OUTPUT_PORT=${await freePort()} OPTIONS="$OPTIONS --bind 127.0.0.1 --rest_port ${await freePort()}"`;
  const script = `${read("example.env")}\n${overrides}\nexec ${/^ExecStart=(.*)/m.exec(unit)[1]}`;
  await start(t, "sh", ["-c", script], { env: { PATH: `${join(folder, "bin")}:${process.env.PATH}` } }).logged(
    /Buffering .* up to 6000 messages/,
  );

  const port = await freePort();
  const stream = `{source: 127.0.0.1:${await freePort()}, at: localhost:${port}, bind: 127.0.0.1, history_age: 1h}`;
  writeFileSync(join(folder, "streams.yaml"), `streams: {bpm: ${stream}}`);
  const dropIn = read("streams-file.conf")
    .replace(/\/(etc|var\/lib)\/sf-bsread/g, folder)
    .replace("%i", "bpm");
  const command = `${/^Environment=(.+)/m.exec(dropIn)[1]} exec ${/^ExecStart=(.+)/m.exec(dropIn)[1]}`;
  await start(t, "sh", ["-c", command], { env: { PATH: `${join(folder, "bin")}:${process.env.PATH}` } }).logged(
    /Buffering/,
  );
  assert.ok(existsSync(join(folder, "bpm", `localhost-${port}`, "FORMAT")));
});
