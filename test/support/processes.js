// Starts the real executables, and ends them when the test does.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

/** Where it is set, each Node that is started parses all root certificates first. Only a download may need them. */
export const CERTIFICATES = { NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS };
delete process.env.NODE_EXTRA_CA_CERTS;

const PROJECT = fileURLToPath(new URL("../..", import.meta.url));
export const executable = (name, project = PROJECT) => join(project, "dist", "services", `${name}.js`);

/** Polls until the condition gives something truthy, and returns that. */
export async function until(condition, what = String(condition), timeoutMs = 60_000) {
  const began = Date.now();
  // The longer it takes, the less often it is asked, as asking takes the processor from what is awaited.
  for (; Date.now() < began + timeoutMs; await sleep(Math.min(50, 10 + (Date.now() - began) / 10))) {
    const result = await condition();
    if (result) return result;
  }
  assert.fail(`timed out waiting for ${typeof what === "function" ? what() : what}`);
}

/** Runs clean-ups when the test ends, the last registered first. */
const cleanups = new WeakMap();
export function atEnd(t, cleanup) {
  if (!cleanups.has(t)) {
    cleanups.set(t, []);
    t.after(async () => {
      for (const each of cleanups.get(t).reverse()) await each();
    });
  }
  cleanups.get(t).push(cleanup);
}

