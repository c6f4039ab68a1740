// One connection to a replay port, from its hello to its end.
import { hostname } from "node:os";
import { Dealer } from "zeromq";
import { MAX_MESSAGE_BYTES } from "../../bsread/limits.js";
import type { Address } from "../../transport/address.js";
import {
  PING_MS,
  parseAnswer,
  REPLAY_VERSION,
  type ReplayRequest,
  SILENCE_MS,
} from "../../transport/replay-protocol.js";
import { receive, socketOptions, trySend } from "../../transport/sockets.js";

/** `closed`: nothing listens. `foreign`: no answer, or not from this stream's buffer. `full`: it has no room now. */
export type NoLink = "closed" | "foreign" | "full";

const POLL_MS = 100;
/** How many polls to wait for a ZeroMQ handshake, and how many for the welcome of a buffer that may be busy. */
const HANDSHAKE_POLLS = 4;
const WELCOME_POLLS = 10;

export class ReplayLink {
  private readonly socket: Dealer;
  private handshaken = false;
  private refused = false;
  private pinger?: NodeJS.Timeout;

  private constructor(address: Address) {
    // Credit bounds what arrives, so ZeroMQ need not. A new connection gets a new socket, with no stale queue.
    this.socket = new Dealer({
      ...socketOptions(address),
      receiveHighWaterMark: 0,
      receiveTimeout: POLL_MS,
      sendTimeout: 0,
      maxMessageSize: 2 * MAX_MESSAGE_BYTES,
    });
    this.socket.events.on("handshake", () => {
      this.handshaken = true;
    });
    this.socket.events.on("disconnect", () => this.drop());
    this.socket.events.on("connect:retry", () => {
      this.refused = !this.socket.closed;
      this.drop();
    });
    this.socket.connect(address.url);
  }

  static async connect(address: Address, outputPort: number): Promise<ReplayLink | NoLink> {
    const link = new ReplayLink(address);
    link.send({ type: "hello", version: REPLAY_VERSION, name: `${hostname().slice(0, 100)}:${process.pid}` });
    const frames = await link.poll(() => (link.handshaken ? WELCOME_POLLS : HANDSHAKE_POLLS));
    const answer = frames && parseAnswer(frames);
    const ours = answer && "output_port" in answer && answer.output_port === outputPort;
    if (ours && answer.type === "welcome" && answer.version === REPLAY_VERSION) {
      link.pinger = setInterval(() => link.send({ type: "ping" }), PING_MS).unref();
      return link;
    }
    link.close();
    if (ours && answer.type === "refused" && answer.code === "full") return "full";
    return link.refused ? "closed" : "foreign";
  }

  send(request: ReplayRequest): void {
    void trySend(this.socket, [JSON.stringify(request)]);
  }

  /** Null once the connection is cut or has fallen silent. */
  receive(): Promise<Buffer[] | null> {
    return this.poll(() => SILENCE_MS / POLL_MS);
  }

  close(): void {
    if (this.socket.closed) return;
    if (this.handshaken) {
      this.socket.linger = POLL_MS;
      this.send({ type: "bye" });
    }
    this.drop();
  }

  /** Silence is counted in polls and not by the clock, so that a stall of this process is not held against the peer. */
  private async poll(limit: () => number): Promise<Buffer[] | null> {
    for (let polls = 0; polls < limit() && !this.socket.closed; polls++) {
      const frames = await receive(this.socket);
      if (frames) return frames;
    }
    return null;
  }

  private drop(): void {
    clearInterval(this.pinger);
    this.socket.close();
  }
}
