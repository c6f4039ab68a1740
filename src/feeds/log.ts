// The feed from a cluster's replicated log. It goes on from its last record through changes of leader and of server.
import { setTimeout as sleep } from "node:timers/promises";
import type { JsMsg } from "@nats-io/jetstream";
import { MessageParser, seconds } from "../bsread/message.js";
import { readCatalogue } from "../cluster/catalogue.js";
import type { Cluster } from "../cluster/connect.js";
import { ClusterLog } from "../cluster/log.js";
import { Assembler, decodeLabel, LABEL_HEADER, type Label } from "../cluster/record.js";
import { seekLog } from "../cluster/seek.js";
import type { Moment, Point } from "../request/range.js";
import { shownReadingsOf } from "../system/clock-settings.js";
import { messageOf } from "../system/errors.js";
import { Signal, turnTaker, within } from "../system/signal.js";
import type { Target } from "../transport/replay-protocol.js";
import {
  type CopyFeed,
  discard,
  type FeedEvent,
  lossEvents,
  type MarkLabel,
  malformed,
  type Place,
  parseOrDrop,
} from "./feed.js";
import { SendTimes } from "./send-times.js";

const RETRY_MS = 250;
const SILENCE_MS = 300;
/** After this many silences in a row with records left to read, the reading begins anew. */
const STUCK_SILENCES = 4;
/** A record can be stored twice if the server has forgotten the first. This many are remembered to notice that. */
const REMEMBERED = 4096;

export interface LogSetup {
  connect(): Promise<Cluster>;
  name: string;
  /** The buffer whose log it is. Null for the log that buffers of 0.2.0 share. */
  id: string | null;
  warn(text: string): void;
}

export class LogFeed implements CopyFeed {
  readonly transport = "log";
  readonly ahead = 0;
  dealt = false;
  refused = false;
  private readonly events: FeedEvent[] = [];
  private readonly changed = new Signal();
  private readonly parser = new MessageParser();
  private readonly assembler = new Assembler();
  private readonly sendTimes = new SendTimes();
  private readonly takeTurn = turnTaker();
  private readonly delivered = new Set<string>();
  /** Those that wait for the catalogue to tell of the steps of the buffers' clocks. */
  private readonly marks: { label: MarkLabel; at: Moment }[] = [];
  private target: Target | null = null;
  /** The next record to read. Null until the range has been found. */
  private seq: number | null = null;
  private polled = false;
  private closed = false;

  constructor(private readonly setup: LogSetup) {}

  open(start: Point): void {
    if ("moment" in start) this.mark("start", start.moment);
    else this.target = { pulse_id: start.pulseId };
    void this.run();
  }

  /** The log has no clock to ask, so this host's is taken to agree with the buffers'. */
  mark(label: MarkLabel, at: Moment): void {
    this.marks.push({ label, at });
  }

  abridge(): void {}

  rewind(_place: Place): void {}

  poll(): void {
    this.polled = true;
  }

  async next(): Promise<FeedEvent | null> {
    await this.takeTurn();
    while (this.events.length === 0 && !this.closed) await this.changed.wait();
    const event = this.events.shift() ?? null;
    this.changed.notify();
    return event;
  }

  close(): void {
    this.closed = true;
    discard(this.events.splice(0));
    this.changed.notify();
  }

  private push(...events: FeedEvent[]): void {
    if (!this.closed) this.events.push(...events);
    this.changed.notify();
  }

  /** Call it before any further event. Where a clock has stepped, a range takes more. */
  private async fixMarks(cluster: Cluster): Promise<void> {
    if (this.marks.length === 0) return;
    const [stream] = await readCatalogue(cluster, this.setup.name);
    const clocks = [[], ...(stream?.buffers ?? []).map(({ clock_steps }) => clock_steps)];
    for (const { label, at } of this.marks.splice(0)) {
      const readings = clocks.flatMap((steps) => Object.values(shownReadingsOf(steps, at.wall)));
      // An interrupt ends the reading at once, and claims nothing.
      const time = { start: Math.min(...readings), stop: Math.max(...readings), halt: at.wall }[label];
      if (time !== at.wall)
        this.setup.warn(`a step of a buffer's clock leaves the ${label} in doubt, so the range takes more`);
      if (label === "start") this.target = { time };
      this.push({ type: "mark", label, time, byArrival: at.onTheClock });
    }
  }

