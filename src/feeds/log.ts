// The feed from one buffer's log in a cluster. It goes on from its last message through changes of leader and of server.
import { setTimeout as sleep } from "node:timers/promises";
import type { Cluster } from "../cluster/connect.js";
import type { Cursor } from "../cluster/log/cursor.js";
import { LogIndex } from "../cluster/log/log-index.js";
import { ClusterLog, type Extent } from "../cluster/log.js";
import type { Moment, Point } from "../request/range.js";
import { seekRange } from "../request/seek.js";
import { shownReadingsOf } from "../system/clock-settings.js";
import { messageOf } from "../system/errors.js";
import { Signal, turnTaker } from "../system/signal.js";
import type { Target } from "../transport/replay-protocol.js";
import { type CopyFeed, discard, type FeedEvent, type MarkLabel, type Place } from "./feed.js";
import { type AuthorNews, newsOfAuthor } from "./log-author.js";
import { LogEvents } from "./log-events.js";

const RETRY_MS = 250;
/** While no record comes, the log is asked this often where it ends. A reading that is stuck short of that begins anew. */
const SILENCE_MS = 1500;
/** A buffer renews its entry only once a second, so what it said is used again for this long. */
const NEWS_MS = 150;
/** No buffer can renew its entry while the cluster is down. For this long afterwards, an old entry proves no death. */
const RECOVERY_MS = 5000;
const QUEUED_EVENTS = 16;

export interface LogSetup {
  connect(): Promise<Cluster>;
  name: string;
  /** The buffer whose log it is. Null for the log that buffers of 0.2.0 share. */
  id: string | null;
  warn(text: string): void;
}

/** Where the log ended at a moment, and what was known of its author before that. */
interface Sounding {
  extent: Extent | null;
  /** Null unless it answers a poll. */
  news: (AuthorNews & { time: number }) | null;
  at: number;
}

export class LogFeed implements CopyFeed {
  readonly transport = "log";
  readonly ahead = 0;
  dealt: boolean;
  private absent = false;
  private unreachable = false;
  private readonly events: FeedEvent[] = [];
  /** Wakes the reading, and whoever waits for an event. */
  private readonly changed = new Signal();
  private readonly queued = new Signal();
  private readonly takeTurn = turnTaker();
  /** Those that wait for the catalogue to tell of the steps of the author's clock. */
  private readonly marks: { label: MarkLabel; at: Moment }[] = [];
  private target: Target | null = null;
  /** Null until the range has been found. */
  private translator: LogEvents | null = null;
  private isStray = (_seq: number): boolean => false;
  private news: Sounding["news"] = null;
  private newsAt = Number.NEGATIVE_INFINITY;
  private failedAt = Number.NEGATIVE_INFINITY;
  private toldBreak = false;
  private whole = true;
  /** Whether the reading has to begin anew, after `abridge` or `rewind`. */
  private outdated = false;
  private polled = false;
  private closed = false;

  constructor(private readonly setup: LogSetup) {
    this.dealt = setup.id !== null;
  }

  get sourceNames(): readonly string[] | undefined {
    return this.news?.sourceNames;
  }

  get refused(): boolean {
    return this.absent || this.unreachable;
  }

  open(start: Point): void {
    if ("moment" in start) this.mark("start", start.moment);
    else this.target = { pulse_id: start.pulseId };
    void this.run();
    void this.watchConnection();
  }

  /** The log has no clock to ask, so this host's is taken to agree with the buffer's. */
  mark(label: MarkLabel, at: Moment): void {
    this.marks.push({ label, at });
    this.changed.notify();
  }

  poll(): void {
    this.polled = true;
    this.changed.notify();
  }

  /** The labels of version 1 have no digests. */
  abridge(): void {
    if (!this.whole || this.setup.id === null) return;
    this.whole = false;
    this.outdated = true;
    this.changed.notify();
  }

