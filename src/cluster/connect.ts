// Connects to NATS. Its client is loaded here and only when it is needed, so that nothing else pays for it.
// Credentials come from the variables that NATS's own tools read, and never from an address.
import { readFileSync } from "node:fs";
import type { JetStreamClient, JetStreamManager } from "@nats-io/jetstream";
import type { NatsConnection, NodeConnectionOptions } from "@nats-io/transport-node";
import { messageOf, UserError } from "../system/errors.js";

/** How long a request waits. A new leader takes longer than this to be elected, so callers try again. */
export const REQUEST_MS = 2000;

type Library = typeof import("@nats-io/transport-node") &
  typeof import("@nats-io/jetstream") &
  typeof import("@nats-io/kv");

export interface Cluster {
  nats: Library;
  connection: NatsConnection;
  client: JetStreamClient;
  manager: JetStreamManager;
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

let secrets: Record<string, Buffer | undefined> | null = null;

/** Reads the files that the environment names, once, so that a change of user cannot take them away. */
export function readCredentials(): NonNullable<typeof secrets> {
  const read = (variable: string): [string, Buffer | undefined] => {
    const path = process.env[variable];
    try {
      return [variable, path ? readFileSync(path) : undefined];
    } catch (error) {
      throw new UserError(`cannot read the file that ${variable} names: ${messageOf(error)}`);
    }
  };
  secrets ??= Object.fromEntries(["NATS_CREDS", "NATS_NKEY", "NATS_CA", "NATS_CERT", "NATS_KEY"].map(read));
  return secrets;
}

function accessOf(nats: Library): Partial<NodeConnectionOptions> {
  const { NATS_USER, NATS_PASSWORD, NATS_TOKEN } = process.env;
  const { NATS_CREDS, NATS_NKEY, NATS_CA, NATS_CERT, NATS_KEY } = readCredentials();
  const seed = NATS_NKEY && Buffer.from(/^S[A-Z2-7]{57}/m.exec(String(NATS_NKEY))?.[0] ?? "");
  const [ca, cert, key] = [NATS_CA, NATS_CERT, NATS_KEY].map((pem) => pem?.toString());
  return {
    ...(NATS_PASSWORD ? { user: NATS_USER, pass: NATS_PASSWORD } : { token: NATS_TOKEN ?? NATS_USER }),
    ...(NATS_CREDS
      ? { authenticator: nats.credsAuthenticator(NATS_CREDS) }
      : seed && { authenticator: nats.nkeyAuthenticator(seed) }),
    ...((ca || cert) && { tls: { ca, cert, key } }),
  };
}

/** The servers refuse our credentials, or we refuse their certificate. Trying again does not help. */
export class AccessError extends UserError {}

/** Throws if no server answers. Once it is connected, it moves to another server by itself. */
export async function connectCluster(servers: readonly string[]): Promise<Cluster> {
  const nats = await loadNats();
  const connection = await nats.connect({
    servers: [...servers],
    name: "sf-bsread",
    timeout: REQUEST_MS,
    // A frozen node closes nothing. These notice it within three seconds.
    pingInterval: 1000,
    maxPingOut: 2,
    maxReconnectAttempts: -1,
    reconnectTimeWait: 250,
    noAsyncTraces: true,
    ...accessOf(nats),
  });
  const { cluster, connect_urls = [] } = connection.info ?? {};
  return {
    nats,
    connection,
    client: nats.jetstream(connection, { timeout: REQUEST_MS }),
    manager: await nats.jetstreamManager(connection, { timeout: REQUEST_MS, checkAPI: false }),
    replicas: cluster ? Math.min(3, Math.max(servers.length, connect_urls.length)) : 1,
  };
}

/** Returns a function that gives one connection to all who ask, and a new one after that has failed or closed. */
export function sharedCluster(servers: readonly string[]): () => Promise<Cluster> {
  let current: Promise<Cluster> | null = null;
  const forget = (): void => {
    current = null;
  };
  return () => {
    if (!current) {
      current = connectCluster(servers);
      current.then(({ connection }) => connection.closed()).then(forget, forget);
    }
    return current;
  };
}

export const isNotFound = (error: unknown): boolean => /not found|no message found/i.test(messageOf(error));
