import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertPulses } from "../support/files.js";
import { freePort, scratch, startExecutable, startWriter, until } from "../support/processes.js";
import { PYTHON } from "../support/python.js";
import { ids, startBuffered } from "../support/streams.js";

/** Runs a command on a terminal of its own, closes that at SIGUSR1, and exits as the command does. */
const TERMINAL = `
import os, pty, signal, sys
pid, terminal = pty.fork()
if pid == 0:
    os.execv(sys.argv[1], sys.argv[1:])
def hang_up(*_):
    os.close(terminal)
    os.write(2, b"The terminal is closed.")
    sys.exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
signal.signal(signal.SIGUSR1, hang_up)
try:
    while True:
        os.write(2, os.read(terminal, 4096))
except OSError:
    # Nothing has the terminal open any more, as under nohup.
    while True:
        signal.pause()
`;
const onTerminal = { wrapper: [PYTHON, "-c", TERMINAL] };

test("when their terminal closes, the writer and record close their files, and a buffer ends in order", async (t) => {
  const { address, feed } = await startBuffered(t);
  await feed(ids(1, 5));
  const file = join(scratch(t), "record.h5");
  const record = startExecutable(t, "sf_bsread", ["record", address, file, "--start", 1, "--stop", 9], onTerminal);
  const nowhere = `127.0.0.1:${await freePort()}`;
  const flags = [nowhere, "-o", await freePort(), "--bind", "127.0.0.1"];
  const buffer = startExecutable(t, "sf_bsread_buffer", flags, onTerminal);
  const writer = await startWriter(t, address, [], onTerminal);
  await writer.range(1, 9);
  await Promise.all([writer.written(5), buffer.logged(/Buffering/), until(() => existsSync(file))]);
  for (const running of [record, writer, buffer]) assert.equal(await running.kill("SIGUSR1"), 0, running.stderr);
  for (const path of [file, writer.file]) assertPulses(path, ids(1, 5), { state: "closed", complete: 0 });
});

for (const [how, line, last] of [
  ["goes on under nohup behind another command", 'exec nice nohup "$@"', 9],
  ["goes on in a script under nohup", `exec nohup bash -c 'exec "$@"' script "$@"`, 9],
  ["closes its file if only its output is redirected", 'exec "$@" >log 2>&1', 5],
]) {
  test(`when its terminal closes, record ${how}`, async (t) => {
    const { address, buffer, feed } = await startBuffered(t);
    await feed(ids(1, 5));
    const cwd = scratch(t);
    const wrapper = [...onTerminal.wrapper, "/bin/bash", "-c", line, "bash"];
    const args = ["record", address, "run.h5", "--start", 1, "--stop", 9];
    const record = startExecutable(t, "sf_bsread", args, { wrapper, cwd });
    await buffer.reaches(({ readers }) => readers[0]?.lag_messages === 0);
    record.child.kill("SIGUSR1");
    await record.logged(/The terminal is closed/);
    if (last === 9) {
      // A recording that heeds the hang-up ends within a second, and has left by then.
      const since = Date.now();
      await buffer.reaches(({ readers, time }) => readers.length === 0 || time > since + 1000);
      await feed(ids(6, 9));
    }
    assert.equal(await record.exit(), 0, record.stderr);
    assertPulses(join(cwd, "run.h5"), ids(1, last), { state: "closed", complete: Number(last === 9) });
  });
}