  rewind(place: Place): void {
    const dropped = this.events.splice(0);
    discard(dropped);
    this.events.push(...dropped.filter(({ type }) => type === "mark"));
    this.translator = new LogEvents(place, this.isStray, true);
    this.polled ||= dropped.some(({ type }) => type === "quiet");
    this.toldBreak &&= !dropped.some(({ type }) => type === "break");
    this.whole = true;
    this.outdated = true;
    this.changed.notify();
  }

  async next(): Promise<FeedEvent | null> {
    await this.takeTurn();
    while (this.events.length === 0 && !this.closed) await this.queued.wait();
    if (this.events.length === QUEUED_EVENTS) this.changed.notify();
    return this.events.shift() ?? null;
  }

  close(): void {
    this.closed = true;
    discard(this.events.splice(0));
    this.changed.notify();
    this.queued.notify();
  }

  private push(events: FeedEvent[]): void {
    if (!this.closed) this.events.push(...events);
    this.queued.notify();
  }

  /** A change of server takes a moment. Only a second look without a connection shows that none can be reached. */
  private async watchConnection(): Promise<void> {
    for (let misses = 0; !this.closed; await sleep(RETRY_MS, null, { ref: false })) {
      const cluster = await this.setup.connect().catch(() => null);
      const answered = await cluster?.connection.rtt().catch(() => undefined);
      misses = answered === undefined ? misses + 1 : 0;
      this.unreachable = !cluster || misses > 1;
    }
  }

  private async run(): Promise<void> {
    const { connect, name, id, warn } = this.setup;
    while (!this.closed) {
      try {
        const log = new ClusterLog(await connect(), name, id);
        await this.fixMarks(log);
        const extent = await log.extent();
        this.absent = extent === null;
        if (!extent) throw new Error("there is none");
        this.outdated = false;
        await this.read(log, extent, await this.locate(log, extent));
      } catch (error) {
        this.failedAt = performance.now();
        if (!this.closed) warn(`cannot read the cluster's log: ${messageOf(error)}; trying again`);
        await sleep(RETRY_MS);
      }
    }
  }

  private async askAuthor(log: ClusterLog, maxAgeMs: number): Promise<NonNullable<Sounding["news"]>> {
    if (this.news && performance.now() - this.newsAt < maxAgeMs) return this.news;
    const time = Date.now();
    const news = await newsOfAuthor(log.cluster, this.setup.name, this.setup.id);
    this.dealt = news.dealt;
    this.newsAt = performance.now();
    const alive = news.alive || (!news.stopped && performance.now() - this.failedAt < RECOVERY_MS);
    this.news = { ...news, alive, time: alive ? news.through : time };
    return this.news;
  }

  /** Call it before any further event. Where a clock has stepped, a range takes more. */
  private async fixMarks(log: ClusterLog): Promise<void> {
    if (this.marks.length === 0) return;
    const clocks = [[], ...(await this.askAuthor(log, 0)).clocks];
    for (const { label, at } of this.marks.splice(0)) {
      const readings = clocks.flatMap((steps) => Object.values(shownReadingsOf(steps, at.wall)));
      // An interrupt ends the reading at once, and claims nothing.
      const time = { start: Math.min(...readings), stop: Math.max(...readings), halt: at.wall }[label];
      if (time !== at.wall)
        this.setup.warn(`a step of a buffer's clock leaves the ${label} in doubt, so the range takes more`);
      if (label === "start") this.target = { time };
      const doubtMs = label === "start" ? Math.max(...readings) - time : 0;
      this.push([{ type: "mark", label, time, byArrival: at.onTheClock, ...(doubtMs > 0 && { doubtMs }) }]);
    }
  }

  /** The record from which to read on. The first time, it looks for the range. */
  private async locate(log: ClusterLog, extent: Extent): Promise<number> {
    const index = new LogIndex(log, extent);
    try {
      this.translator ??= await this.seek(log, index);
      return await index.locate(this.translator.expected?.seq ?? 0);
    } finally {
      index.close();
    }
  }

