// A plain bsread input: PULL or SUB. It waits for its source, and finds it again after a restart.
import { Pull, Subscriber } from "zeromq";
import { MAX_MESSAGE_BYTES } from "../bsread/limits.js";
import { droppedFrames } from "../system/memory.js";
import { turnTaker } from "../system/signal.js";
import type { Address } from "./address.js";
import { receive, socketOptions } from "./sockets.js";

export const INPUT_MODES = ["pull", "sub"] as const;
export type InputMode = (typeof INPUT_MODES)[number];

/** `mismatch`: the peer is no source of this kind. `oversized`: a frame beyond the limit cut the connection. */
export type LinkEvent = "connected" | "disconnected" | "mismatch" | "oversized";

export const OVERSIZED = `a frame is larger than ${MAX_MESSAGE_BYTES} bytes, or is no ZeroMQ frame`;
const GIVEN_UP_MS = 300;

export interface InputOptions {
  mode: InputMode;
  /** How many messages ZeroMQ may hold for us. It counts messages, and a camera's are megabytes each. */
  queue: number;
  timeoutMs?: number;
  onLink?: (event: LinkEvent) => void;
}

export class StreamInput {
  connected = false;
  private readonly socket: Pull | Subscriber;
  private readonly takeTurn = turnTaker();
  private retrying = true;
  private lastFrames = 0;

  constructor(
    private readonly address: Address,
    private readonly options: InputOptions,
  ) {
    const setup = {
      ...socketOptions(address),
      receiveHighWaterMark: options.queue,
      receiveTimeout: options.timeoutMs ?? -1,
      maxMessageSize: MAX_MESSAGE_BYTES,
    };
    this.socket = options.mode === "sub" ? new Subscriber(setup) : new Pull(setup);
    if (this.socket instanceof Subscriber) this.socket.subscribe();
    this.socket.events.on("handshake", () => {
      this.connected = true;
      options.onLink?.("connected");
    });
    this.socket.events.on("connect:retry", () => {
      this.retrying = true;
    });
    this.socket.events.on("disconnect", () => {
      const wasConnected = this.connected;
      this.connected = false;
      this.retrying = false;
      options.onLink?.(wasConnected ? "disconnected" : "mismatch");
      this.reconnectIfGivenUp(wasConnected);
    });
    this.socket.connect(address.url);
  }

  get closed(): boolean {
    return this.socket.closed;
  }

  /** Null after the timeout, or once closed. */
  async receive(): Promise<Buffer[] | null> {
    await this.takeTurn();
    droppedFrames(this.lastFrames);
    const frames = await receive(this.socket);
    this.lastFrames = frames?.length ?? 0;
    return frames;
  }

  close(): void {
    this.socket.close();
  }

  /** After a breach of its protocol, such as an oversized frame, ZeroMQ never connects again by itself. */
  private reconnectIfGivenUp(wasConnected: boolean): void {
    const check = (): void => {
      if (this.retrying || this.socket.closed) return;
      // Disconnecting discards what is queued, so that is read first.
      if (this.socket.readable) {
        this.reconnectIfGivenUp(wasConnected);
        return;
      }
      if (wasConnected) this.options.onLink?.("oversized");
      this.retrying = true;
      this.socket.disconnect(this.address.url);
      this.socket.connect(this.address.url);
    };
    setTimeout(() => setImmediate(check), GIVEN_UP_MS).unref();
  }
}
