// Copies the buffer's log into the cluster's. It is one more reader, so a slow or absent cluster holds up nothing else.
import { setTimeout as sleep } from "node:timers/promises";
import { release } from "../../bsread/memory.js";
import type { Cluster } from "../../cluster/connect.js";
import { ClusterLog, type Labelled, type LogBounds } from "../../cluster/log.js";
import { encodeRecord, type Facts, type Fragment } from "../../cluster/record.js";
import { readingsOf } from "../../system/clock-settings.js";
import { messageOf } from "../../system/errors.js";
import type { Log } from "../../system/log.js";
import { NEAR_IDS } from "../../timeline/departure.js";
import { lossBetween, type Position } from "../../transport/replay-protocol.js";
import type { Backlog } from "../backlog.js";
import type { Entry, Mark } from "../entry.js";

const BATCH_BYTES = 2 * 2 ** 20;
const RETRY_MS = 250;
/** By how much the clocks of two buffers that publish under one name may differ. */
const SKEW_MS = 5000;

/** Where the publishing stands, and what the last record said. */
interface Progress extends Pick<Facts, "high" | "epochSince"> {
  next: Position;
  epoch: number | null;
  /** Whether the next record is the first since the log was another buffer's, or an earlier start's. */
  restarts: number;
}

interface Batch {
  facts: Facts[];
  fragments: Fragment[];
  after: Progress;
  /** When its last message arrived, in the buffer's time. */
  through: number;
}

export class Publisher {
  /** Why nothing is being published. Null while all is well. */
  trouble: string | null = "not connected yet";
  /** The messages that were evicted before they could be published. */
  lost = 0;
  /** All that had arrived by this time is in the cluster's log. */
  publishedThrough = 0;
  private progress: Progress;
  private closed = false;

  constructor(
    private readonly connect: () => Promise<Cluster>,
    private readonly name: string,
    private readonly bounds: LogBounds,
    private readonly messages: Backlog,
    private readonly log: Log,
  ) {
    const { boot } = messages.end;
    const { seq = boot, boot: oldestBoot = 0, malformed = 0 } = messages.history?.oldest ?? messages.end;
    this.progress = { next: { seq, boot: oldestBoot, malformed }, high: -1, epochSince: 0, epoch: null, restarts: 1 };
    void this.run();
  }

  get cursor(): number {
    return this.progress.next.seq;
  }

  /** Resolves once all that has arrived is published, or publishing has failed. */
  async finish(): Promise<void> {
    while (this.cursor < this.messages.end.seq && this.trouble === null) await sleep(10);
    this.closed = true;
  }

  private async run(): Promise<void> {
    for (let created = false; !this.closed; await sleep(RETRY_MS)) {
      try {
        const target = new ClusterLog(await this.connect(), this.name, null);
        const extent = created ? await target.extent() : null;
        if (!extent) await target.create(this.bounds);
        created = true;
        const last = (extent ?? (await target.extent()))?.last;
        await this.skipPublished(last ? await target.labelAt(last) : null);
        await this.publish(target);
      } catch (error) {
        this.trouble = messageOf(error);
        this.log.warnSometimes("cluster", `Cannot publish to the cluster: ${this.trouble}. Trying again.`);
      }
    }
  }

  /** Another buffer, or this one before its restart, may have published beyond our place. That is not done twice. */
  private async skipPublished(last: Labelled | null): Promise<void> {
    const { messages, progress } = this;
    if (!last) {
      progress.restarts = 0;
      return;
    }
    if (progress.high < 0) Object.assign(progress, { high: last.high, epochSince: last.epochSince });
    const { earliest, latest } = readingsOf(messages.clock.settings, last.arrival);
    const around = async (time: number): Promise<Mark[]> =>
      messages.marks((await messages.find(({ arrival }) => arrival >= time - SKEW_MS)).seq);
    const near = [...(await around(earliest)), ...(latest > earliest ? await around(latest) : [])];
    const same = near.find(({ pulseId, arrival }) => pulseId === last.pulseId && arrival <= latest + SKEW_MS);
    // If all that we hold is newer, what lies between was evicted, and the next record has to say so.
    if (!same && !(near[0]?.arrival <= earliest)) return;
    const after = same
      ? { ...same, seq: same.seq + Number(last.fragment === last.fragments - 1) }
      : await messages.find(({ arrival }) => arrival > earliest);
    // After a failure, some of the last batches may be stored and some not. They are sent again whole.
    const ownBatch = progress.restarts === 0 && after.seq - this.cursor < NEAR_IDS;
    if (after.seq > this.cursor && !ownBatch)
      progress.next = { seq: after.seq, boot: after.boot, malformed: after.malformed };
  }