  private async seek(log: ClusterLog, index: LogIndex): Promise<LogEvents> {
    // A log can be read without the catalogue.
    const [news] = await Promise.all([this.askAuthor(log, NEWS_MS).catch(() => null), index.load()]);
    const { legs, newest } = index;
    const { through } = legs.saved;
    // Ids that a dead buffer has left undecided will never be followed by others.
    if (news && !news.alive) legs.note(legs.line.settle());
    const { seq, truncated, lead_in } = await seekRange(index, this.target as Target);
    // Ids that were decided only for the sake of the seek are left to the writer's own line.
    this.isStray = (each) => each <= through && legs.isStray(each);
    if (truncated) this.push([{ type: "truncated" }]);
    if (lead_in) this.push([{ type: "lead_in", ...lead_in }]);
    return new LogEvents(newest && (seq === newest.end.seq ? newest.end : { seq }), this.isStray);
  }

  /** Returns when the reading has to begin anew. */
  private async read(log: ClusterLog, { created }: Extent, from: number): Promise<void> {
    const { whole, changed } = this;
    const translator = this.translator as LogEvents;
    const cursor = log.cursor(from, { headersOnly: !whole, changed });
    const goesOn = (): boolean => !this.closed && !this.outdated;
    let sounding = null as Sounding | "under way" | null;
    let answersPoll = false;
    translator.resumeAt(from);
    try {
      for (let heardAt = performance.now(); goesOn(); ) {
        if (!sounding && (this.polled || performance.now() - heardAt > SILENCE_MS)) {
          sounding = "under way";
          answersPoll = this.polled;
          heardAt = performance.now();
          void this.sound(log).then((found) => {
            sounding = found;
            changed.notify();
          });
        }
        const records = await cursor.take();
        for (const record of records) {
          while (this.events.length >= QUEUED_EVENTS && goesOn()) {
            await this.fixMarks(log);
            if (this.events.length >= QUEUED_EVENTS && goesOn()) await changed.wait();
          }
          if (this.marks.length > 0) await this.fixMarks(log);
          if (goesOn()) this.push(translator.of(log, record, whole));
          heardAt = performance.now();
        }
        await this.fixMarks(log);
        const done = sounding as Sounding | "under way" | null;
        if (!done || done === "under way" || !goesOn()) continue;
        if (done.extent?.created !== created) return;
        if (this.answer(done, cursor, translator)) sounding = null;
        else if (performance.now() - Math.max(heardAt, done.at) > SILENCE_MS) return;
      }
    } finally {
      // A poll that was not answered stands.
      this.polled ||= sounding !== null && answersPoll;
      cursor.close();
    }
  }

  /** Null if the servers do not answer. The author is asked first, as the log has by then all that it has claimed. */
  private async sound(log: ClusterLog): Promise<Sounding | null> {
    const { polled } = this;
    this.polled = false;
    try {
      const news = polled ? await this.askAuthor(log, NEWS_MS) : null;
      return { news, extent: await log.extent(), at: performance.now() };
    } catch {
      this.failedAt = performance.now();
      await sleep(RETRY_MS);
      this.polled ||= polled;
      return null;
    }
  }

  /** Returns false while records that the sounding found are still to be read. */
  private answer({ extent, news }: Sounding, cursor: Cursor, translator: LogEvents): boolean {
    const { first, last } = extent as Extent;
    if (cursor.next <= last && first <= last) return false;
    this.push(translator.recordsGoneBefore(last + 1));
    if (!news) return true;
    this.push(translator.caughtUp());
    const since = news.alive ? news.cutSince : news.through || translator.lastArrival;
    if (since !== null && !this.toldBreak) this.push([{ type: "break", since, until: null }]);
    this.toldBreak = since !== null;
    this.push([{ type: "quiet", arrived: news.time, sent: news.time }]);
    return true;
  }
}