  private async run(): Promise<void> {
    for (; !this.closed; await sleep(RETRY_MS)) {
      try {
        const cluster = await this.setup.connect();
        const log = new ClusterLog(cluster, this.setup.name, this.setup.id);
        await this.fixMarks(cluster);
        this.seq ??= await this.seek(log, this.target as Target);
        this.refused = false;
        await this.read(cluster, log, this.seq);
      } catch (error) {
        this.refused = this.seq === null;
        this.setup.warn(`cannot read the cluster's log: ${messageOf(error)}; trying again`);
      }
    }
  }

  private async seek(log: ClusterLog, target: Target): Promise<number> {
    const extent = await log.extent();
    if (!extent) throw new Error("the stream has none");
    const { seq, truncated, lead_in } = await seekLog(log, extent, target);
    if (truncated) this.push({ type: "truncated" });
    if (lead_in) this.push({ type: "lead_in", ...lead_in });
    return seq;
  }

  /** Returns when the reading has to begin anew. */
  private async read(cluster: Cluster, log: ClusterLog, from: number): Promise<void> {
    const messages = await log.follow(from);
    const records = messages[Symbol.asyncIterator]();
    try {
      for (let coming = records.next(), stuck = 0; !this.closed && stuck < STUCK_SILENCES; ) {
        const came = await within(SILENCE_MS, coming);
        await this.fixMarks(cluster);
        if (!came) {
          stuck = (await this.catchesUp(cluster, log)) ? 0 : stuck + 1;
          continue;
        }
        const { done, value } = await coming;
        if (done) return;
        this.take(value);
        while (this.events.length > 16 && !this.closed) await this.changed.wait();
        coming = records.next();
        stuck = 0;
      }
    } finally {
      messages.stop();
    }
  }

  /** Whether all has been read. If someone is waiting, it then tells up to when the log is known to be whole. */
  private async catchesUp(cluster: Cluster, log: ClusterLog): Promise<boolean> {
    const [stream] = this.polled ? await readCatalogue(cluster, this.setup.name) : [];
    if (((await log.extent())?.last ?? 0) >= (this.seq as number)) return false;
    if (!this.polled) return true;
    this.polled = false;
    const publishers = stream?.buffers.filter(({ published_through }) => published_through !== null) ?? [];
    const through = Math.max(0, ...publishers.map(({ published_through }) => published_through ?? 0));
    const alive = publishers.filter((buffer) => buffer.alive);
    const cut = alive.every(({ state }) => state === "disconnected");
    if (cut) this.push({ type: "break", since: alive[0]?.last_outage?.since ?? through, until: null });
    const time = alive.length > 0 ? through : Date.now();
    this.push({ type: "quiet", arrived: time, sent: time });
    return true;
  }

  private take({ seq, headers, data }: JsMsg): void {
    const expected = this.seq as number;
    if (seq < expected) return;
    this.seq = seq + 1;
    if (seq > expected)
      this.push({
        type: "loss",
        lost: seq - expected,
        cause: `lost ${seq - expected} records that the log no longer held`,
      });
    const label = decodeLabel(headers?.get(LABEL_HEADER));
    const packed = label && this.assembler.add(label, data);
    if (packed === null) this.push(malformed("a record of the log is damaged, or of a later version"));
    if (!label || !packed || !this.isNew(label)) return;
    const { arrival } = label;
    this.push(...lossEvents(label));
    if (label.breaks > 0) this.push({ type: "break", since: 0, until: arrival });
    const message = parseOrDrop(this.parser, packed);
    if (!message || "type" in message) {
      if (message) this.push(message);
      return;
    }
    const earliest = this.sendTimes.estimate(arrival, message.timestamp && 1000 * seconds(message.timestamp));
    this.push({
      type: "message",
      message,
      pulseId: message.pulseId,
      arrival,
      earliest,
      latest: arrival,
      place: { seq },
    });
  }

  private isNew({ pulseId, checksum }: Label): boolean {
    const { delivered } = this;
    const known = delivered.size;
    delivered.add(`${pulseId}-${checksum}`);
    const fresh = delivered.size > known;
    if (delivered.size > REMEMBERED) delivered.delete(delivered.values().next().value as string);
    return fresh;
  }
}
