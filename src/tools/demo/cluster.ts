// The cluster's demo: one recording goes on while a buffer is killed, the log's leader is killed, and a node is frozen.
import { type ChildProcess, spawnSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { bufferId } from "../../catalogue/entries.js";
import { connectCluster } from "../../cluster/connect.js";
import { ClusterLog } from "../../cluster/log.js";
import { UserError } from "../../system/errors.js";
import { bufferReaches, exitOf, freePorts, launch, start } from "./stage.js";

/** Debian puts the server into /usr/sbin, which is not on every user's PATH. */
function findServer(): string {
  const found = ["nats-server", "/usr/sbin/nats-server"].find((program) => !spawnSync(program, ["--version"]).error);
  if (found) return found;
  throw new UserError(
    "this demo needs nats-server: on Debian, apt-get install nats-server; elsewhere, see https://nats.io/download/",
  );
}

export async function playCluster(folder: string): Promise<number> {
  const server = findServer();
  const [source, ...ports] = await freePorts(13);
  const [clients, routes, outputs, replays, statuses] = [3, 3, 2, 2, 2].map((count) => ports.splice(0, count));
  const servers = clients.map((port) => `127.0.0.1:${port}`);
  const address = `nats://${servers.join("+")}`;
  const [file, store] = [join(folder, "demo.h5"), join(folder, "nats")];
  const startNode = (node: number): ChildProcess => {
    const peers = routes.map((port) => `nats://127.0.0.1:${port}`).join();
    const flags = `-js -a 127.0.0.1 -p ${clients[node]} -n ${node} --cluster_name demo --cluster nats://127.0.0.1:${routes[node]} --routes ${peers}`;
    return launch(server, [...flags.split(" "), "-sd", join(store, `${node}`)], "ignore");
  };

  console.log("Three NATS servers, a PUB source at 100 Hz, and two buffers that publish it under one name:\n");
  const nodes = [0, 1, 2].map(startNode);
  start(`sf_bsread simulate --port ${source} --mode pub --preset scalars --scalars 4 --log_level ERROR`);
  const buffers = [0, 1].map((at) =>
    start(
      `sf_bsread_buffer 127.0.0.1:${source} --mode sub -b 6000 --bind 127.0.0.1 -o ${outputs[at]} --replay_port ${replays[at]} ` +
        `--rest_port ${statuses[at]} --cluster ${address}/demo --cluster_age 10min --log_level ERROR`,
    ),
  );
  for (const port of statuses) await bufferReaches(port, (all) => all.messages > 100 && all.cluster?.trouble === null);
  await exitOf(start(`sf_bsread streams ${address}`));
  const cluster = await connectCluster(servers);

  console.log("\nA recording of 20 s asks for its channels by name:\n");
  const recording = start(
    `sf_bsread record ${address} --channels SIM:* --duration 20s --require_complete --log_level ERROR`,
    file,
  );
  await bufferReaches(statuses[0], (all) => all.readers.some(({ pulse_id }) => pulse_id));
  await sleep(1000);
  console.log("\nOne of the two buffers is killed.");
  buffers[0].kill("SIGKILL");
  await sleep(2000);
  const log = new ClusterLog(cluster, "demo", bufferId(`tcp://127.0.0.1:${outputs[1]}`));
  const leader = Number(await log.leader());
  console.log(`The leader of the other one's log, node ${leader}, is killed, and started again.`);
  nodes[leader].kill("SIGKILL");
  await sleep(2000);
  startNode(leader);
  await sleep(8000);
  const frozen = (leader + 1) % 3;
  console.log(`Node ${frozen} is frozen for 4 s.\n`);
  nodes[frozen].kill("SIGSTOP");
  await sleep(4000);
  nodes[frozen].kill("SIGCONT");

  await exitOf(recording);
  process.on("exit", () => rmSync(store, { recursive: true, force: true }));
  return exitOf(start("sf_bsread inspect", file));
}
