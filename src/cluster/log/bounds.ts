// Makes a buffer's log, and keeps its size and its replicas as the buffer's flags ask.
//
// Every log has a limit in bytes, because a server sets that much aside, and refuses a log for which it has no room. Without
// one, a log could fill the server, which would then refuse everybody's records. So a log that is bounded by age alone
// gets a limit too. That starts small, and is raised as the log grows.
import type { StreamConfig, StreamInfo } from "@nats-io/jetstream";
import { messageOf } from "../../system/errors.js";
import { formatBytes } from "../../system/format.js";
import { apiCodeOf } from "../connect.js";
import type { ClusterLog } from "../log.js";

const MIB = 2 ** 20;
/** A log that is bounded by age alone is given this much room beyond what it has, and more when half of it is used. */
const ROOM = { bytes: 128 * MIB, share: 0.25 };
const LEAST_BYTES = MIB;
/** For this long the server knows a record that it has stored, and does not store it again. */
const DUPLICATES_MS = 120_000;
/** JetStream's codes for: no suitable nodes, too few resources, too little storage, and replicas without a cluster. */
const REFUSALS = [10005, 10023, 10047, 10074];

export interface LogBounds {
  bytes?: number;
  ageMs?: number;
  replicas?: number;
}

/** Three, or one for each node that has been seen so far. */
function usualReplicas({ cluster: { connection, replicas } }: ClusterLog): number {
  return Math.max(replicas, connection.info?.cluster ? Math.min(3, connection.info.connect_urls?.length ?? 0) : 1);
}

function ageOf({ cluster: { nats } }: ClusterLog, ageMs = 0): Pick<StreamConfig, "max_age" | "duplicate_window"> {
  return { max_age: nats.nanos(ageMs), duplicate_window: nats.nanos(Math.min(DUPLICATES_MS, ageMs || DUPLICATES_MS)) };
}

/** Resolves to the servers' reason if they refuse. */
function refusalOf(request: Promise<unknown>): Promise<string | null> {
  return request.then(
    () => null,
    (error: unknown) => (REFUSALS.includes(apiCodeOf(error) ?? 0) ? messageOf(error) : Promise.reject(error)),
  );
}

const change = (log: ClusterLog, config: Partial<StreamConfig>): Promise<string | null> =>
  refusalOf(log.cluster.manager.streams.update(log.stream, config));

/** Without a flag for them, it makes do with less room, or with two replicas. */
export async function createLog(log: ClusterLog, { bytes, ageMs, replicas }: LogBounds): Promise<void> {
  const wanted = replicas ?? usualReplicas(log);
  const config = { name: log.stream, subjects: Object.values(log.subjects), ...ageOf(log, ageMs) };
  const sizes = bytes ? [bytes] : [2 * ROOM.bytes, ROOM.bytes / 4, ROOM.bytes / 16, 2 * LEAST_BYTES];
  let reason: string | null = null;
  for (const num_replicas of replicas || wanted < 3 ? [wanted] : [wanted, 2]) {
    for (const max_bytes of sizes) {
      reason = await refusalOf(log.cluster.manager.streams.add({ ...config, num_replicas, max_bytes }));
      if (reason !== null) continue;
      // As in `grow`, half of the room that was granted is left to other logs.
      if (!bytes) await change(log, { max_bytes: max_bytes / 2 });
      return;
    }
  }
  throw new Error(
    `the servers refuse a log of ${formatBytes(sizes[sizes.length - 1])} on ${wanted} of their nodes (${reason}). ` +
      "Lower --cluster_bytes or --cluster_replicas, or give the servers more room",
  );
}

/** The server does not tell how much room it has. So twice the room is asked for, and half of it is given back. */
async function grow(log: ClusterLog, { config, state }: StreamInfo): Promise<string | null> {
  const room = ROOM.bytes + ROOM.share * state.bytes;
  if (config.max_bytes - state.bytes > Math.min(room, config.max_bytes) / 2) return null;
  const max_bytes = Math.ceil(Math.min(state.bytes + room, 2 * Math.max(config.max_bytes, LEAST_BYTES)));
  const reason = (await change(log, { max_bytes: 2 * max_bytes })) ?? (await change(log, { max_bytes }));
  const size = formatBytes(config.max_bytes);
  return reason && `stays at ${size}, and may keep less than --cluster_age, as the servers lack room (${reason})`;
}

/** Brings an existing log in line with the flags. Resolves to what the servers refuse, as predicates of "the log". */
export async function adjustLog(
  log: ClusterLog,
  info: StreamInfo,
  { bytes, ageMs, replicas }: LogBounds,
): Promise<string[]> {
  const { config } = info;
  const refused: (string | null)[] = [];
  const age = ageOf(log, ageMs);
  if (age.max_age !== config.max_age) await change(log, age);
  if (!bytes) refused.push(await grow(log, info));
  else if (bytes !== config.max_bytes) {
    const reason = await change(log, { max_bytes: bytes });
    refused.push(
      reason && `stays at ${formatBytes(config.max_bytes)}, as the servers refuse --cluster_bytes (${reason})`,
    );
  }
  const num_replicas = replicas ?? Math.max(config.num_replicas, usualReplicas(log));
  if (num_replicas !== config.num_replicas) {
    const reason = await change(log, { num_replicas });
    refused.push(
      reason && `is kept by ${config.num_replicas} of the nodes, as they refuse ${num_replicas} (${reason})`,
    );
  }
  return refused.filter((text) => text !== null);
}
