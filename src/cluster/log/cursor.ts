// Reads a log's records in order. The server hands them out through a consumer, which lives on one node and can fall
// silent with it. So each request for records has a deadline, and a consumer that misses it is replaced.
import { randomUUID } from "node:crypto";
import type { Msg, MsgHdrs, Subscription } from "@nats-io/transport-node";
import { Signal, within } from "../../system/signal.js";
import type { Cluster } from "../connect.js";

/** The server ends a request for records after this long, and says so. */
const PULL_MS = 500;
const SILENCE_MS = PULL_MS + 1000;
const PULL_BYTES = 4 * 2 ** 20;
const PULL_RECORDS = 512;
/** A search asks for this many records at first, and for more as it goes on. Each may be a megabyte to the server. */
const SEARCH_RECORDS = 12;
const NO_RESPONDERS = 503;
/** In this header the server says how many records a request that has ended did not bring. */
const UNSENT = "Nats-Pending-Messages";
/** The server deletes a consumer that has not been asked for this long. */
const UNUSED_MS = 10_000;
/** A consumer may be placed on a dead node, which never answers. After each such wait, another one is asked for. */
const PLACEMENT = { waitMs: 250, tries: 8 };
/**
 * The servers choose a consumer's node at random. Any but the one that we are connected to has to pass each record on,
 * which doubles their work. So after this much, a reading looks for a consumer on ours, once.
 */
const MOVE_AFTER_BYTES = 2 * 2 ** 20;

export interface StoredRecord {
  record: number;
  subject: string;
  headers: MsgHdrs | undefined;
  bytes: Uint8Array;
}

export interface CursorOptions {
  headersOnly: boolean;
  /** A search may stop at any record, so nothing is asked for ahead of it. */
  searching?: boolean;
  /** Is notified when records arrive. Anyone else's notice ends a wait for them early. */
  changed?: Signal;
}

interface Placed {
  name: string;
  /** Whether it is on the node that we are connected to. */
  near: boolean;
}

interface Consumer extends Placed {
  inbox: Subscription;
  delivered: number;
  /** How many records the open requests may still bring. */
  awaited: number;
  heardAt: number;
}

export class Cursor {
  private readonly arrived: StoredRecord[] = [];
  private readonly changed: Signal;
  private consumer: Consumer | null = null;
  private bytes = 0;
  private moved = false;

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
      const moves = this.leaving && !this.consumer?.awaited;
      if (moves) this.close();
      this.moved ||= moves;
      this.consumer ??= await this.open(moves);
      this.pull();
      await this.changed.wait(PULL_MS / 2);
    }
    const records = this.arrived.splice(0);
    this.next = (records.at(-1)?.record ?? this.next - 1) + 1;
    if (!this.options.searching) this.pull();
    return records;
  }

  close(): void {
    this.consumer?.inbox.unsubscribe();
    if (this.consumer) this.remove(this.consumer.name);
    this.consumer = null;
  }

  /** Nothing more is asked of a consumer that is to be replaced by a near one. */
  private get leaving(): boolean {
    return !this.moved && this.bytes > MOVE_AFTER_BYTES && this.consumer?.near === false;
  }

  private remove(name: string): void {
    void this.cluster.manager.consumers.delete(this.stream, name).catch(() => {});
  }

  private async open(near: boolean): Promise<Consumer> {
    const { connection, nats } = this.cluster;
    const until = performance.now() + PLACEMENT.waitMs;
    let placed = await this.place();
    for (let tries = 1; near && !placed.near && tries < PLACEMENT.tries && performance.now() < until; tries++) {
      this.remove(placed.name);
      placed = await this.place();
    }
    const inbox = connection.subscribe(nats.createInbox(), { callback: (error, message) => this.hear(error, message) });
    return { ...placed, inbox, delivered: 0, awaited: 0, heardAt: 0 };
  }

  private async place(): Promise<Placed> {
    const tries = [this.add()];
    while (tries.length < PLACEMENT.tries && !(await within(PLACEMENT.waitMs, Promise.race(tries))))
      tries.push(this.add());
    const placed = await Promise.race(tries);
    for (const each of tries)
      each.then(
        (other) => other !== placed && this.remove(other.name),
        () => {},
      );
    return placed;
  }

  private async add(): Promise<Placed> {
    const { manager, nats, connection } = this.cluster;
    const { name, cluster } = await manager.consumers.add(this.stream, {
      name: randomUUID(),
      deliver_policy: nats.DeliverPolicy.StartSequence,
      opt_start_seq: this.next,
      ack_policy: nats.AckPolicy.None,
      headers_only: this.options.headersOnly,
      inactive_threshold: nats.nanos(UNUSED_MS),
      num_replicas: 1,
      mem_storage: true,
    });
    return { name, near: !cluster?.leader || cluster.leader === connection.info?.server_name };
  }

  /**
   * Two requests are open, so that the server sends on while the next is on its way. Only `take` opens any, which bounds
   * what a slow reader has in memory.
   */
  private pull(): void {
    const { consumer, cluster } = this;
    const { searching } = this.options;
    if (!consumer || this.leaving) return;
    if (consumer.awaited === 0) consumer.heardAt = performance.now();
    const batch = searching ? Math.min(PULL_RECORDS, SEARCH_RECORDS + (consumer.delivered >> 1)) : PULL_RECORDS;
    while (consumer.awaited <= (searching ? 0 : batch)) {
      const request = { batch, max_bytes: PULL_BYTES, expires: cluster.nats.nanos(PULL_MS) };
      const subject = `$JS.API.CONSUMER.MSG.NEXT.${this.stream}.${consumer.name}`;
      cluster.connection.publish(subject, JSON.stringify(request), { reply: consumer.inbox.getSubject() });
      consumer.awaited += batch;
    }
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
      consumer.awaited = Math.max(0, consumer.awaited - 1);
      this.bytes += bytes.length;
    } else if (error || message.headers?.code === NO_RESPONDERS) {
      this.close();
    } else {
      consumer.awaited = Math.max(0, consumer.awaited - Number(message.headers?.get(UNSENT) || consumer.awaited));
    }
    this.changed.notify();
  }
}
