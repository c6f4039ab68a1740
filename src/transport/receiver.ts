// Receives a bsread stream by PULL or SUB. It waits for its source, and finds it again after a break.
import { setTimeout as sleep } from "node:timers/promises";
import type { MessageMemory } from "../bsread/memory.js";
import type { Packed } from "../bsread/packed.js";
import type { Address } from "./address.js";
import { Connection, type Ending } from "./connection.js";

export const INPUT_MODES = ["pull", "sub"] as const;
export type InputMode = (typeof INPUT_MODES)[number];

const RETRY_MS = 100;
const IDLE_MS = 25;
/** Where the source answers no pings, a message is taken to be under way for this long at most. */
const UNPROVEN_MS = 1000;
/** A pause between messages: how long it has to be, and how long a message is awaited that it could follow. */
const PAUSE = { ms: 1, awaitedMs: 120, givenUpMs: 1000 };

/** The events come in the order in which they happened, so a break has its exact place among the messages. */
export type Received =
  | { type: "message"; packed: Packed }
  | { type: "skipped"; cause: string }
  | { type: "connected" }
  | { type: "broken"; cause: string }
  /** Something answers at the address that is no source for this mode. */
  | { type: "mismatch"; cause: string };

export class Receiver {
  connected = false;
  private connection: Connection;
  private retry?: NodeJS.Timeout;
  private onLeft?: () => void;
  private isPaused = false;
  private lastMessageAt = Number.NEGATIVE_INFINITY;
  private provenAt = Number.NEGATIVE_INFINITY;

  /** The listener releases each message. */
  constructor(
    private readonly address: Address,
    private readonly mode: InputMode,
    private readonly memory: MessageMemory,
    private readonly listener: (event: Received) => void,
  ) {
    this.connection = this.connect();
  }

  set paused(paused: boolean) {
    if (paused !== this.isPaused && this.connected) this.connection.paused = paused;
    this.isPaused = paused;
  }

  /**
   * The latest time, on the steady clock, by which all that the source had sent is known to have arrived or to be
   * lost. Silence cannot tell an idle source from a stalled link, so each call sends a ping, for a later call to
   * profit from: its answer queues behind the messages that are under way.
   */
  drainedAt(): number {
    const now = performance.now();
    const { session } = this.connection;
    if (!this.connected) return now;
    // A source that is busy is not pinged. If it closed with a ping unread, its kernel would drop what is queued.
    if (this.isPaused || session.midMessage || now - this.lastMessageAt < IDLE_MS) return this.provenAt;
    if (!session.hasHeartbeats) return now - UNPROVEN_MS;
    session.ping();
    return this.provenAt;
  }

  /**
   * Tells the source that we are leaving, and resolves once it has hung up and all that was on its way has come.
   * It drops what it has dealt to us and not yet sent, so it is told just after a message, when the next is not due.
   */
  async leave(): Promise<void> {
    const since = performance.now();
    const isPause = (): boolean => {
      const now = performance.now();
      const fresh = this.lastMessageAt > since || now - since > PAUSE.awaitedMs;
      return fresh && now - this.lastMessageAt > PAUSE.ms && !this.connection.session.midMessage;
    };
    const dealt = (): boolean => this.connected && this.mode === "pull";
    while (dealt() && !isPause() && performance.now() - since < PAUSE.givenUpMs) await sleep(1);
    if (!this.connected) return;
    await new Promise<void>((resolve) => {
      this.onLeft = resolve;
      this.connection.leave();
    });
  }

  close(): void {
    clearTimeout(this.retry);
    this.connection.close();
    this.connected = false;
  }

  private connect(): Connection {
    return new Connection(this.address, {
      kind: this.mode === "sub" ? "SUB" : "PULL",
      memory: this.memory,
      onOpen: () => {
        this.connected = true;
        if (this.isPaused) this.connection.paused = true;
        this.listener({ type: "connected" });
      },
      onMessage: (message) => {
        this.lastMessageAt = performance.now();
        this.listener(
          typeof message === "string" ? { type: "skipped", cause: message } : { type: "message", packed: message },
        );
      },
      onPong: (pingedAt) => {
        // The answer proves nothing if messages were still coming meanwhile.
        if (this.lastMessageAt < pingedAt && !this.connection.session.midMessage) this.provenAt = pingedAt;
      },
      onEnd: (ending) => this.onEnd(ending),
    });
  }

  private onEnd({ kind, cause }: Ending): void {
    const wasConnected = this.connected;
    this.connected = false;
    if (this.onLeft) {
      this.onLeft();
      return;
    }
    this.retry = setTimeout(() => {
      this.connection = this.connect();
    }, RETRY_MS);
    if (wasConnected) this.listener({ type: "broken", cause });
    else if (kind === "peer") this.listener({ type: "mismatch", cause });
  }
}