  /** Two batches are under way at a time, so that the servers store one while the next is made. */
  private async publish(target: ClusterLog): Promise<void> {
    const { messages } = this;
    let stored: Promise<void> = Promise.resolve();
    for (let ahead = this.progress; !this.closed; ) {
      const now = messages.now();
      const before = stored;
      if (ahead.next.seq < messages.end.seq) {
        const batch = await this.batchFrom(ahead, target.fragmentBytes);
        ahead = batch.after;
        stored = Promise.all([before, ...batch.fragments.map((each) => target.append(each))]).then(() =>
          this.noteStored(batch),
        );
        stored.catch(() => {});
        await before;
      } else {
        await before;
        this.publishedThrough = now;
        this.trouble = null;
        await messages.appended.until(() => ahead.next.seq < messages.end.seq, RETRY_MS);
      }
    }
  }

  private async batchFrom(progress: Progress, fragmentBytes: number): Promise<Batch> {
    const { end } = this.messages;
    const read = await this.messages.read(progress.next.seq, BATCH_BYTES);
    // A record that has to be sent again comes late, and must still be near enough to be known for a latecomer.
    const far = read.findIndex(({ pulseId }) => 2 * Math.abs(pulseId - read[0].pulseId) >= NEAR_IDS);
    const entries = far < 0 ? read : read.slice(0, far);
    const after = { ...progress, ...(entries.length === 0 && { next: end }) };
    const facts = entries.map((entry) => this.factsOf(entry, after));
    const fragments = entries.flatMap(({ packed }, at) => encodeRecord(facts[at], packed, fragmentBytes));
    for (const { packed } of read) release(packed);
    return { facts, fragments, after, through: entries.at(-1)?.arrival ?? 0 };
  }

  private noteStored({ facts, after, through }: Batch): void {
    const lost = facts.reduce((sum, each) => sum + each.lost, 0);
    if (lost > 0)
      this.log.warnSometimes(
        "cluster lost",
        `The cluster's log lacks ${lost} messages that the buffer no longer held.`,
      );
    this.lost += lost;
    this.progress = after;
    this.trouble = null;
    this.publishedThrough = Math.max(this.publishedThrough, through);
  }

  /** Moves `progress` on past the entry. */
  private factsOf(entry: Entry, progress: Progress): Facts {
    const { legs, breaks } = this.messages.chronicle;
    const { clock } = this.messages;
    const { seq, pulseId, boot, malformed } = entry;
    const arrival = clock.shownAt(entry.arrival);
    const leg = legs.legOf(seq);
    // Ids far below those in the log are a new epoch too, though no buffer may have seen them go back.
    if (leg && (progress.epoch === null ? pulseId < progress.high - NEAR_IDS : leg.epoch !== progress.epoch)) {
      // Readers tell the newest epoch by this time, so it rises even if the clock was stepped back.
      Object.assign(progress, { epochSince: Math.max(clock.shownAt(leg.since), progress.epochSince + 1), high: -1 });
    }
    if (leg) Object.assign(progress, { epoch: leg.epoch, high: Math.max(progress.high, pulseId) });
    const loss = lossBetween(progress.next, entry);
    const restarts = loss.restarts + progress.restarts;
    Object.assign(progress, { next: { seq: seq + 1, boot, malformed }, restarts: 0 });
    const undecidedSince = leg || legs.isStray(seq) ? 0 : clock.shownAt((legs.line.pending?.first ?? entry).arrival);
    const { high, epochSince } = progress;
    return { pulseId, arrival, high, epochSince, undecidedSince, ...loss, restarts, breaks: Number(breaks.has(seq)) };
  }
}
