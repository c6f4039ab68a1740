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
    sys.exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
signal.signal(signal.SIGUSR1, hang_up)
while True:
    os.write(2, os.read(terminal, 4096))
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
