// Reads a log's records in order. The server hands them out through a consumer, which lives on one node and can fall
// silent with it. So each request for records has a deadline, and a consumer that misses it is replaced.
import { randomUUID } from "node:crypto";
import type { Msg, MsgHdrs, Subscription } from "@nats-io/transport-node";
import { Signal, within } from "../../system/signal.js";
import type { Cluster } from "../connect.js";

/** The server ends a request for records after this long, and says so. */
const PULL_MS = 500;
const SILENCE_MS = PULL_MS + 1000;
const PULL_BYTES = 8 * 2 ** 20;
const NO_RESPONDERS = 503;
/** The server deletes a consumer that has not been asked for this long. */
const UNUSED_MS = 10_000;
/** A consumer may be placed on a dead node, which never answers. After each such wait, another one is asked for. */
const PLACEMENT = { waitMs: 250, tries: 8 };

export interface StoredRecord {
  record: number;
  subject: string;
  headers: MsgHdrs | undefined;
  bytes: Uint8Array;
}

export interface CursorOptions {
  headersOnly: boolean;
  /** The most records to ask for at a time. */
  count: number;
  /** Is notified when records arrive. Anyone else's notice ends a wait for them early. */
  changed?: Signal;
}

interface Consumer {
  name: string;
  inbox: Subscription;
  delivered: number;
  /** How many records the open request may still bring. */
  awaited: number;
  heardAt: number;
}

export class Cursor {
  private readonly arrived: StoredRecord[] = [];
  private readonly changed: Signal;
  private consumer: Consumer | null = null;

  /** `next` is the number of the first record that has not been taken. */
  constructor(
    private readonly cluster: Cluster,
    private readonly stream: string,
    public next: number,
    private readonly options: CursorOptions,
  ) {
    this.changed = options.changed ?? new Signal();
  }

  /** The records that have arrived, which may be none after a short wait. It throws if no consumer can be had. */
  async take(): Promise<StoredRecord[]> {
    if (this.arrived.length === 0) {
      if (this.consumer?.awaited && performance.now() - this.consumer.heardAt > SILENCE_MS) this.close();
      this.consumer ??= await this.open();
      this.pull();
      await this.changed.wait(PULL_MS / 2);
    }
    const records = this.arrived.splice(0);
    this.next = (records.at(-1)?.record ?? this.next - 1) + 1;
    this.pull();
    return records;
  }

  close(): void {
    this.consumer?.inbox.unsubscribe();
    if (this.consumer) this.remove(this.consumer.name);
    this.consumer = null;
  }

  private remove(name: string): void {
    void this.cluster.manager.consumers.delete(this.stream, name).catch(() => {});
  }

  private async open(): Promise<Consumer> {
    const { connection, nats } = this.cluster;
    const tries = [this.add()];
    while (tries.length < PLACEMENT.tries && !(await within(PLACEMENT.waitMs, Promise.race(tries))))
      tries.push(this.add());
    const name = await Promise.race(tries);
    for (const each of tries)
      each.then(
        (other) => other !== name && this.remove(other),
        () => {},
      );
    const inbox = connection.subscribe(nats.createInbox(), { callback: (error, message) => this.hear(error, message) });
    return { name, inbox, delivered: 0, awaited: 0, heardAt: 0 };
  }

  private async add(): Promise<string> {
    const { manager, nats } = this.cluster;
    const { name } = await manager.consumers.add(this.stream, {
      name: randomUUID(),
      deliver_policy: nats.DeliverPolicy.StartSequence,
      opt_start_seq: this.next,
      ack_policy: nats.AckPolicy.None,
      headers_only: this.options.headersOnly,
      inactive_threshold: nats.nanos(UNUSED_MS),
      num_replicas: 1,
      mem_storage: true,
    });
    return name;
  }

  /** One request is open at a time, and only `take` opens one. That bounds what a slow reader has in memory. */
  private pull(): void {
    const { consumer, cluster, options } = this;
    if (!consumer || consumer.awaited > 0) return;
    const request = { batch: options.count, max_bytes: PULL_BYTES, expires: cluster.nats.nanos(PULL_MS) };
    const subject = `$JS.API.CONSUMER.MSG.NEXT.${this.stream}.${consumer.name}`;
    cluster.connection.publish(subject, JSON.stringify(request), { reply: consumer.inbox.getSubject() });
    Object.assign(consumer, { awaited: options.count, heardAt: performance.now() });
  }

  private hear(error: Error | null, message: Msg): void {
    const { consumer } = this;
    if (!consumer) return;
    consumer.heardAt = performance.now();
    // A record's reply subject has its place. A message without one is the server's word that the request has ended.
    const place = error ? undefined : message.reply?.split(".");
    if (place && place.length > 1) {
      // Later servers put two more words before the stream's name.
      const [record, delivered] = place.slice(place.length > 9 ? 7 : 5).map(Number);
      const { subject, headers, data: bytes } = message;
      if (delivered === ++consumer.delivered) this.arrived.push({ record, subject, headers, bytes });
      else this.close();
      consumer.awaited--;
    } else if (error || message.headers?.code === NO_RESPONDERS) {
      this.close();
    } else {
      consumer.awaited = 0;
    }
    this.changed.notify();
  }
}
