// sf_bsread demo: shows the programs at work, on this host alone.
import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTermination, parseCommand, toggle, usageError } from "../../system/command.js";
import { playCluster } from "./cluster.js";
import { playScan } from "./scan.js";
import { playSingle } from "./single.js";

const usage = {
  name: "sf_bsread demo",
  summary: "Runs a simulator, a buffer and a writer, and records pulses from before the writer was started.",
  example: "sf_bsread demo --cluster",
  arguments: {},
  flags: {
    cluster: toggle("record from three NATS servers and two buffers, while they fail in turn"),
    scan: toggle("run a scan through the broker, and repeat a step that loses pulses"),
  },
};

export async function run(argv: string[]): Promise<number> {
  const { cluster, scan } = parseCommand(usage, argv);
  if (cluster && scan) throw usageError("--cluster and --scan exclude each other");
  onTermination(() => process.exit(130));
  return (cluster ? playCluster : scan ? playScan : playSingle)(mkdtempSync(join(tmpdir(), "sf-bsread-demo-")));
}
