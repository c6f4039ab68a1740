// An acquisition's dealings with its file: it hands over the rows, tells of progress and of finished parts, and closes.

import type { StreamAccounts } from "../../bracket/accounts.js";
import type { Selection } from "../../bsread/channel.js";
import { release } from "../../bsread/memory.js";
import type { Message } from "../../bsread/message.js";
import { combine, noCounts, provisional, type StreamReport } from "../../sf-file/report.js";
import type { Aside, Closed, FileReply, FileRequest, Head, StreamEnd } from "../../sf-file/thread/protocol.js";
import type { FileQueue } from "../../sf-file/thread/queue.js";
import { absentChannels, judgeStream, valuedIn } from "../../sf-file/verdict.js";
import { Signal } from "../../system/signal.js";
import type { AcquisitionOptions } from "../options.js";
import type { PartPlan } from "./parts.js";

/**
 * The path at which to create the file, and the queue to write it through. Null to write nothing.
 * `finalPath` is the name that people know it by, if it is renamed once it is closed.
 */
export type OutputTarget = { path: string; finalPath?: string; queue: FileQueue } | null;

export interface OutputStream {
  accounts: StreamAccounts;
  plan: PartPlan;
  origin(): StreamEnd["origin"];
}

export class Output {
  flushedRows = 0;
  /** The same for each stream. */
  flushed: readonly number[] = [];
  private readonly file: number;
  private readonly replied = new Signal();
  private opened = false;
  private closed: Closed | null = null;
  private undecodable: number[] = [];
  /** The parts that have a file, and for those that are unfinished, the streams that have yet to leave them. */
  private readonly parts = new Set<number>();
  private readonly unfinished = new Map<number, Set<number>>();
  private told = "";

  constructor(
    private readonly target: OutputTarget,
    private readonly options: AcquisitionOptions,
    readonly streams: readonly OutputStream[],
    private readonly head: () => Head,
  ) {
    const {
      compression,
      layout,
      nexus,
      flush_interval: flushIntervalMs,
      pulses_per_file: rowsPerPart = null,
    } = options;
    this.file = target?.queue.addFile((reply) => this.onReply(reply)) ?? 0;
    const fileOptions = { compression, layout, nexus, flushIntervalMs, rowsPerPart };
    this.send({ type: "open", path: target?.path ?? "", options: fileOptions, head: head(), streams: this.reports() });
  }

  /** Resolves once there is a file to be found, or after a moment at most. */
  async started(): Promise<void> {
    await this.replied.until(() => this.opened || !this.target, 1000);
  }

  /** The counts so far. */
  reports(): StreamReport[] {
    return this.streams.map(({ accounts, origin }, stream) =>
      provisional({
        ...noCounts(),
        ...origin(),
        ...accounts.counts(),
        undecodable_values: this.undecodable[stream] ?? 0,
      }),
    );
  }

  /** Takes over the message. */
  append(stream: number, row: number | Aside, message: Message, channels: Selection): void {
    const { plan } = this.streams[stream];
    const before = plan.current;
    const aside = typeof row === "number" ? null : row;
    if (typeof row === "number") plan.assign(row, message.pulseId);
    const part = plan.current;
    const fresh = !this.parts.has(part);
    if (fresh) {
      this.parts.add(part);
      this.unfinished.set(part, new Set(this.streams.keys()));
    }
    if (fresh || part > before) this.finishParts();
    if (this.target) this.target.queue.append({ file: this.file, stream, part, aside }, message, channels);
    else release(message.packed);
  }

  /** Keeps the file's provisional report up to date. */
  tellProgress(): void {
    const progress = { head: this.head(), streams: this.reports() };
    const text = JSON.stringify(progress);
    if (text !== this.told) this.send({ type: "progress", ...progress });
    this.told = text;
  }

  /** Resolves once the file is closed and on the disk. Never, if writing fails. */
  async close(): Promise<Closed> {
    const whole = this.streams.map((_, stream) => this.endOf(stream));
    const head = this.judgedHead(() => valuedIn(whole.flatMap(({ accounts }) => accounts)));
    if (!this.target) {
      const streams = whole.map((end) => judgeStream(end, head.asked, 0).report);
      return { outcome: combine(streams, head.objections), streams, trouble: null, undecodable: [], seconds: null };
    }
    const rolling = this.options.pulses_per_file ? [...this.parts] : [];
    const parts = new Map(rolling.map((part) => [part, this.streams.map((_, stream) => this.endOf(stream, part))]));
    this.send({ type: "close", head, whole, parts });
    while (!this.closed) await this.replied.wait();
    return this.closed;
  }

  private judgedHead(valued: () => string[]): Head {
    const head = this.head();
    return { ...head, objections: absentChannels(head.asked, valued, this.options.byFlag) };
  }

  private endOf(stream: number, part?: number): StreamEnd {
    const { accounts, plan, origin } = this.streams[stream];
    return { origin: origin(), ...accounts.end(part === undefined ? undefined : (total) => plan.rowsOf(part, total)) };
  }

  /** Tells the file of each stream that has moved on from a part. */
  private finishParts(): void {
    for (const [part, streams] of this.unfinished) {
      for (const stream of streams) {
        if (this.streams[stream].plan.current <= part) continue;
        streams.delete(stream);
        const head = this.judgedHead(() => this.streams.flatMap(({ accounts }) => accounts.valued()));
        this.send({ type: "finish", head, part, stream, end: { ...this.endOf(stream, part), takenBack: [] } });
      }
      if (streams.size === 0) this.unfinished.delete(part);
    }
  }

  private send(request: FileRequest): void {
    this.target?.queue.send(this.file, request);
  }

  private onReply(reply: FileReply): void {
    if (reply.type === "opened") this.opened = true;
    else this.undecodable = reply.undecodable;
    if (reply.type === "flushed") [this.flushedRows, this.flushed] = [reply.rows, reply.streamRows];
    if (reply.type === "closed") {
      this.closed = reply;
      this.flushedRows = reply.outcome.rows;
      this.flushed = reply.streams.map(({ rows }) => rows);
    }
    this.replied.notify();
  }
}
