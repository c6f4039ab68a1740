// One buffer's replicated log of a stream: a JetStream stream of numbered records. The files in log/ have its format,
// its author's and its readers' parts.
import type { StreamInfo } from "@nats-io/jetstream";
import type { MsgHdrs } from "@nats-io/transport-node";
import type { Numbered } from "../timeline/legs.js";
import { apiCodeOf, type Cluster, REQUEST_MS } from "./connect.js";
import { Cursor, type CursorOptions } from "./log/cursor.js";
import { decodeLabel, type Fragment, LABEL_HEADER, type Label } from "./log/record.js";
import { decodeSharedLabel } from "./log/shared.js";

/** Fits the default `max_payload` of 1 MiB. */
const RECORD_BYTES = 1_000_000;
const ROOM_FOR_HEADERS = 1024;

/** The numbers of a log's first and last record. If it has none, the first is the higher. */
export interface Extent {
  first: number;
  last: number;
  /** Tells it from an earlier log of the same name. */
  created: string;
}

/** The ids of the buffers that have a log of this stream. Null stands for the log that buffers of 0.2.0 share. */
export async function logsOf({ manager }: Cluster, name: string): Promise<(string | null)[]> {
  const found = await Promise.all(
    [`sf_bsread.log.${name}.*`, `sf_bsread.log.${name}`].map((subject) => manager.streams.names(subject).next()),
  );
  return found.flat().map((stream) => stream.split("~")[1] ?? null);
}

export class ClusterLog {
  readonly stream: string;
  readonly subjects: { batches: string; notes: string };
  /** Whether it is of version 1. */
  readonly shared: boolean;

  constructor(
    readonly cluster: Cluster,
    name: string,
    id: string | null,
  ) {
    this.shared = id === null;
    // No stream's name has a `~`, so one stream's log cannot be taken for another's.
    this.stream = this.shared ? `sf_bsread_${name}` : `sf_bsread_${name}~${id}`;
    const batches = this.shared ? `sf_bsread.log.${name}` : `sf_bsread.log.${name}.${id}`;
    this.subjects = { batches, notes: `${batches}.note` };
  }

  /** The most that a record and its label may have. */
  get recordBytes(): number {
    return Math.min(RECORD_BYTES, (this.cluster.connection.info?.max_payload ?? 2 ** 20) - ROOM_FOR_HEADERS);
  }

  /** Null if there is no such log. Whoever is stuck asks this, so it is what notices a node that is cut off. */
  info(): Promise<StreamInfo | null> {
    return this.cluster.node.watch(this.unlessAbsent(this.cluster.manager.streams.info(this.stream)));
  }

  /** Null if there is no such log. */
  async extent(): Promise<Extent | null> {
    const info = await this.info();
    return info && { first: Math.max(1, info.state.first_seq), last: info.state.last_seq, created: info.created };
  }

  /** The name of the node that leads it. */
  async leader(): Promise<string | undefined> {
    return (await this.info())?.cluster?.leader;
  }

  /** Deletes it, if it exists. */
  async remove(): Promise<void> {
    await this.unlessAbsent(this.cluster.manager.streams.delete(this.stream));
  }

  /** Its first message. Null if it is empty or absent. */
  async oldest(): Promise<Numbered | null> {
    const extent = await this.extent();
    return (extent && (await this.oldestLabel(extent)))?.items[0] ?? null;
  }

  /** The first that has a message. */
  async oldestLabel({ first, last }: Extent): Promise<Label | null> {
    const label = await this.labelFrom(first, last + 1);
    if (!label || label.items.length > 0) return label;
    const isLater = ({ items, previous }: Label): boolean =>
      ((items[0] ?? previous)?.seq ?? -1) > (label.previous?.seq ?? -1);
    return this.labelFrom(await this.bisect(first, last + 1, isLater), last + 1);
  }

  /** Resolves to the record's number once the replicas have it. It may be called again for the same fragment. */
  async append({ id, label, bytes }: Omit<Fragment, "label"> & { label: string | null }): Promise<number> {
    const headers = this.cluster.nats.headers();
    if (label !== null) headers.set(LABEL_HEADER, label);
    const subject = label === null ? this.subjects.notes : this.subjects.batches;
    return (await this.cluster.client.publish(subject, bytes, { msgID: id, headers, timeout: 2 * REQUEST_MS })).seq;
  }

  async lastNote(): Promise<{ record: number; bytes: Uint8Array } | null> {
    const stored = await this.cluster.manager.streams.getMessage(this.stream, { last_by_subj: this.subjects.notes });
    return stored && { record: stored.seq, bytes: stored.data };
  }

  /** Null for a note, and for a record that is damaged or of a later version. */
  labelOf(record: number, headers: MsgHdrs | undefined): Label | null {
    const text = headers?.get(LABEL_HEADER) ?? "";
    return this.shared ? decodeSharedLabel(text, record) : decodeLabel(text);
  }

  /** The first label from this record on, and before the record `end`. */
  async labelFrom(record: number, end: number): Promise<Label | null> {
    let label: Label | null = null;
    for (let at = record; at < end && !label; at++) label = await this.labelAt(at);
    return label;
  }

  /** The last label before this record, and from the record `first` on. */
  async labelBefore(record: number, first: number): Promise<Label | null> {
    let label: Label | null = null;
    for (let at = record - 1; at >= first && !label; at--) label = await this.labelAt(at);
    return label;
  }

  /**
   * The first record from `low` on whose label passes a test which, once passed, stays so. Else `high`.
   * With a `tolerance`, it may return one that is up to so many records earlier.
   */
  async bisect(low: number, high: number, passes: (label: Label) => boolean, tolerance = 0): Promise<number> {
    while (high - low > tolerance) {
      const middle = Math.floor((low + high) / 2);
      const label = await this.labelFrom(middle, high);
      if (!label || passes(label)) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  /** Close it after use. */
  cursor(record: number, options: CursorOptions): Cursor {
    return new Cursor(this.cluster, this.stream, record, options);
  }

  private async labelAt(record: number): Promise<Label | null> {
    const stored = await this.cluster.manager.streams.getMessage(this.stream, { seq: record });
    return stored && this.labelOf(record, stored.header);
  }

  private unlessAbsent<T>(request: Promise<T>): Promise<T | null> {
    const { StreamNotFound } = this.cluster.nats.JetStreamApiCodes;
    return request.catch((error: unknown) => (apiCodeOf(error) === StreamNotFound ? null : Promise.reject(error)));
  }
}
