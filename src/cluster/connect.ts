// Connects to NATS. Its client is loaded here and only when it is needed, so that nothing else pays for it.
import { setTimeout as sleep } from "node:timers/promises";
import type { JetStreamClient, JetStreamManager } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/transport-node";
import { AccessError, accessOf, explained } from "./access.js";
import { NodeWatch } from "./node-watch.js";

export { AccessError };

/** How long a request waits. A new leader takes longer than this to be elected, so callers try again. */
export const REQUEST_MS = 2000;
/** Long enough for the nodes to notice that their leader has gone, and to elect another. */
const PATIENCE_MS = 20_000;
const RETRY_MS = 250;
const CONNECT_ATTEMPTS = 3;
/** The pauses after the servers have refused us, in case the mistake is theirs. After the last, they are asked no more. */
const REFUSED_PAUSES_MS = [10_000, 60_000, 600_000];

type Library = typeof import("@nats-io/transport-node") &
  typeof import("@nats-io/jetstream") &
  typeof import("@nats-io/kv");

export interface Cluster {
  nats: Library;
  connection: NatsConnection;
  client: JetStreamClient;
  manager: JetStreamManager;
  node: NodeWatch;
  /** Three where there are three nodes or more. */
  replicas: number;
}

let library: Promise<Library> | null = null;

export function loadNats(): Promise<Library> {
  library ??= Promise.all([
    import("@nats-io/transport-node"),
    import("@nats-io/jetstream"),
    import("@nats-io/kv"),
  ]).then(([core, jetstream, kv]) => ({ ...core, ...jetstream, ...kv }) as Library);
  return library;
}

/** The client's list of servers, which it does not export. Its version is pinned. */
interface ServerList {
  getServers(): { src: string }[];
  addServer(server: string): void;
}

/** The client forgets a server that did not answer at first. The one that did may be cut off, and know of no other. */
function restoreServers(connection: NatsConnection, servers: readonly string[]): void {
  const list = (connection as unknown as { protocol: { servers: ServerList } }).protocol.servers;
  for (const server of servers) if (!list.getServers().some(({ src }) => src === server)) list.addServer(server);
}

/** Throws if no server answers. Once it is connected, it moves to another server by itself. */
export async function connectCluster(servers: readonly string[]): Promise<Cluster> {
  const nats = await loadNats();
  const connection = await nats
    .connect({
      servers: [...servers],
      name: "sf-bsread",
      timeout: REQUEST_MS,
      // A frozen node closes nothing. These notice it within three seconds.
      pingInterval: 1000,
      maxPingOut: 2,
      maxReconnectAttempts: -1,
      reconnectTimeWait: 250,
      noAsyncTraces: true,
      ...(await accessOf(nats)),
    })
    .catch((error: unknown) => Promise.reject(explained(error)));
  restoreServers(connection, servers);
  const { cluster, connect_urls = [] } = connection.info ?? {};
  return {
    nats,
    connection,
    client: nats.jetstream(connection, { timeout: REQUEST_MS }),
    manager: await nats.jetstreamManager(connection, { timeout: REQUEST_MS, checkAPI: false }),
    node: new NodeWatch(connection),
    replicas: cluster ? Math.min(3, Math.max(servers.length, connect_urls.length)) : 1,
  };
}

/**
 * Returns a function that gives one connection to all who ask, and a new one after that has failed or closed.
 * After an `AccessError` it gives that error again, without asking the servers each time.
 */
export function sharedCluster(servers: readonly string[]): () => Promise<Cluster> {
  let current: Promise<Cluster> | null = null;
  let refusals = 0;
  const forget = (): void => {
    current = null;
  };
  const connected = async ({ connection }: Cluster): Promise<void> => {
    refusals = 0;
    await connection.closed();
    forget();
  };
  const failed = (error: unknown): void => {
    if (!(error instanceof AccessError)) forget();
    else if (refusals < REFUSED_PAUSES_MS.length) setTimeout(forget, REFUSED_PAUSES_MS[refusals++]).unref();
  };
  return () => {
    if (!current) {
      current = connectCluster(servers);
      current.then(connected, failed);
    }
    return current;
  };
}

/** For somebody who waits for an answer: tries the other nodes, and outlasts an election. `ask` may run many times. */
export async function patiently<T>(connect: () => Promise<Cluster>, ask: (cluster: Cluster) => Promise<T>): Promise<T> {
  const deadline = performance.now() + PATIENCE_MS;
  for (let unconnected = 0; ; await sleep(RETRY_MS)) {
    let cluster: Cluster | null = null;
    try {
      cluster = await connect();
      return await ask(cluster);
    } catch (error) {
      const hopeless = error instanceof AccessError || (!cluster && ++unconnected === CONNECT_ATTEMPTS);
      if (hopeless || performance.now() > deadline) throw error;
      cluster?.node.leave();
    }
  }
}

/** The number by which JetStream names the cause of an error, if it is one of JetStream's. */
export function apiCodeOf(error: unknown): number | undefined {
  const code = (error as { code?: unknown } | null)?.code;
  return typeof code === "number" ? code : undefined;
}