export function scratch(t) {
  const folder = mkdtempSync(join(tmpdir(), "sf-bsread-test-"));
  atEnd(t, () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

function listen(port) {
  return new Promise((resolve) => {
    const server = createServer().once("error", () => resolve(null));
    server.listen(port, "127.0.0.1", () => resolve(server));
  });
}

let block = null;
let offset = 0;

/**
 * A port that is free, as is its replay port. Each process claims a block below the ephemeral range by listening
 * on its first port, so that test files can run side by side.
 */
export async function freePort() {
  block ??= (async () => {
    for (let base = 11_000; base < 31_000; base += 2000) if ((await listen(base))?.unref()) return base;
    throw new Error("no free block of ports");
  })();
  for (;;) {
    const port = (await block) + 1 + (offset++ % 999);
    const servers = [await listen(port), await listen(port + 1000)];
    await Promise.all(servers.map((server) => server && once(server.close(), "close")));
    if (servers.every(Boolean)) return port;
  }
}

export function start(t, command, args, options = {}) {
  const child = spawn(command, args.map(String), { stdio: ["ignore", "pipe", "pipe"], ...options });
  const running = { child, stdout: "", stderr: "", code: undefined };
  for (const name of ["stdout", "stderr"]) {
    child[name]?.setEncoding("utf8").on("data", (text) => {
      running[name] += text;
    });
  }
  const closed = once(child, "close").then(([code, signal]) => {
    running.code = code ?? signal;
  });
  running.exit = async (timeoutMs) => {
    await Promise.race([
      closed,
      until(
        () => running.code !== undefined,
        () => `the exit of ${args.join(" ")}\n${running.stderr}`,
        timeoutMs,
      ),
    ]);
    return running.code;
  };
  running.kill = (signal = "SIGKILL") => {
    child.kill(signal);
    return running.exit();
  };
  running.logged = (pattern, timeoutMs) =>
    until(
      () => {
        const found = pattern.test(running.stderr + running.stdout);
        assert.ok(found || running.code === undefined, `it exited without ${pattern}:\n${running.stderr}`);
        return found;
      },
      () => `${pattern} in:\n${running.stderr}`,
      timeoutMs,
    );
  atEnd(t, running.kill);
  return running;
}

/** A test's processes end before optimised WebAssembly would pay for its compiling. The benchmark's get no flag. */
const NODE_FLAGS = process.env.NODE_TEST_CONTEXT ? ["--liftoff-only"] : [];

/** `wrapper` is a command that runs the rest of its arguments. `project` is another checkout to take it from. */
export function startExecutable(t, name, args, { wrapper = [], project, ...options } = {}) {
  const [command, ...rest] = [...wrapper, process.execPath, ...NODE_FLAGS, executable(name, project), ...args];
  return start(t, command, rest, options);
}

export async function runExecutable(t, name, args, options) {
  const running = startExecutable(t, name, args, options);
  await running.exit();
  return running;
}

export const tool = (t, ...args) => runExecutable(t, "sf_bsread", args);

/** Resolves to the merged file. */
export async function merge(t, ...args) {
  const file = join(scratch(t), "merged.h5");
  const merged = await tool(t, "merge", ...args, "--output", file);
  assert.equal(merged.code, 0, merged.stderr);
  return file;
}

/** Writes to files beyond this size fail, as they do on a full disk. */
export const limitFileSize = (bytes) => ({ wrapper: ["bash", "-c", `ulimit -f ${bytes / 1024}; exec "$@"`, "bash"] });

function rest(port, headers) {
  return async (method, path, body) => {
    const response = await fetch(`http://127.0.0.1:${port}${path}`, {
      method,
      headers,
      body: body && JSON.stringify(body),
    });
    assert.equal(response.status, 200);
    const text = await response.text();
    return response.headers.get("content-type")?.includes("json") ? JSON.parse(text) : text;
  };
}

function withRest(running, restPort, headers) {
  const call = rest(restPort, headers);
  const statistics = async () => (await call("GET", "/statistics")).statistics;
  const reaches = async (condition, timeoutMs) => {
    let last;
    const check = async () => {
      last = await statistics();
      return condition(last) && last;
    };
    return until(check, () => `${condition} of ${JSON.stringify(last)}\n${running.stderr}`, timeoutMs);
  };
  return Object.assign(running, { restPort, call, statistics, reaches });
}

export async function startBuffer(t, source, flags = [], { port, ...options } = {}) {
  port ??= await freePort();
  const restPort = await freePort();
  const args = [source, "-o", port, "-b", 100_000, "--bind", "127.0.0.1", "--rest_port", restPort, ...flags];
  const buffer = withRest(startExecutable(t, "sf_bsread_buffer", args, options), restPort);
  await buffer.logged(/Buffering/);
  const received = (count) => buffer.reaches((all) => all.messages >= count);
  return Object.assign(buffer, { port, address: `tcp://127.0.0.1:${port}`, received });
}

export async function startWriter(t, address, flags = [], { file, user = -1, headers, ...options } = {}) {
  file ??= join(scratch(t), "run.h5");
  const restPort = await freePort();
  const writer = withRest(
    startExecutable(t, "sf_bsread_writer", [address, file, user, restPort, ...flags], options),
    restPort,
    headers,
  );
  await writer.logged(/Waiting for a start/);
  const put = async (path, body) => assert.equal(await writer.call("PUT", path, body), "");
  return Object.assign(writer, {
    file,
    put,
    written: (count) => writer.reaches((all) => all.messages_written >= count),
    async range(first, last) {
      await put(`/stop_pulse_id/${last}`);
      await put(`/start_pulse_id/${first}`);
    },
    finished: async () => assert.equal(await writer.exit(), 0, writer.stderr),
  });
}

/** Runs a writer over a range to its end. */
export async function acquire(t, address, first, last, flags, options) {
  const writer = await startWriter(t, address, flags, options);
  await writer.range(first, last);
  await writer.finished();
  return writer;
}

export async function startSimulator(t, ...flags) {
  const port = await freePort();
  const simulator = startExecutable(t, "sf_bsread", ["simulate", "--port", port, ...flags]);
  await simulator.logged(/Sending/);
  return Object.assign(simulator, { address: `tcp://127.0.0.1:${port}` });
}

export const PARAMETERS = {
  "general/created": "2026-12-20",
  "general/user": "p10000",
  "general/process": "dia",
  "general/instrument": "alvra",
};
