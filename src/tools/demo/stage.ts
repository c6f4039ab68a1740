// What the demos are played with: free ports, real processes whose command lines are shown, and waiting.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import type { Statistics, StatisticsView } from "../../buffer/status/views.js";
import { UserError } from "../../system/errors.js";

export const PATIENCE_MS = 30_000;

export async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}

const children: ChildProcess[] = [];
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
});

/** It ends when the demo does. */
export function launch(program: string, args: readonly string[], output: "inherit" | "ignore"): ChildProcess {
  const child = spawn(program, args, { stdio: ["ignore", output, output] });
  children.push(child);
  return child;
}

/** `line` is one of our executables with its flags. `more` are further words, which may have blanks in them. */
export function start(line: string, ...more: string[]): ChildProcess {
  console.log(`$ ${[line, ...more].join(" ")}`);
  const [executable, ...args] = line.split(" ");
  const script = fileURLToPath(new URL(`../../../services/${executable}.js`, import.meta.url));
  return launch(process.execPath, [script, ...args, ...more], "inherit");
}

export const exitOf = async (child: ChildProcess): Promise<number> =>
  child.exitCode ?? (await once(child, "exit"))[0] ?? 1;

/** Resolves to a buffer's statistics once they meet the condition. */
export async function bufferReaches(restPort: number, condition: (all: Statistics) => unknown): Promise<Statistics> {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(100)) {
    const response = await fetch(`http://127.0.0.1:${restPort}/statistics`).catch(() => null);
    const view: StatisticsView | undefined = await response?.json();
    if (view && condition(view.statistics)) return view.statistics;
  }
  throw new UserError("the buffer did not get going");
}
