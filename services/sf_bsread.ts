#!/usr/bin/env node
// The tools' executable. Each tool is loaded only when it is asked for.
import { program, runMain, usageError } from "../src/system/command.js";

type Tool = [summary: string, load: () => Promise<{ run(argv: string[]): Promise<number | null> }>];

const TOOLS = new Map<string, Tool>([
  ["record", ["record an acquisition from the shell", () => import("../src/tools/record/command.js")]],
  ["get", ["print the values of some channels", () => import("../src/tools/get/command.js")]],
  ["inspect", ["sum up a file, and check that it is whole", () => import("../src/tools/inspect/command.js")]],
  ["merge", ["make one compact file of several, for analysis", () => import("../src/tools/merge.js")]],
  ["recover", ["finish the file of a killed writer", () => import("../src/tools/recover.js")]],
  ["streams", ["list the streams and channels of a file or a cluster", () => import("../src/tools/streams.js")]],
  ["broker", ["serve the routes of PSI's broker, for scans", () => import("../src/broker/service.js")]],
  ["demo", ["see a buffer and a writer at work", () => import("../src/tools/demo/command.js")]],
  ["simulate", ["send a stream of made-up values", () => import("../src/tools/simulate.js")]],
]);

await runMain("sf_bsread", async (argv) => {
  const tool = TOOLS.get(argv[0]);
  if (["inspect", "merge", "recover"].includes(argv[0]))
    await (await import("../src/tools/short-run.js")).tuneForShortRun();
  if (tool) return (await tool[1]()).run(argv.slice(1));
  const command = program(
    "sf_bsread",
    "Tools for bsread streams and SwissFEL files.",
    "sf_bsread inspect --help",
  ).helpCommand(false);
  for (const [name, [summary]] of TOOLS) command.command(name).description(summary);
  if (argv.length > 0) command.parse(argv, { from: "user" });
  throw usageError(`name a tool: ${[...TOOLS.keys()].join(", ")}`);
});
