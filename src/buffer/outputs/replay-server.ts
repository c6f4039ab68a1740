// The buffer's end of the replay protocol: each writer reads its own range, as fast as its credit allows.
import { Router } from "zeromq";
import { messageOf } from "../../system/errors.js";
import type { Log } from "../../system/log.js";
import { Signal, turnTaker } from "../../system/signal.js";
import type { Address } from "../../transport/address.js";
import {
  costOf,
  encodeData,
  MAX_CLIENTS,
  MAX_CONTROL_BYTES,
  MAX_CREDIT,
  PING_MS,
  parseRequest,
  REPLAY_VERSION,
  type ReplayAnswer,
  type ReplayRequest,
  SILENCE_MS,
} from "../../transport/replay-protocol.js";
import { bind, receive, socketOptions, trySend } from "../../transport/sockets.js";
import { giveBack, type LoggedMessage, type MessageLog, type ReaderState } from "../message-log.js";

const MAX_AWAITED = 8;
const GATHER_MS = 8;
const BATCH_BYTES = 4 * 2 ** 20;
const MAX_QUEUED = (2 * MAX_CREDIT) / 4096;

interface Client extends ReaderState {
  id: Buffer;
  heardAt: number;
  seeking: boolean;
  credit: number;
  /** Sent, and not yet known to have left ZeroMQ, which reads them in place. */
  underWay: LoggedMessage[];
  /** The times that it has asked about. It is told when it has everything up to each. */
  awaited: number[];
  gone: boolean;
  changed: Signal;
}

type Seek = Extract<ReplayRequest, { type: "seek" }>;

export class ReplayServer {
  private readonly socket: Router;
  private readonly clients = new Map<string, Client>();

  constructor(
    private readonly address: Address,
    private readonly outputPort: number,
    private readonly messages: MessageLog,
    private readonly log: Log,
  ) {
    this.socket = new Router({
      ...socketOptions(address),
      mandatory: true,
      sendTimeout: 0,
      // Credit bounds the data. This bounds the answers to a client that asks and never reads.
      sendHighWaterMark: MAX_QUEUED,
      maxMessageSize: MAX_CONTROL_BYTES,
      // ZeroMQ frees what is queued for a frozen writer only when their connection closes. This closes it.
      heartbeatInterval: PING_MS,
      heartbeatTimeout: 2 * SILENCE_MS,
    });
  }

  get readers(): ReaderState[] {
    return [...this.clients.values()];
  }

  async start(): Promise<void> {
    await bind(this.socket, this.address, "replay");
    setInterval(() => setImmediate(() => this.dropSilent()), PING_MS).unref();
    void this.listen();
    void this.wakeOnAppend();
  }

  close(): void {
    this.socket.close();
  }

  private async wakeOnAppend(): Promise<void> {
    while (!this.socket.closed) {
      await this.messages.appended.wait();
      // In a flood, several messages then go out for the price of waking the threads on their way once.
      // The wait ends early when an eighth of the ring is new.
      const { messages } = this;
      const since = messages.end.seq;
      await messages.appended.until(
        () => 8 * (messages.end.seq - since + 1) > messages.end.seq - messages.oldest,
        GATHER_MS,
      );
      for (const client of this.clients.values()) client.changed.notify();
    }
  }

  private async listen(): Promise<void> {
    const takeTurn = turnTaker();
    for (let frames = await receive(this.socket); frames; frames = await receive(this.socket)) {
      const [id, ...rest] = frames;
      const answer = this.handle(id, parseRequest(rest));
      if (answer) await this.tell(id, answer);
      await takeTurn();
    }
  }

