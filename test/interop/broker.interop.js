// The broker with Python's requests and h5py, and under systemd's rules.
import assert from "node:assert/strict";
import { existsSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { jsonIn, makeRoot, PGROUP, startBroker } from "../support/broker.js";
import { assertIncludes } from "../support/files.js";
import { executable, freePort, scratch, start } from "../support/processes.js";
import { PYTHON, startPeer } from "../support/python.js";
import { ids, startBuffered } from "../support/streams.js";

const shipped = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

test("examples/scan.py repeats a bad step, and plots the scan", async (t) => {
  const { address, feed } = await startBuffered(t);
  const broker = await startBroker(t, address);
  const cwd = scratch(t);
  const env = { ...process.env, MPLBACKEND: "agg", no_proxy: "127.0.0.1" };
  const scan = start(t, PYTHON, [shipped("examples/scan.py"), `http://127.0.0.1:${broker.port}`, PGROUP, "A"], {
    cwd,
    env,
  });
  const second = join(broker.raw, "run0001/meta/acq0002.json");
  let [id, lost] = [1, false];
  while (scan.code === undefined) {
    // Until the second step is asked for, the source creeps, so that it cannot have passed that step's range.
    const creeping = !lost && existsSync(join(broker.raw, "run0001/logs/acq0001.verdict.json"));
    if (creeping && existsSync(second)) [id, lost] = [id + 5, true];
    const count = creeping ? 1 : 10;
    await feed(ids(id, id + count - 1));
    id += count;
  }
  assert.equal(scan.code, 0, scan.stderr);
  assert.match(scan.stdout, /^0 complete\n1 5 pulses missing.*\n1 complete\n2 complete/);
  const listed = jsonIn(broker.raw, "run0001/meta/scan.json");
  assert.deepEqual(
    listed.scan_files.map(([path]) => Number(/acq(\d+)/.exec(path)[1])),
    [1, 3, 4, 5, 6],
  );
  assert.ok(existsSync(join(cwd, "run0001.png")));
});

test("systemd-analyze accepts the broker's unit, and its command line starts a broker that says it is ready", async (t) => {
  const unit = shipped("systemd/sf-bsread-broker.service");
  const verify = start(t, "systemd-analyze", ["verify", unit]);
  await verify.exit();
  assertIncludes(verify, { code: 0, stderr: "", stdout: "" });

  const folder = scratch(t);
  symlinkSync(executable("sf_bsread"), join(folder, "sf_bsread"));
  const listener = startPeer(t, "listen", join(folder, "notify"));
  await listener.logged(/listening/);
  const overrides = `ADDRESS=127.0.0.1:${await freePort()} ROOT=${makeRoot(t)} OPTIONS="$OPTIONS --rest_port ${await freePort()}"`;
  const command = /^ExecStart=(.*)/m.exec(readFileSync(unit, "utf8"))[1];
  const script = `${readFileSync(shipped("systemd/broker.env"), "utf8")}\n${overrides}\nexec ${command}`;
  const env = { PATH: `${folder}:${process.env.PATH}`, NOTIFY_SOCKET: join(folder, "notify") };
  const broker = start(t, "sh", ["-c", script], { env });
  await listener.logged(/READY=1.*STATUS=0 writing, 0 queued/);
  assert.equal(await broker.kill("SIGTERM"), 0);
});
