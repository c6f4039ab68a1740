// The feed for a stream that is named in a catalogue: the union of its buffers and their logs.
import { setTimeout as sleep } from "node:timers/promises";
import type { MessageMemory } from "../bsread/memory.js";
import type { BufferPlace, Catalogue, LogPlace } from "../catalogue/catalogue.js";
import type { Point } from "../request/range.js";
import type { Wanted } from "./feed.js";
import { LogFeed } from "./log.js";
import { copyOfTwin } from "./twins.js";
import { UnionFeed } from "./union/feed.js";

/** The catalogue is read again and again, since a twin may join in the midst of an acquisition. */
const LOOK_MS = { untilFound: 250, again: 1000 };

export interface CatalogueSetup {
  catalogue: Catalogue;
  name: string;
  memory: MessageMemory;
  warn(text: string): void;
  mostWaitMs?: number;
}

export class CatalogueFeed extends UnionFeed {
  private readonly added = new Set<string>();
  private objected = false;

  constructor(private readonly setup: CatalogueSetup) {
    super(setup.mostWaitMs);
  }

  override open(start: Point, wanted?: Wanted): void {
    super.open(start, wanted);
    void this.watch(start);
  }

  private async watch(start: Point): Promise<void> {
    const { catalogue, name, warn } = this.setup;
    for (; !this.closed; await sleep(LOOK_MS[this.added.size > 0 ? "again" : "untilFound"])) {
      const { buffers, logs, rivals, objection, trouble, hopeless } = await catalogue.copiesOf(
        name,
        start,
        this.added.size > 0,
      );
      if (trouble) warn(trouble);
      if (hopeless) return this.close();
      if (rivals.length > 0) this.object("sources", rivals);
      if (objection) this.object("said", [objection]);
      // Buffers come before logs, as they are faster.
      for (const buffer of buffers) this.addBuffer(buffer);
      for (const log of logs) this.addLog(log);
    }
  }

  private object(kind: "sources" | "said", names: string[]): void {
    if (this.objected) return;
    this.objected = true;
    this.tell({ type: "objection", kind, names });
  }

  private addBuffer({ address, replay_port, output_port, mode }: BufferPlace): void {
    if (!this.isNew(`buffer ${address} ${replay_port}`)) return;
    const { memory, warn } = this.setup;
    this.add(copyOfTwin({ url: address, replayPort: replay_port, outputPort: output_port, mode, memory, warn }));
  }

  private addLog({ connect, id, author }: LogPlace): void {
    if (this.isNew(`log ${id}`)) this.add({ feed: new LogFeed({ ...this.setup, connect, id }), author });
  }

  private isNew(key: string): boolean {
    const known = this.added.has(key);
    this.added.add(key);
    return !known;
  }
}
