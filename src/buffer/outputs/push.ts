// The buffer's PUSH port: the ring from its oldest message, then the live stream, for any bsread client.
import { setImmediate as nextTurn } from "node:timers/promises";
import { Context, Push, Reply } from "zeromq";
import { hold } from "../../bsread/memory.js";
import type { Log } from "../../system/log.js";
import { Signal, turnTaker } from "../../system/signal.js";
import type { Address } from "../../transport/address.js";
import { bind, receive, socketOptions, trySend } from "../../transport/sockets.js";
import type { Backlog } from "../backlog.js";
import type { Entry, ReaderState } from "../entry.js";

const QUEUED_MESSAGES = 16;
const LONGEST_PAUSE_MS = 32;

export class PushOutput {
  /** The messages that the ring evicted before they could be sent. */
  skipped = 0;
  private readonly socket: Push;
  private readonly gate: Reply;
  private readonly joined = new Signal();
  private connections = 0;
  private clients = 0;
  private cursor = 0;
  /** What earlier clients lost. */
  private skippedBefore = 0;
  private pulseId: number | null = null;

  constructor(
    private readonly address: Address,
    private readonly messages: Backlog,
    private readonly log: Log,
    private readonly framesOf: (entry: Entry) => Buffer[],
  ) {
    const context = new Context({ blocky: false });
    this.gate = new Reply({ context, linger: 0 });
    // No send ever waits: one that did would reach the next client ahead of the ring's oldest message.
    this.socket = new Push({
      context,
      ...socketOptions(address),
      sendTimeout: 0,
      sendHighWaterMark: QUEUED_MESSAGES,
      maxMessageSize: 4096,
      zapDomain: "sf-bsread",
    });
    this.socket.events.on("accept", () => this.connections++);
    this.socket.events.on("disconnect", () => {
      this.clients = Math.min(this.clients, --this.connections);
    });
  }

  get readers(): ReaderState[] {
    const { cursor, pulseId } = this;
    const next = Math.max(cursor, this.messages.oldestInRing);
    const lost = this.skipped - this.skippedBefore + (cursor > 0 ? next - cursor : 0);
    return this.clients > 0 ? [{ name: "push", cursor: next, pulseId, lost }] : [];
  }

  async start(): Promise<void> {
    await this.gate.bind("inproc://zeromq.zap.01");
    await bind(this.socket, this.address, "output");
    void this.admit();
    void this.send();
  }

  close(): void {
    this.socket.close();
    this.gate.close();
  }

  /**
   * ZeroMQ's authentication hook holds each client in its handshake until it is answered. All are let in. The
   * point is to rewind the cursor before a lone newcomer can be sent a message meant for its predecessor.
   */
  private async admit(): Promise<void> {
    for (let request = await receive(this.gate); request; request = await receive(this.gate)) {
      // The news of who came and left before this client is already on its way.
      await nextTurn();
      await nextTurn();
      if (this.clients === 0 || this.connections <= 1) [this.cursor, this.skippedBefore] = [0, this.skipped];
      else
        this.log.warnSometimes(
          "push shared",
          "Several clients are on the PUSH port, so each gets only a share of the messages.",
        );
      this.clients = Math.max(1, Math.min(this.clients + 1, this.connections));
      await trySend(this.gate, [request[0], request[1], "200", "OK", "", ""]);
      this.joined.notify();
      // The sender may be waiting at the end of the backlog, where the cursor no longer is.
      this.messages.appended.notify();
    }
  }

  private async send(): Promise<void> {
    const takeTurn = turnTaker();
    let pauseMs = 1;
    while (!this.socket.closed) {
      const { cursor } = this;
      const message = this.clients > 0 ? this.messages.ring.from(cursor) : undefined;
      if (this.clients === 0) {
        await this.joined.wait();
      } else if (!message) {
        await this.messages.appended.wait();
      } else if (this.socket.writable && (await trySend(this.socket, this.heldFrames(message)))) {
        if (cursor > 0 && message.seq > cursor) this.noteSkipped(message.seq - cursor);
        this.cursor = message.seq + 1;
        this.pulseId = message.pulseId;
        pauseMs = 1;
        await takeTurn();
      } else {
        await this.joined.wait(pauseMs);
        pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS);
      }
    }
  }

  /** ZeroMQ reads the frames in place and never says when it is done, so their memory is held for good. */
  private heldFrames(entry: Entry): Buffer[] {
    hold(entry.packed);
    return this.framesOf(entry);
  }

  private noteSkipped(count: number): void {
    this.skipped += count;
    this.log.warnSometimes("push overtaken", `The ring overtook the PUSH client, which lost ${count} messages.`);
  }
}
