// Copies the backlog into the buffer's log in the cluster. It is one more reader, so a slow or absent cluster holds up
// nothing else. Only one batch is under way at a time, which keeps the log in order.
import { setTimeout as sleep } from "node:timers/promises";
import type { Cluster } from "../../cluster/connect.js";
import { type Delivery, LogAuthor, LogReplaced } from "../../cluster/log/author.js";
import { adjustLog, createLog, type LogBounds } from "../../cluster/log/bounds.js";
import { ITEM_BYTES } from "../../cluster/log/record.js";
import { ClusterLog } from "../../cluster/log.js";
import { messageOf } from "../../system/errors.js";
import type { Log } from "../../system/log.js";
import type { Position } from "../../transport/replay-protocol.js";
import type { Backlog } from "../backlog.js";
import { type Cut, LogBatches, oldestPosition } from "./log-batches.js";

const BATCH_BYTES = 4 * 2 ** 20;
const RETRY_MS = 250;
/** The log's bounds are looked at this often, and whenever it has taken this share of its size, or these bytes. */
const UPKEEP = { ms: 5000, share: 1 / 8, bytes: 16 * 2 ** 20 };
/** A killed buffer's last batch can arrive late, once. Records that keep coming are another buffer's. */
const RIVAL_INTERRUPTIONS = 8;

interface Prepared {
  cut: Cut;
  delivery: Delivery;
}

export class Publisher {
  /** Why nothing is being published. Null while all is well. */
  trouble: string | null = "not connected yet";
  /** The messages that were evicted before they could be published. */
  lost = 0;
  /** All that had arrived by this time is in the cluster's log. */
  publishedThrough = 0;
  /** The position after all that is published. */
  private next: Position;
  private closed = false;
  private logBytes = 0;
  private upkeep = { at: 0, bytes: 0, running: false, absent: false, refused: "" };

  constructor(
    private readonly connect: () => Promise<Cluster>,
    private readonly name: string,
    private readonly id: string,
    private readonly bounds: LogBounds,
    private readonly messages: Backlog,
    private readonly log: Log,
  ) {
    this.next = oldestPosition(messages);
    void this.run();
  }

  get cursor(): number {
    return this.next.seq;
  }

  /** Resolves once all that has arrived is published, or publishing has failed. */
  async finish(): Promise<void> {
    while (this.cursor < this.messages.end.seq && this.trouble === null) await sleep(10);
    if (this.cursor >= this.messages.end.seq) this.publishedThrough = this.messages.now();
    this.closed = true;
  }

  private async target(): Promise<ClusterLog> {
    return new ClusterLog(await this.connect(), this.name, this.id);
  }

  private async run(): Promise<void> {
    for (; !this.closed; await sleep(RETRY_MS)) {
      try {
        await this.publish(await this.open());
      } catch (error) {
        this.complain(error);
        if (!(error instanceof LogReplaced)) continue;
        // All that is still held goes into the new log.
        this.next = oldestPosition(this.messages);
        this.publishedThrough = 0;
      }
    }
  }

  private complain(error: unknown): void {
    this.trouble = messageOf(error);
    this.log.warnSometimes("cluster", `Cannot publish to the cluster: ${this.trouble}. Trying again.`);
  }

  private async open(): Promise<LogAuthor> {
    const target = await this.target();
    if (!(await target.info())) await createLog(target, this.bounds);
    const [info, extent] = [await target.info(), await target.extent()];
    if (!info || !extent) throw new Error("its log is not there yet");
    this.logBytes = info.config.max_bytes;
    Object.assign(this.upkeep, { at: Number.NEGATIVE_INFINITY, absent: false });
    return LogAuthor.open(target, extent);
  }

  private async publish(author: LogAuthor): Promise<void> {
    const { messages } = this;
    const batches = new LogBatches(messages, author.newest, this.next);
    this.next = batches.next;
    for (let ready: Prepared | null = null; !this.closed; ) {
      const target = await this.target();
      const prepare = async (): Promise<Prepared> => {
        const bytes = Math.min(BATCH_BYTES, UPKEEP.share * this.logBytes);
        const cut = await batches.cut(bytes, Math.max(1, Math.floor(target.recordBytes / 2 / ITEM_BYTES)));
        return { cut, delivery: author.batch(target, cut.contents, cut.body) };
      };
      this.keepUp(target, author);
      const now = messages.now();
      if (!ready && !batches.due) {
        this.publishedThrough = now;
        this.trouble = null;
        await messages.appended.until(() => batches.behind, RETRY_MS);
        continue;
      }
      const { cut, delivery }: Prepared = ready ?? (await prepare());
      // The next batch is made while the servers store this one.
      [, ready] = await Promise.all([this.deliver(author, delivery), batches.behind ? prepare() : null]);
      if (this.closed) return;
      this.noteStored(cut);
      const note = author.note(target);
      if (note) await this.deliver(author, note);
      // A source that sends only malformed messages must not flood the log with the news.
      if (cut.contents.items.length === 0) await messages.appended.until(() => batches.behind, RETRY_MS / 5);
    }
  }

  /** Tries until the log has it. The server knows the records that it has stored, so none is stored twice. */
  private async deliver(author: LogAuthor, delivery: Delivery): Promise<void> {
    for (let failed = false; !this.closed; await sleep(RETRY_MS)) {
      try {
        const target = await this.target();
        if (failed && !(await target.info())) throw new LogReplaced("its log was deleted");
        return await author.store(target, delivery);
      } catch (error) {
        if (error instanceof LogReplaced) throw error;
        failed = true;
        this.complain(error);
      }
    }
  }

  private noteStored({ next, lost, through, body }: Cut): void {
    if (lost > 0)
      this.log.warnSometimes(
        "cluster lost",
        `The cluster's log lacks ${lost} messages that the buffer no longer held.`,
      );
    this.lost += lost;
    this.next = next;
    this.trouble = null;
    this.upkeep.bytes += body.length;
    this.publishedThrough = Math.max(this.publishedThrough, through);
  }

  /** Starts the upkeep if it is due. Publishing does not wait for it. */
  private keepUp(target: ClusterLog, author: LogAuthor): void {
    const { upkeep } = this;
    if (upkeep.absent) throw new LogReplaced("its log was deleted");
    const grown = upkeep.bytes >= Math.min(UPKEEP.bytes, UPKEEP.share * this.logBytes);
    if (upkeep.running || !(grown || performance.now() - upkeep.at >= UPKEEP.ms)) return;
    Object.assign(upkeep, { at: performance.now(), bytes: 0, running: true });
    void this.inspect(target, author)
      .catch((error: unknown) => this.log.debug(`Cannot look after the cluster's log: ${messageOf(error)}.`))
      .finally(() => Object.assign(upkeep, { running: false }));
  }

  private async inspect(target: ClusterLog, author: LogAuthor): Promise<void> {
    const { upkeep, log } = this;
    if (author.interruptions >= RIVAL_INTERRUPTIONS)
      log.warnSometimes(
        "cluster rival",
        "Another buffer writes to this one's log in the cluster, which spoils it. Give each its own --cluster_address.",
      );
    author.interruptions = 0;
    const info = await target.info();
    upkeep.absent = info === null;
    if (!info) return;
    this.logBytes = info.config.max_bytes;
    const refused = (await adjustLog(target, info, this.bounds)).join(", and ");
    if (refused && refused !== upkeep.refused) log.warn(`The cluster's log ${refused}.`);
    upkeep.refused = refused;
    if (author.legs.saved.legs.length > 1) author.legs.forgetBefore((await target.oldest())?.seq ?? 0);
  }
}
