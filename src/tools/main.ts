// Runs the tool that the command line names, or lists them all.
import { program, runMain, usageError } from "../system/command.js";

type Tool = [summary: string, load?: () => Promise<{ run(argv: string[]): Promise<number | null> }>];

/** Those that have no loader here are in file-tools.ts. */
const TOOLS = new Map<string, Tool>([
  ["record", ["record an acquisition from the shell", () => import("./record/command.js")]],
  ["get", ["print the values of some channels", () => import("./get/command.js")]],
  ["inspect", ["sum up a file, and check that it is whole"]],
  ["merge", ["make one compact file of several, for analysis"]],
  ["recover", ["finish the file of a killed writer"]],
  ["streams", ["list the streams and channels of a file or a cluster", () => import("./streams.js")]],
  ["broker", ["serve the routes of PSI's broker, for scans", () => import("../broker/service.js")]],
  ["demo", ["see a buffer and a writer at work", () => import("./demo/command.js")]],
  ["simulate", ["send a stream of made-up values", () => import("./simulate.js")]],
]);

await runMain("sf_bsread", async (argv) => {
  const load = TOOLS.get(argv[0])?.[1];
  if (load) return (await load()).run(argv.slice(1));
  const command = program(
    "sf_bsread",
    "Tools for bsread streams and SwissFEL files.",
    "sf_bsread inspect --help",
  ).helpCommand(false);
  for (const [name, [summary]] of TOOLS) command.command(name).description(summary);
  if (argv.length > 0) command.parse(argv, { from: "user" });
  throw usageError(`name a tool: ${[...TOOLS.keys()].join(", ")}`);
});
