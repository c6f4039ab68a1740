// The broker as a process: start-up checks, REST, and the end.
import { statSync } from "node:fs";
import { resolve } from "node:path";
import { onServiceTermination, parseCommand, usageError } from "../system/command.js";
import { messageOf, UserError } from "../system/errors.js";
import { identityOf } from "../system/files.js";
import { readAccess } from "../system/guards.js";
import { createHttpServer } from "../system/http.js";
import { tryLock } from "../system/lock.js";
import { createLog } from "../system/log.js";
import { trigger } from "../system/signal.js";
import { superviseBySystemd } from "../system/systemd.js";
import { Archive } from "./archive.js";
import { Broker } from "./broker.js";
import { Glance } from "./glance.js";
import { acquisitionOptionsOf, brokerUsage } from "./options.js";
import { BROKER_DIALECT, brokerRoutes } from "./routes.js";

/** How long the files that are being written may take, once the broker is told to end. */
const SHUTDOWN_MS = 5000;

/** Two brokers on one root would issue the same numbers. */
async function claimRoot(root: string): Promise<void> {
  try {
    if (!statSync(root).isDirectory()) throw new Error("it is no folder");
    if (!(await tryLock(`broker ${identityOf(root)}`))) throw new Error("another broker is using it");
  } catch (error) {
    throw new UserError(`cannot use --root ${root}: ${messageOf(error).replace(/, stat '.*/s, "")}`);
  }
}

export async function run(argv: string[]): Promise<number> {
  const flags = parseCommand(brokerUsage, argv);
  if (!flags.root) throw usageError("name the folder of the pgroups with --root");
  const root = resolve(flags.root);
  const access = readAccess(flags);
  const log = createLog(flags.log_level);
  const options = await acquisitionOptionsOf(flags);
  await claimRoot(root);
  const broker = new Broker(new Archive(root), flags, options, log);
  const routes = brokerRoutes(broker, new Glance(options));
  const server = await createHttpServer(brokerUsage.name, routes, access, log, BROKER_DIALECT);
  const [terminated, terminate] = trigger();
  onServiceTermination(terminate);
  await broker.resume();
  await server.listen(flags.rest_port);
  broker.start();
  superviseBySystemd(() => `${broker.writing} writing, ${broker.queued} queued`, log);
  log.info(`Taking requests on ${access.host} port ${flags.rest_port}, for the pgroups in ${root}.`);

  await terminated;
  await broker.shutDown(SHUTDOWN_MS);
  await server.close();
  const left = broker.writing + broker.queued;
  if (left > 0) log.warn(`Ending with requests still pending (${left}). The next start takes them up.`);
  return 0;
}
