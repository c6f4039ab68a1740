// The feed for a stream that is named in a cluster: the union of its buffers and their logs, as the catalogue lists them.
import { setTimeout as sleep } from "node:timers/promises";
import type { MessageMemory } from "../bsread/memory.js";
import {
  type BufferEntry,
  canHave,
  hasLog,
  readCatalogue,
  rivalsAmong,
  type StreamEntry,
} from "../cluster/catalogue.js";
import { AccessError, type Cluster } from "../cluster/connect.js";
import { logsOf } from "../cluster/log.js";
import type { Point } from "../request/range.js";
import { messageOf } from "../system/errors.js";
import { parseAddress } from "../transport/address.js";
import { BufferClock } from "./buffer-clock.js";
import type { Wanted } from "./feed.js";
import { LogFeed } from "./log.js";
import { ReplayFeed } from "./replay.js";
import { UnionFeed } from "./union/feed.js";

/** The catalogue is read again and again, since a twin may join in the midst of an acquisition. */
const LOOK_MS = { untilFound: 250, again: 1000 };

/** What the cluster last said of a stream. With it, the buffers can be read while the cluster is down. */
export interface Listing {
  stream?: StreamEntry;
  logs: (string | null)[];
}

export interface ClusterSetup {
  connect(): Promise<Cluster>;
  name: string;
  memory: MessageMemory;
  /** Shared by the feeds of one stream, which keep it up to date. */
  listing: Listing;
  warn(text: string): void;
  mostWaitMs?: number;
}

export class ClusterFeed extends UnionFeed {
  private readonly added = new Set<string>();
  private objected = false;

  constructor(private readonly setup: ClusterSetup) {
    super(setup.mostWaitMs);
  }

  override open(start: Point, wanted?: Wanted): void {
    super.open(start, wanted);
    void this.watch(start);
  }

  private async watch(start: Point): Promise<void> {
    const { connect, name, listing, warn } = this.setup;
    for (; !this.closed; await sleep(LOOK_MS[this.added.size > 0 ? "again" : "untilFound"])) {
      try {
        const cluster = await connect();
        const [[stream], logs] = await Promise.all([
          readCatalogue(cluster, name),
          this.added.size > 0 ? listing.logs : logsOf(cluster, name).catch(() => listing.logs),
        ]);
        Object.assign(listing, { stream: stream ?? listing.stream, logs });
        // A rival that has gone still matters for a range that its log has.
        const read = stream?.buffers.filter((entry) => entry.alive || (hasLog(entry) && canHave(entry, start)));
        this.objectTo(rivalsAmong(read ?? []));
        if (!stream && logs.length === 0) warn("no buffer has announced a stream of that name; trying again");
      } catch (error) {
        const refused = error instanceof AccessError;
        warn(`cannot read the catalogue: ${messageOf(error)}${refused ? "" : "; trying again"}`);
        if (refused && !listing.stream) return this.close();
      }
      this.addCopies(start);
    }
  }

  private objectTo(rivals: string[]): void {
    if (this.objected || rivals.length === 0) return;
    this.objected = true;
    this.tell({ type: "objection", kind: "sources", names: rivals });
  }

  /** Buffers come before logs, as they are faster. One that counts as dead may only be cut off from the cluster. */
  private addCopies(start: Point): void {
    const { stream, logs } = this.setup.listing;
    const all = stream?.buffers ?? [];
    const able = all.filter((entry) => canHave(entry, start));
    const buffers = able.length > 0 ? able : all;
    const receiving = ({ alive, state }: BufferEntry): number => Number(alive && state === "receiving");
    for (const entry of buffers.toSorted((a, b) => receiving(b) - receiving(a))) this.addBuffer(entry);
    for (const { id, log, published_through, address } of buffers) {
      if (log) this.addLog(id, address);
      else if (published_through !== null) this.addLog(null, address);
    }
    for (const id of logs) {
      if (!all.some((entry) => entry.id === id && !buffers.includes(entry)))
        this.addLog(id, all.find((entry) => entry.id === id)?.address ?? `the log ${id ?? "of 0.2.0"}`);
    }
  }

  private addBuffer({ id, address, replay_port, output_port, mode, state }: BufferEntry): void {
    if (!replay_port || state === "stopped" || !this.isNew(`buffer ${id} ${replay_port}`)) return;
    const { memory, warn } = this.setup;
    const place = { host: parseAddress(address).tcp?.host ?? "", port: replay_port, outputPort: output_port };
    const setup = { place, memory, clock: new BufferClock(), mode, copy: true };
    this.add({ feed: new ReplayFeed({ ...setup, warn: (text) => warn(`${address}: ${text}`) }), author: address });
  }

  private addLog(id: string | null, author: string): void {
    if (this.isNew(`log ${id}`)) this.add({ feed: new LogFeed({ ...this.setup, id }), author });
  }

  private isNew(key: string): boolean {
    return this.added.size < this.added.add(key).size;
  }
}
