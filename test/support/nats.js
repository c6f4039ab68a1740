// Starts real NATS servers on loopback.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { bufferId } from "../../dist/src/catalogue/entries.js";
import { connectCluster } from "../../dist/src/cluster/connect.js";
import { ClusterLog } from "../../dist/src/cluster/log.js";
import { LogFeed } from "../../dist/src/feeds/log.js";
import { atEnd, freePort, scratch, start, until } from "./processes.js";

const SERVER = existsSync("/usr/sbin/nats-server") ? "/usr/sbin/nats-server" : "nats-server";

/** `restart(node)` starts a node again with what it had stored. */
export async function startCluster(t, count = 3, more = []) {
  const places = [];
  while (places.length < count)
    places.push({ port: await freePort(), route: `nats://127.0.0.1:${await freePort()}`, store: scratch(t) });
  const nodes = [];
  const restart = async (node) => {
    const { port, route, store } = places[node];
    const peers =
      count > 1
        ? ["--cluster_name", "test", "--cluster", route, "--routes", places.map((each) => each.route).join()]
        : [];
    nodes[node] = start(t, SERVER, ["-js", "-a", "127.0.0.1", "-p", port, "-n", node, "-sd", store, ...peers, ...more]);
    await nodes[node].logged(/Server is ready/);
  };
  await Promise.all([...places.keys()].map(restart));
  const servers = places.map(({ port }) => `127.0.0.1:${port}`);
  const connect = async () => {
    const cluster = await connectCluster(servers);
    atEnd(t, () => cluster.connection.close());
    return cluster;
  };
  /** The log that this buffer keeps of the stream. */
  const logOf = async (name, buffer) => new ClusterLog(await connect(), name, bufferId(buffer.address));
  const leaderOf = async (name, buffer) => {
    const log = await logOf(name, buffer);
    return Number(await until(() => log.leader().catch(() => null)));
  };
  return {
    address: `nats://${servers.join("+")}`,
    nodes,
    ports: places.map(({ port }) => port),
    stores: places.map(({ store }) => store),
    restart,
    connect,
    logOf,
    leaderOf,
  };
}

/** Resolves once a buffer is announced, and has published all that it has. */
export const published = (buffer) => buffer.reaches(({ cluster }) => cluster.trouble === null && !cluster.lag_messages);

/**
 * Opens a feed on one log. `upTo` gives its events up to the first that passes a test, and `toEnd` up to the first
 * `quiet` from now on. The `quiet` events themselves are left out.
 */
export function openLog(t, cluster, name, id, start, { abridged = false } = {}) {
  const warnings = [];
  const feed = new LogFeed({ connect: async () => cluster, name, id, warn: (text) => warnings.push(text) });
  atEnd(t, () => feed.close());
  if (abridged) feed.abridge();
  feed.open(start);
  const upTo = async (passes) => {
    const events = [];
    const giveUp = setTimeout(() => feed.close(), 60_000);
    while (events.length === 0 || !passes(events.at(-1))) {
      events.push(await feed.next());
      assert.ok(events.at(-1), `no ${passes} after ${events.length - 1} events\n${warnings.join("\n")}`);
    }
    clearTimeout(giveUp);
    return events.filter(({ type }) => type !== "quiet");
  };
  const toEnd = (now = Date.now()) => {
    const polling = setInterval(() => feed.poll(), 50);
    return upTo(({ type, arrived }) => type === "quiet" && arrived >= now).finally(() => clearInterval(polling));
  };
  return { feed, upTo, toEnd };
}

/** The pulse ids in a log's labels, as they are stored, with any that is there twice. */
export async function messagesIn(log) {
  const { first, last } = await until(() => log.extent().catch(() => null));
  const cursor = log.cursor(first, { headersOnly: true });
  const pulses = [];
  await until(async () => {
    for (const { record, headers } of await cursor.take().catch(() => [])) {
      const label = log.labelOf(record, headers);
      if (label?.fragment === 0) pulses.push(...label.items.map(({ pulseId }) => pulseId));
    }
    return cursor.next > last;
  });
  cursor.close();
  return pulses;
}

/** A log's first and last message. Null if it is empty or absent. */
export async function reachOf(log) {
  const [oldest, extent] = [await log.oldest(), await log.extent()];
  const last = extent && (await log.labelBefore(extent.last + 1, extent.first));
  return oldest && last && { oldest, newest: last.items.at(-1) ?? last.previous };
}
