// A stream's replicated log: one JetStream stream of records.
import type { ConsumerMessages } from "@nats-io/jetstream";
import { type Cluster, isNotFound, REQUEST_MS } from "./connect.js";
import { decodeLabel, FRAGMENT_BYTES, type Fragment, LABEL_HEADER, type Label } from "./record.js";

/** For this long the server knows a record that it has stored, and does not store it again. */
const DUPLICATES_MS = 600_000;
const READ_AHEAD_BYTES = 16 * 2 ** 20;
const ROOM_FOR_HEADERS = 1024;

export interface LogBounds {
  bytes?: number;
  ageMs?: number;
  replicas?: number;
}

export type Labelled = Label & { seq: number };

/** A log's first and last message. The times are what the clock of its buffer's host showed. */
export type Reach = Record<"oldest" | "newest", { pulseId: number; time: number }>;

/** No stream's name has a `~`, so one stream's log cannot be taken for another's. */
const streamOf = (name: string, id: string | null): string => `sf_bsread_${name}${id === null ? "" : `~${id}`}`;

/** The ids of the buffers that have a log of this stream. Null stands for the log that buffers of 0.2.0 share. */
export async function logsOf({ manager }: Cluster, name: string): Promise<(string | null)[]> {
  const found = await Promise.all(
    [`sf_bsread.log.${name}.*`, `sf_bsread.log.${name}`].map((subject) => manager.streams.names(subject).next()),
  );
  return found.flat().map((stream) => stream.split("~")[1] ?? null);
}

export class ClusterLog {
  private readonly stream: string;
  private readonly subject: string;

  constructor(
    private readonly cluster: Cluster,
    name: string,
    id: string | null,
  ) {
    this.stream = streamOf(name, id);
    this.subject = id === null ? `sf_bsread.log.${name}` : `sf_bsread.log.${name}.${id}`;
  }

  /** Deletes it, if it exists. */
  async remove(): Promise<void> {
    await this.cluster.manager.streams
      .delete(this.stream)
      .catch((error: unknown) => (isNotFound(error) ? null : Promise.reject(error)));
  }

  /** Null if it is empty or absent. */
  async reach(): Promise<Reach | null> {
    const extent = await this.extent();
    if (!extent || extent.last < extent.first) return null;
    const [oldest, newest] = await Promise.all([this.labelAt(extent.first), this.labelAt(extent.last)]);
    const end = ({ pulseId, arrival }: Label): Reach["oldest"] => ({ pulseId, time: arrival });
    return oldest && newest && { oldest: end(oldest), newest: end(newest) };
  }

  get fragmentBytes(): number {
    return Math.min(FRAGMENT_BYTES, (this.cluster.connection.info?.max_payload ?? 2 ** 20) - ROOM_FOR_HEADERS);
  }

  /** Makes the log, or gives it these bounds. Its replicas change only if their number is given. */
  async create({ bytes = -1, ageMs = 0, replicas }: LogBounds): Promise<void> {
    const { manager, nats } = this.cluster;
    const window = nats.nanos(Math.min(DUPLICATES_MS, ageMs || DUPLICATES_MS));
    const bounds = {
      max_bytes: bytes,
      max_age: nats.nanos(ageMs),
      duplicate_window: window,
      ...(replicas && { num_replicas: replicas }),
    };
    const config = await manager.streams.info(this.stream).then(
      (info) => info.config,
      (error: unknown) => (isNotFound(error) ? null : Promise.reject(error)),
    );
    if (!config)
      await manager.streams.add({
        name: this.stream,
        subjects: [this.subject],
        num_replicas: this.cluster.replicas,
        ...bounds,
      });
    else if (Object.entries(bounds).some(([key, value]) => config[key as keyof typeof bounds] !== value))
      await manager.streams.update(this.stream, bounds);
  }

  /** Resolves once the replicas have it. It may be called again for the same fragment. */
  async append({ id, label, bytes }: Fragment): Promise<void> {
    const headers = this.cluster.nats.headers();
    headers.set(LABEL_HEADER, label);
    await this.cluster.client.publish(this.subject, bytes, { msgID: id, headers, timeout: 2 * REQUEST_MS });
  }

  /** The seqs of its first and last record. If it has none, the first is the higher. Null if there is no such log. */
  async extent(): Promise<{ first: number; last: number } | null> {
    try {
      const { first_seq, last_seq } = (await this.cluster.manager.streams.info(this.stream)).state;
      return { first: Math.max(1, first_seq), last: last_seq };
    } catch (error) {
      if (isNotFound(error)) return null;
      throw error;
    }
  }

  /** The name of the node that leads it. */
  async leader(): Promise<string | undefined> {
    return (await this.cluster.manager.streams.info(this.stream)).cluster?.leader;
  }

  /** Null if the record is gone or damaged. */
  async labelAt(seq: number): Promise<Labelled | null> {
    const stored = await this.cluster.manager.streams
      .getMessage(this.stream, { seq })
      .catch((error: unknown) => (isNotFound(error) ? null : Promise.reject(error)));
    const label = decodeLabel(stored?.header?.get(LABEL_HEADER));
    return label && { ...label, seq };
  }

  /** The labels of the records from `from` up to `to`, which is not one of them, without their bodies. */
  async labels(from: number, to: number): Promise<Labelled[]> {
    const labels: Labelled[] = [];
    if (from >= to) return labels;
    const consumer = await this.cluster.client.consumers.get(this.stream, {
      opt_start_seq: from,
      headers_only: true,
      inactive_threshold: REQUEST_MS,
    });
    for await (const { seq, headers, info } of await consumer.fetch({ max_messages: to - from, expires: REQUEST_MS })) {
      const label = decodeLabel(headers?.get(LABEL_HEADER));
      if (label && seq < to) labels.push({ ...label, seq });
      if (seq >= to - 1 || info.pending === 0) break;
    }
    void consumer.delete().catch(() => {});
    return labels;
  }

  /** The records from `seq` on, as they come. After a change of leader it may fall silent for good, so watch it. */
  async follow(seq: number): Promise<ConsumerMessages> {
    const consumer = await this.cluster.client.consumers.get(this.stream, {
      opt_start_seq: seq,
      inactive_threshold: 5 * REQUEST_MS,
    });
    return consumer.consume({ max_bytes: READ_AHEAD_BYTES });
  }
}
