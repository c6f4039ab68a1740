// A key-value bucket, read by listing its keys and then asking its leader for each. A consumer would be quicker, but it
// skips keys that are renewed while it reads, and the servers may place it on a node that is down.
import type { StreamInfo } from "@nats-io/jetstream";
import { apiCodeOf, type Cluster } from "./connect.js";

const NO_SUITABLE_NODES = 10005;
const NAME_IN_USE = 10058;
const NO_SUCH_STREAM = 10059;
const REPLICAS = 3;
/** A leader hears from its replicas each second. */
const OUT_OF_TOUCH_MS = 3000;
const READ_ATTEMPTS = 3;

export interface Stored {
  bytes: Uint8Array;
  /** When the server stored it, in milliseconds since the epoch. */
  time: number;
}

export interface KeyList {
  bucket: Bucket;
  keys: string[];
  /** When the bucket was made. */
  created: number;
  /** If not, the keys are those that one node remembers, and their values cannot be read. */
  upToDate: boolean;
}

/** Nodes answer even while they have no leader or are cut off from their peers, and then know only the past. */
function isUpToDate({ cluster, config }: StreamInfo): boolean {
  if (config.num_replicas === 1) return true;
  const inTouch = (cluster?.replicas ?? []).filter(({ active }) => active / 1e6 < OUT_OF_TOUCH_MS);
  return Boolean(cluster?.leader) && 1 + inTouch.length > config.num_replicas / 2;
}

export class Bucket {
  private readonly stream: string;
  private readonly prefix: string;

  constructor(
    private readonly cluster: Cluster,
    private readonly name: string,
    private readonly storage: "file" | "memory",
  ) {
    this.stream = `KV_${name}`;
    this.prefix = `$KV.${name}.`;
  }

  /** Makes it unless it exists, with three replicas, or with as many as the nodes can take now. */
  async make(): Promise<void> {
    const { nats, client, connection } = this.cluster;
    const fewest = Math.min(2, this.cluster.replicas);
    for (let replicas = connection.info?.cluster ? REPLICAS : fewest; ; replicas--) {
      try {
        // A direct read may be answered by a replica that lags.
        const settings = { replicas, storage: this.storage, history: 1, allow_direct: false };
        await new nats.Kvm(client).create(this.name, settings);
        return;
      } catch (error) {
        if (apiCodeOf(error) === NAME_IN_USE) return;
        if (apiCodeOf(error) !== NO_SUITABLE_NODES || replicas === fewest) throw error;
      }
    }
  }

  /** Gives it the replicas that it lacks, as far as there are nodes for them. */
  async grow(): Promise<void> {
    const { manager, connection } = this.cluster;
    if (!connection.info?.cluster) return;
    const { config } = await manager.streams.info(this.stream);
    for (let num_replicas = REPLICAS; num_replicas > config.num_replicas; num_replicas--) {
      if (await manager.streams.update(this.stream, { num_replicas }).catch(() => null)) return;
    }
  }

  /** The keys that match, where `*` stands for one word and `>` for the rest. Null if there is no such bucket. */
  async list(pattern: string): Promise<KeyList | null> {
    const info = await this.cluster.manager.streams
      .info(this.stream, { subjects_filter: this.prefix + pattern })
      .catch(nullIfAbsent);
    if (!info) return null;
    const keys = Object.keys(info.state.subjects ?? {}).map((subject) => subject.slice(this.prefix.length));
    return { bucket: this, keys, created: Date.parse(info.created), upToDate: isUpToDate(info) };
  }

  /** Null if there is no such key. The server may say so of a key that it is just renewing, so it is asked again. */
  async get(key: string): Promise<Stored | null> {
    for (let attempt = 0; attempt < READ_ATTEMPTS; attempt++) {
      const found = await this.cluster.manager.streams.getMessage(this.stream, { last_by_subj: this.prefix + key });
      if (found) return { bytes: found.data, time: found.time.getTime() };
    }
    return null;
  }

  /** Resolves to the number of this write, which rises for as long as the bucket exists. */
  async put(key: string, value: string | Uint8Array): Promise<number> {
    return (await this.cluster.client.publish(this.prefix + key, value)).seq;
  }

  /** Removes the keys that match, and leaves no markers in their place. */
  async remove(pattern: string): Promise<void> {
    await this.cluster.manager.streams.purge(this.stream, { filter: this.prefix + pattern }).catch(nullIfAbsent);
  }

  async destroy(): Promise<void> {
    await this.cluster.manager.streams.delete(this.stream).catch(nullIfAbsent);
  }
}

function nullIfAbsent(error: unknown): null {
  if (apiCodeOf(error) === NO_SUCH_STREAM) return null;
  throw error;
}
