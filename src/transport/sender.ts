// The sending end of a stream: a bound PUSH or PUB socket.
import { Publisher, Push } from "zeromq";
import type { Address } from "./address.js";
import { bind, socketOptions } from "./sockets.js";

export const SENDER_MODES = ["push", "pub"] as const;
export type SenderMode = (typeof SENDER_MODES)[number];

/** How long the process stays, after a close, for what is still queued. */
const LINGER_MS = 10_000;

export class FrameSender {
  private sent: Promise<unknown> = Promise.resolve();

  private constructor(private readonly socket: Push | Publisher) {}

  static async bind(address: Address, mode: SenderMode): Promise<FrameSender> {
    const options = { ...socketOptions(address), linger: LINGER_MS, sendHighWaterMark: 100 };
    const socket = mode === "pub" ? new Publisher(options) : new Push(options);
    await bind(socket, address, "stream");
    return new FrameSender(socket);
  }

  /** Whether a message would be taken at once. */
  get ready(): boolean {
    return this.socket.writable;
  }

  /** PUSH waits for a client with room, and PUB drops. Calls may overlap, which ZeroMQ's own do not allow. */
  send(frames: Buffer[]): Promise<void> {
    const sending = this.sent.then(() => this.socket.send(frames));
    this.sent = sending.catch(() => {});
    return sending;
  }

  close(): void {
    this.socket.close();
  }
}
