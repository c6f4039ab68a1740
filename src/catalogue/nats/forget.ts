// Removes buffers that are gone from the cluster: their entries, their channels and their logs.

import type { Cluster } from "../../cluster/connect.js";
import { ClusterLog, logsOf } from "../../cluster/log.js";
import type { BufferEntry } from "../entries.js";
import { bucketsOf, channelsKey, entryKey } from "./format.js";
import { readCatalogue } from "./read.js";

/** For this long a buffer that has left nothing behind stays listed, so that people see that it is down. */
const LISTED_MS = 86_400_000;

const writesSharedLog = ({ published_through }: BufferEntry): boolean => published_through !== null;

/** The entry goes last, so that what an interrupted removal leaves is still listed. */
async function removeBuffer(cluster: Cluster, name: string, id: string): Promise<void> {
  await new ClusterLog(cluster, name, id).remove();
  for (const key of [channelsKey(name, id), entryKey(name, id)])
    for (const bucket of Object.values(bucketsOf(cluster))) await bucket.remove(key);
}

/** Removes all that the cluster has of a stream, except what belongs to the buffers `kept`. Resolves to whether there was any. */
export async function forgetAllBut(cluster: Cluster, name: string, kept: readonly BufferEntry[]): Promise<boolean> {
  const buckets = Object.values(bucketsOf(cluster));
  const logs = await logsOf(cluster, name);
  const listings = await Promise.all(buckets.map((bucket) => bucket.list(`*.${name}.*`)));
  const announced = listings.flatMap((listing) => listing?.keys ?? []).map((key) => key.split(".")[2]);
  const gone = [...new Set([...logs, ...announced])].filter((id) =>
    id === null ? !kept.some(writesSharedLog) : !kept.some((buffer) => buffer.id === id),
  );
  for (const id of gone)
    await (id === null ? new ClusterLog(cluster, name, null).remove() : removeBuffer(cluster, name, id));
  if (kept.every(({ channels_hash }) => channels_hash !== null))
    for (const bucket of buckets) await bucket.remove(channelsKey(name));
  return gone.length > 0;
}

/** Removes a stream's buffers that have been gone for a day, unless their logs still hold a pulse. */
export async function forgetLongGone(cluster: Cluster, name: string, now = Date.now()): Promise<void> {
  const [stream] = await readCatalogue(cluster, name);
  for (const buffer of stream?.buffers ?? []) {
    if (buffer.alive || now - buffer.announced < LISTED_MS) continue;
    const log = new ClusterLog(cluster, name, writesSharedLog(buffer) ? null : buffer.id);
    if (!(await log.oldest())) await removeBuffer(cluster, name, buffer.id);
  }
}