  private handle(id: Buffer, request: ReplayRequest | null): ReplayAnswer | null {
    const refuse = (code: Extract<ReplayAnswer, { type: "refused" }>["code"]): ReplayAnswer => ({
      type: "refused",
      code,
      output_port: this.outputPort,
    });
    const client = this.clients.get(id.toString("hex"));
    if (!request) return refuse("bad");
    if (request.type === "hello") {
      if (request.version !== REPLAY_VERSION) return refuse("version");
      if (client) return refuse("bad");
      if (this.clients.size >= MAX_CLIENTS) {
        this.log.warnSometimes("replay full", `Refused a writer: there are ${MAX_CLIENTS} already.`);
        return refuse("full");
      }
      const state = {
        cursor: null,
        pulseId: null,
        seeking: false,
        credit: 0,
        underWay: [],
        awaited: [],
        gone: false,
      };
      this.clients.set(id.toString("hex"), {
        id,
        name: request.name,
        heardAt: performance.now(),
        changed: new Signal(),
        ...state,
      });
      return { type: "welcome", version: REPLAY_VERSION, output_port: this.outputPort };
    }
    if (!client) return refuse("unknown");
    client.heardAt = performance.now();
    client.changed.notify();
    switch (request.type) {
      case "ping":
        return { type: "pong" };
      case "clock": {
        const time = this.messages.now() - request.age_ms;
        client.awaited = [...client.awaited.slice(-MAX_AWAITED + 1), time];
        return { type: "clock", id: request.id, time };
      }
      case "credit":
        client.credit = Math.min(MAX_CREDIT, client.credit + request.bytes);
        while (client.underWay[0]?.seq < request.received) giveBack(client.underWay.shift() as LoggedMessage);
        return null;
      case "seek":
        if (client.seeking) return refuse("bad");
        client.seeking = true;
        client.credit = request.credit;
        this.serve(client, request.from).catch((error: unknown) => {
          this.log.warnSometimes("replay failed", `Cannot serve ${client.name}: ${messageOf(error)}`);
          this.drop(client);
        });
        return null;
      case "bye":
        this.drop(client);
        return null;
    }
  }

  private async locate(from: Seek["from"]): Promise<{ seq: number; truncated: boolean }> {
    if (!("seq" in from)) return this.messages.seek(from);
    const { end } = this.messages;
    // An earlier boot's numbers lie below this one's, unless the clock was set back in between.
    return { seq: Math.min(from.seq, from.boot === end.boot ? end.seq : end.boot), truncated: false };
  }

  private async serve(client: Client, from: Seek["from"]): Promise<void> {
    const found = await this.locate(from);
    await this.tell(client.id, { type: "sought", ...found, end: this.messages.end });
    const takeTurn = turnTaker();
    let secondFrame: Buffer | null = null;
    client.cursor = found.seq;
    while (!client.gone) {
      const { end } = this.messages;
      const time = this.messages.now();
      const dueMs = Math.min(...client.awaited) - time;
      if (client.cursor >= end.seq && dueMs <= 0) {
        client.awaited = client.awaited.filter((awaited) => awaited > time);
        await this.tell(client.id, { type: "caught_up", time, end });
      } else if (client.cursor >= end.seq || client.credit <= 0) {
        await client.changed.wait(dueMs > 0 && dueMs < 2 * PING_MS ? dueMs : undefined);
      } else {
        const batch = await this.messages.read(client.cursor, Math.min(client.credit, BATCH_BYTES));
        if (batch.length === 0) client.cursor = end.seq;
        for (const message of batch) {
          if (client.credit <= 0) {
            giveBack(message);
            continue;
          }
          const frames = encodeData(message, secondFrame);
          if (!(await trySend(this.socket, [client.id, ...frames]))) return this.drop(client);
          // Past this, a client that never says what it has received leaves its loans open.
          if (client.underWay.length < MAX_QUEUED) client.underWay.push(message);
          secondFrame = message.packed[1];
          client.credit -= costOf(frames);
          client.cursor = message.seq + 1;
          client.pulseId = message.pulseId;
        }
        await takeTurn();
      }
    }
  }

  private tell(id: Buffer, answer: ReplayAnswer): Promise<boolean> {
    return trySend(this.socket, [id, JSON.stringify(answer)]);
  }

  private dropSilent(): void {
    for (const client of this.clients.values()) {
      if (performance.now() - client.heardAt < SILENCE_MS) continue;
      if (client.seeking)
        this.log.warnSometimes("replay silent", `Dropped ${client.name}, which has fallen silent. It can resume.`);
      this.drop(client);
    }
  }

  private drop(client: Client): void {
    client.gone = true;
    client.changed.notify();
    this.clients.delete(client.id.toString("hex"));
  }
}
