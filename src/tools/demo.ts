// The demo: a simulator, a buffer and a writer as real processes, and an acquisition that reaches into the past.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { WriterClient } from "../api/writer-client.js";
import type { StatisticsView } from "../buffer/status/views.js";
import { onTermination } from "../system/command.js";
import { UserError } from "../system/errors.js";

const PATIENCE_MS = 30_000;

async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}

function start(executable: string, ...args: (string | number)[]): ChildProcess {
  console.log(`$ ${executable} ${args.join(" ")}`);
  const script = fileURLToPath(new URL(`../../services/${executable}.js`, import.meta.url));
  const child = spawn(process.execPath, [script, ...args.map(String)], { stdio: ["ignore", "inherit", "inherit"] });
  process.on("exit", () => child.kill());
  return child;
}

async function newestPulseOnceHolding(messages: number, restPort: number): Promise<number> {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(100)) {
    const response = await fetch(`http://127.0.0.1:${restPort}/statistics`).catch(() => null);
    const view: StatisticsView | undefined = await response?.json();
    if (view && view.statistics.messages_held >= messages) return view.statistics.newest_pulse_id as number;
  }
  throw new UserError("the buffer did not fill");
}

export async function run(): Promise<number> {
  const [source, output, replay, window, rest] = await freePorts(5);
  const file = join(mkdtempSync(join(tmpdir(), "sf-bsread-demo-")), "demo.h5");
  const quiet = ["--log_level", "WARNING"];
  onTermination(() => process.exit(130));

  console.log("A simulated source at 100 Hz, and a buffer that holds its last ten seconds:\n");
  start("sf_bsread", "simulate", "--port", source, ...quiet);
  start(
    "sf_bsread_buffer",
    `tcp://127.0.0.1:${source}`,
    "-o",
    output,
    "-b",
    1000,
    "--bind",
    "127.0.0.1",
    "--replay_port",
    replay,
    "--rest_port",
    window,
    ...quiet,
  );
  const now = await newestPulseOnceHolding(200, window);
  const [first, last] = [now - 150, now + 149];

  console.log(
    `\nThe machine is at pulse ${now}. Only now is a writer started, and asked for the 1.5 s before as well:\n`,
  );
  const writer = start(
    "sf_bsread_writer",
    `tcp://127.0.0.1:${output}`,
    file,
    -1,
    rest,
    "--replay_port",
    replay,
    ...quiet,
  );
  const exit = once(writer, "exit");
  const url = `http://127.0.0.1:${rest}`;
  const client = new WriterClient(url, { timeoutMs: PATIENCE_MS });
  const parameters = {
    "general/created": new Date().toISOString(),
    "general/user": "p10000",
    "general/process": "demo",
    "general/instrument": "simulator",
  };
  console.log(`$ curl ${url}/parameters -d '${JSON.stringify(parameters)}'`);
  await client.setParameters(parameters);
  console.log(`$ curl -X PUT ${url}/start_pulse_id/${first}`);
  await client.startAt(first);
  console.log(`$ curl -X PUT ${url}/stop_pulse_id/${last}`);
  await client.stopAt(last);
  if ((await exit)[0] !== 0) throw new UserError("the writer failed");

  console.log("\nThe writer has closed the file and exited.\n");
  return (await once(start("sf_bsread", "inspect", file), "exit"))[0];
}
