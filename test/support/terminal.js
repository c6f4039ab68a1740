// A shell into which a reader pastes the manual's commands, with the programs on its PATH and ports of its own.
import assert from "node:assert/strict";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { root } from "./installs.js";
import { atEnd, executable, freePort, scratch, start } from "./processes.js";
import { PYTHON } from "./python.js";

/** The ports that the manual's examples name. Each is replaced by a free one. */
const PORTS = ["9999", "8082", "8080", "8888", "10002"];
const ANY_PORT = /(?<=localhost:|port[ =]|-o |-1 )\d+/g;

/** A busy machine can hold the simulator up just as a range ends. The range is then rightly incomplete. */
const SOURCE_WAS_LATE = /the source did not deliver/;

function installCommands(folder) {
  mkdirSync(folder);
  const node = (name) => `"${process.execPath}" "${executable(name)}" "$@"`;
  const commands = {
    sf_bsread: node("sf_bsread"),
    sf_bsread_buffer: `${node("sf_bsread_buffer")} --bind 127.0.0.1`,
    sf_bsread_writer: node("sf_bsread_writer"),
    python3: `"${PYTHON}" "$@"`,
  };
  for (const [name, line] of Object.entries(commands)) {
    writeFileSync(join(folder, name), `#!/bin/sh\nexec ${line}\n`, { mode: 0o755 });
  }
  return folder;
}

export async function openTerminal(t) {
  const [folder, own] = [scratch(t), scratch(t)];
  symlinkSync(join(root, "examples"), join(folder, "examples"));
  const ports = {};
  for (const port of PORTS) ports[port] = await freePort();
  const withPorts = (code) =>
    code.replace(ANY_PORT, (port) => ports[port] ?? assert.fail(`${port} is not among the manual's ports`));

  const PATH = `${installCommands(join(own, "bin"))}:${process.env.PATH}`;
  const env = { ...process.env, PATH, MPLBACKEND: "agg", no_proxy: "*" };
  const shell = start(t, "bash", [], { cwd: folder, env, stdio: "pipe", detached: true });
  // The shell leads a process group, in which are the programs that it has left running.
  atEnd(t, () => process.kill(-shell.child.pid, "SIGKILL"));

  let count = 0;
  async function once(code) {
    const path = join(own, `block${++count}`);
    writeFileSync(path, `trap 'echo "$BASH_COMMAND" >>${path}.failed' ERR\n${code}\ntrap - ERR\n`);
    writeFileSync(`${path}.failed`, "");
    shell.child.stdin.write(`. ${path} </dev/null >${path}.out 2>${path}.err; echo "block ${count} has ended"\n`);
    await shell.logged(new RegExp(`block ${count} has ended`), 120_000);
    const [stdout, stderr, failed] = ["out", "err", "failed"].map((name) => readFileSync(`${path}.${name}`, "utf8"));
    return { stdout, stderr, failed };
  }

  /** Runs a block of shell or Python, in which no command may fail. `more` is added to its end. */
  async function paste({ language, code }, more = "") {
    const text = withPorts(code) + more;
    const command = language === "python" ? `python3 - <<'END'\n${text}\nEND` : text;
    let result = await once(command);
    for (let tries = 1; tries < 4 && SOURCE_WAS_LATE.test(result.stdout + result.stderr); tries++) {
      result = await once(command);
    }
    assert.equal(result.failed, "", result.stdout + result.stderr);
    return result;
  }
  return { paste, ports, path: (name) => join(folder, name) };
}
