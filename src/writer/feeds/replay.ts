// The writer's end of the replay protocol: a feed that resumes where it was, through cuts and restarts.
import { setTimeout as sleep } from "node:timers/promises";
import { FormatError } from "../../bsread/channel.js";
import { MessageParser } from "../../bsread/message.js";
import type { Position, Target } from "../../buffer/message-log.js";
import { Signal, turnTaker } from "../../system/signal.js";
import type { Address } from "../../transport/address.js";
import {
  costOf,
  decodeData,
  MAX_CLIENTS,
  MAX_CREDIT,
  parseAnswer,
  type ReplayAnswer,
} from "../../transport/replay-protocol.js";
import { type Feed, type FeedEvent, type MarkLabel, type Moment, messageEvent, type Point } from "./feed.js";
import { ReplayLink } from "./replay-link.js";

const RETRY_MS = 100;

interface Mark {
  label: MarkLabel;
  at: Moment;
  /** Null once its time is fixed. */
  fixed: (() => void) | null;
}

export class ReplayFeed implements Feed {
  readonly transport = "replay";
  private link: ReplayLink | null = null;
  private closed = false;
  private readonly parser = new MessageParser();
  private readonly takeTurn = turnTaker();
  private readonly arrived = new Signal();
  private readonly events: { event: FeedEvent; cost: number }[] = [];
  private heldCost = 0;
  /** Credit that is free again, and not yet handed back. */
  private freedCost = 0;
  private readonly marks: Mark[] = [];
  private target: Target | null = null;
  /** Where the next message should be. Its boot and count are unknown while none has come. */
  private expected: (Pick<Position, "seq"> & Partial<Position>) | null = null;

  constructor(
    private readonly address: Address,
    private readonly outputPort: number,
    first: ReplayLink | "full",
    private readonly warn: (text: string) => void,
  ) {
    void this.run(first);
  }

  get connected(): boolean {
    return this.link !== null;
  }

  async open(start: Point): Promise<void> {
    if ("moment" in start) return this.mark("start", start.moment);
    this.target = { pulse_id: start.pulseId };
    this.seek();
  }

  mark(label: MarkLabel, at: Moment): Promise<void> {
    return new Promise((fixed) => {
      this.askClock(this.marks.push({ label, at, fixed }) - 1, at);
    });
  }

  async next(): Promise<FeedEvent | null> {
    await this.takeTurn();
    while (this.events.length === 0 && !this.closed) await this.arrived.wait();
    const held = this.closed ? undefined : this.events.shift();
    if (held) this.release(held.cost);
    return held?.event ?? null;
  }

  close(): void {
    this.closed = true;
    this.link?.close();
    this.arrived.notify();
  }

  private release(cost: number): void {
    this.heldCost -= cost;
    this.freedCost += cost;
    if (this.freedCost < MAX_CREDIT / 8) return;
    for (; this.freedCost > 0; this.freedCost = Math.max(0, this.freedCost - MAX_CREDIT)) {
      this.link?.send({
        type: "credit",
        bytes: Math.min(this.freedCost, MAX_CREDIT),
        received: this.expected?.seq ?? 0,
      });
    }
  }

  /** Only the moment's age is sent, so the two hosts' clocks need not agree. */
  private askClock(id: number, at: Moment): void {
    this.link?.send({ type: "clock", id, age_ms: performance.now() - at.steady });
  }

  private seek(): void {
    const from = this.expected ? { seq: this.expected.seq, boot: this.expected.boot ?? 0 } : this.target;
    this.freedCost = 0;
    if (from) this.link?.send({ type: "seek", from, credit: Math.max(0, MAX_CREDIT - this.heldCost) });
  }

  private async run(first: ReplayLink | "full"): Promise<void> {
    for (
      let link: Awaited<ReturnType<typeof ReplayLink.connect>> = first;
      ;
      link = await ReplayLink.connect(this.address, this.outputPort)
    ) {
      if (link instanceof ReplayLink) await this.use(link);
      if (this.closed) return;
      this.warn(
        link === "full"
          ? `the buffer serves ${MAX_CLIENTS} writers already; trying again`
          : "the connection to the buffer is down; trying again",
      );
      if (!(link instanceof ReplayLink)) await sleep(RETRY_MS);
    }
  }

  private async use(link: ReplayLink): Promise<void> {
    this.link = link;
    // Those that are fixed too: a clock request also asks to hear when all up to its time has been sent.
    for (const [id, { at }] of this.marks.entries()) this.askClock(id, at);
    this.seek();
    let secondFrame: Buffer | null = null;
    try {
      for (let frames = this.closed ? null : await link.receive(); frames; frames = await link.receive()) {
        if (frames.length > 1) secondFrame = this.onData(frames, secondFrame);
        else this.onAnswer(parseAnswer(frames));
      }
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      this.warn(error.message);
      await sleep(RETRY_MS);
    }
    link.close();
    this.link = null;
  }

  private onAnswer(answer: ReplayAnswer | null): void {
    if (!answer || answer.type === "refused") throw new FormatError("the buffer has ended the replay");
    if (answer.type === "clock") {
      const mark = this.marks.at(answer.id);
      if (!mark?.fixed) return;
      this.push({ type: "mark", label: mark.label, time: answer.time });
      mark.fixed();
      mark.fixed = null;
      if (mark.label !== "start") return;
      this.target = { time: answer.time };
      this.seek();
    } else if (answer.type === "sought" && !this.expected) {
      const { seq, end } = answer;
      this.expected = seq === end.seq ? end : { seq, boot: seq >= end.boot ? end.boot : undefined };
      if (answer.truncated) this.push({ type: "truncated" });
    } else if (answer.type === "caught_up") {
      this.advanceTo(answer.end);
      this.push({ type: "quiet", time: answer.time });
    }
  }

  /** Returns the message's second frame. */
  private onData(frames: Buffer[], secondFrame: Buffer | null): Buffer {
    const data = decodeData(frames, secondFrame);
    this.advanceTo(data);
    this.expected = { seq: data.seq + 1, boot: data.boot, malformed: data.malformed };
    const event = messageEvent(
      this.parser,
      () => data.packed,
      () => data.arrival,
    );
    if (event) this.push(event, costOf(frames));
    return data.packed[1];
  }

  /** Reports whatever lies between the expected position and this one. */
  private advanceTo({ seq, boot, malformed }: Position): void {
    const from = this.expected ?? { seq };
    const restarted = from.boot !== undefined && from.boot !== boot;
    const lost = seq - (restarted ? boot : Math.max(from.seq, boot));
    const dropped = malformed - (restarted ? 0 : (from.malformed ?? malformed));
    if (restarted) this.push({ type: "loss", interruptions: 1, cause: "the buffer was restarted" });
    if (lost > 0) this.push({ type: "loss", lost, cause: `lost ${lost} messages that the buffer no longer held` });
    if (dropped > 0)
      this.push({ type: "loss", malformed: dropped, cause: `the buffer dropped ${dropped} malformed messages` });
    this.expected = { seq, boot, malformed };
  }

  private push(event: FeedEvent, cost = 0): void {
    this.events.push({ event, cost });
    this.heldCost += cost;
    this.arrived.notify();
  }
}
