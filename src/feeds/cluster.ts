// The feed for a stream that is named in a cluster. It reads from a live buffer, which is faster, for as long as that
// has everything. At the first sign that it has not, it goes on from the replicated log, just after the last message.
import { setTimeout as sleep } from "node:timers/promises";
import { type MessageMemory, release } from "../bsread/memory.js";
import { type BufferEntry, readCatalogue } from "../cluster/catalogue.js";
import type { Moment, Point } from "../request/range.js";
import { shownAt } from "../system/clock-settings.js";
import { messageOf } from "../system/errors.js";
import { Signal } from "../system/signal.js";
import { Line, type Sighting } from "../timeline/line.js";
import type { Share } from "../timeline/pattern.js";
import { parseAddress } from "../transport/address.js";
import type { Task } from "../transport/replay-protocol.js";
import { BufferClock } from "./buffer-clock.js";
import type { Feed, FeedEvent, MarkLabel } from "./feed.js";
import { LogFeed, type LogSetup } from "./log.js";
import { ReplayFeed } from "./replay.js";
import { ReplayLink } from "./replay-link.js";

const RETRY_MS = 250;
/** How many of the last ids are remembered, so that the log does not deliver them again. */
const REMEMBERED = 2048;

export type ClusterSetup = Omit<LogSetup, "id"> & { memory: MessageMemory };

function reachesBack({ oldest_pulse_id, oldest_time }: BufferEntry, start: Point): boolean {
  return "pulseId" in start ? (oldest_pulse_id ?? 0) <= start.pulseId : (oldest_time ?? 0) <= start.moment.wall;
}

export class ClusterFeed implements Feed {
  private inner: Feed | null = null;
  private start: Point | null = null;
  private task?: Task;
  private logged = false;
  private logId: string | null = null;
  private closed = false;
  private readonly clock = new BufferClock();
  private readonly chosen = new Signal();
  /** The log has other times than a buffer, so the marks are asked of it anew. */
  private readonly marks = new Map<MarkLabel, Moment>();
  /** A buffer's lead-in waits for the message that shows that the buffer has the range's start. */
  private leadIn: FeedEvent | null = null;
  private readonly ready: FeedEvent[] = [];
  private readonly line = new Line<Sighting>();
  private readonly recent = new Set<number>();
  /** After the change to the log: the highest id that the buffer had delivered, until the log has passed it. */
  private resumeAfter: number | null = null;

  constructor(private readonly setup: ClusterSetup) {}

  get transport(): Feed["transport"] {
    return this.inner?.transport ?? "log";
  }

  get refused(): boolean {
    return this.inner?.refused ?? false;
  }

  open(start: Point, share?: Share): void {
    this.start = start;
    void this.choose(start, share);
  }

  mark(label: MarkLabel, at: Moment): void {
    this.marks.set(label, at);
    this.inner?.mark(label, at);
  }

  describe(task: Task): void {
    this.task = task;
    this.inner?.describe?.(task);
  }

  poll(drain: boolean): void {
    this.inner?.poll(drain);
  }

  async next(): Promise<FeedEvent | null> {
    while (!this.closed) {
      const { inner } = this;
      const waiting = this.ready.shift();
      if (waiting) return waiting;
      if (!inner) await this.chosen.wait();
      const event = await inner?.next();
      if (event?.type === "mark" && inner instanceof ReplayFeed) this.keepMark(event.label, event.time);
      if (event) this.ready.push(...(inner instanceof LogFeed ? this.fromLog(event) : this.fromBuffer(event)));
      else if (inner && !this.closed) this.changeToLog();
    }
    return null;
  }

  close(): void {
    this.closed = true;
    this.inner?.close();
    this.chosen.notify();
  }

  private async choose(start: Point, share?: Share): Promise<void> {
    const { connect, name, memory, warn } = this.setup;
    for (; !this.closed && !this.inner; await sleep(RETRY_MS)) {
      try {
        const [stream] = await readCatalogue(await connect(), name);
        if (!stream) throw new Error("no buffer has announced a stream of that name");
        this.logId = stream.buffers.find(({ log }) => log)?.id ?? null;
        this.logged = this.logId !== null || stream.buffers.some(({ published_through }) => published_through !== null);
        const receiving = (buffer: BufferEntry): number => Number(buffer.state === "receiving");
        const able = stream.buffers.filter((buffer) => buffer.alive && (!this.logged || reachesBack(buffer, start)));
        for (const { address, replay_port, output_port } of able.sort((a, b) => receiving(b) - receiving(a))) {
          const place = {
            host: parseAddress(address).tcp?.host ?? "",
            port: replay_port ?? 0,
            outputPort: output_port,
          };
          const link = replay_port && !this.inner && (await ReplayLink.connect(place, memory));
          const setup = { place, memory, clock: this.clock, warn, once: this.logged };
          if (link instanceof ReplayLink) this.use(new ReplayFeed(setup, link), start, share);
        }
        if (!this.inner && !this.logged) throw new Error("none of its buffers answers, and it has no log");
        if (!this.inner) this.use(new LogFeed({ ...this.setup, id: this.logId }), start);
      } catch (error) {
        warn(`${messageOf(error)}; trying again`);
      }
    }
  }

  private use(feed: Feed, start: Point, share?: Share): void {
    this.inner?.close();
    this.inner = feed;
    for (const [label, at] of this.marks) feed.mark(label, at);
    if (this.task) feed.describe?.(this.task);
    feed.open(start, share);
    if (this.closed) feed.close();
    this.chosen.notify();
  }

  /** A buffer knows better than this host's clock when a call such as `stop_now` came. */
  private keepMark(label: MarkLabel, time: number): void {
    const at = this.marks.get(label);
    if (at && !at.onTheClock) this.marks.set(label, { ...at, wall: shownAt(this.clock.settings, time) });
  }

  private changeToLog(): void {
    this.resumeAfter = this.line.tip?.high ?? null;
    this.leadIn = null;
    this.setup.warn("its buffer has gone or lacks pulses, so the cluster's log is read");
    this.use(
      new LogFeed({ ...this.setup, id: this.logId }),
      this.resumeAfter === null ? (this.start as Point) : { pulseId: this.resumeAfter },
    );
  }

  private fromBuffer(event: FeedEvent): FeedEvent[] {
    if (!this.logged) return [event];
    const begun = this.recent.size > 0;
    const start = this.start as Point;
    const late = event.type === "message" && !begun && "pulseId" in start && event.pulseId > start.pulseId;
    const broken = event.type === "break" && (begun || event.until === null);
    if (late || broken || event.type === "truncated" || (event.type === "loss" && !event.malformed)) {
      if (event.type === "message") release(event.message.packed);
      this.changeToLog();
      return [];
    }
    if (event.type === "lead_in") this.leadIn = event;
    if (event.type !== "message") return event.type === "lead_in" ? [] : [event];
    this.line.offer({ pulseId: event.pulseId, arrival: event.arrival }, event.stray);
    this.recent.add(event.pulseId);
    if (this.recent.size > REMEMBERED) this.recent.delete(this.recent.values().next().value as number);
    return begun || !this.leadIn ? [event] : [this.leadIn, event];
  }

  private fromLog(event: FeedEvent): FeedEvent[] {
    const { resumeAfter } = this;
    if (resumeAfter === null) return [event];
    if (event.type !== "message") return event.type === "lead_in" ? [] : [event];
    if (event.pulseId <= resumeAfter || this.recent.has(event.pulseId)) {
      release(event.message.packed);
      return [];
    }
    this.resumeAfter = null;
    return [event];
  }
}
