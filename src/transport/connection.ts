// One connection to a ZeroMQ socket that someone else has bound. Its bytes are read into our own memory.
import { connect, type Socket } from "node:net";
import { MAX_MESSAGE_BYTES } from "../bsread/limits.js";
import { type MessageMemory, release } from "../bsread/memory.js";
import type { Packed } from "../bsread/packed.js";
import { Packer } from "../bsread/packer.js";
import { codeOf } from "../system/errors.js";
import { type Address, resolveHost } from "./address.js";
import { Liveness } from "./liveness.js";
import { Session } from "./zmtp/session.js";
import { PeerError, type SocketKind } from "./zmtp/wire.js";

/** A host that loses power closes nothing. The kernel's probes notice it within half a minute. */
const KEEPALIVE_MS = 10_000;
const HANDSHAKE_MS = 30_000;
const PROBE_MS = 500;
/** How long what was last sent may take to leave. */
const LINGER_MS = 100;

export interface Ending {
  /** `refused`: nothing listens. `peer`: what answers is not what we need. `cut`: anything else. */
  kind: "refused" | "peer" | "cut";
  cause: string;
}

export interface ConnectionSetup {
  kind: SocketKind;
  memory: MessageMemory;
  maxBytes?: number;
  onOpen(): void;
  /** The listener releases the message. A string says why one was skipped. */
  onMessage(message: Packed | string): void;
  onPong?(pingedAt: number): void;
  /** Comes after the last message, and not at all once `close` has been called. */
  onEnd(ending: Ending): void;
}

/** Whether nothing listens there. No greeting is sent, so a PUSH socket deals us no message. */
export async function isClosed({ tcp }: Address): Promise<boolean> {
  const host = tcp && (await resolveHost(tcp.host).catch(() => null));
  if (!tcp || !host) return false;
  const socket = connect({ host, port: tcp.port, timeout: PROBE_MS });
  return new Promise<boolean>((resolve) => {
    socket.on("error", (error) => resolve(codeOf(error) === "ECONNREFUSED"));
    socket.on("connect", () => resolve(false)).on("timeout", () => resolve(false));
  }).finally(() => socket.destroy());
}

export class Connection {
  readonly session: Session;
  private readonly packer: Packer;
  private readonly deadline: NodeJS.Timeout;
  private readonly liveness: Liveness;
  private socket: Socket | null = null;
  private over = false;

  constructor(
    address: Address,
    private readonly setup: ConnectionSetup,
  ) {
    this.packer = new Packer(setup.memory, setup.maxBytes ?? MAX_MESSAGE_BYTES);
    const silent = (): void => this.end({ kind: "cut", cause: "it does not answer" });
    this.deadline = setTimeout(silent, HANDSHAKE_MS);
    this.session = new Session(setup.kind, this.packer, {
      write: (bytes) => this.write(bytes),
      onOpen: () => {
        clearTimeout(this.deadline);
        setup.onOpen();
      },
      onMessage: (message) => {
        if (!this.over) setup.onMessage(message);
        else if (typeof message !== "string") release(message);
      },
      onPong: (pingedAt) => setup.onPong?.(pingedAt),
    });
    this.liveness = new Liveness(this.session, silent);
    this.dial(address).catch((error: unknown) => this.fail(error));
  }

  /** Whether the other host has taken the connection, which its kernel does however busy the program is. */
  get accepted(): boolean {
    return this.socket !== null && !this.socket.connecting;
  }

  /** While it is paused, the peer's own queue fills. Messages that have been read already still come. */
  set paused(paused: boolean) {
    this.liveness.paused = paused;
    if (paused) this.socket?.pause();
    else this.socket?.resume();
  }

  /** Closes our direction only. What the peer has sent still comes, until it closes too. */
  leave(): void {
    this.socket?.end();
  }

  close(): void {
    this.over = true;
    clearTimeout(this.deadline);
    this.liveness.stop();
    const { socket } = this;
    if (!socket || socket.destroyed) return;
    if (this.session.open && socket.writableLength > 0) setTimeout(() => socket.destroy(), LINGER_MS).unref();
    else socket.destroy();
  }

  private async dial({ tcp, url }: Address): Promise<void> {
    const place = tcp
      ? { host: await resolveHost(tcp.host), port: tcp.port, noDelay: true }
      : { path: url.slice("ipc://".length).replace(/^@/, "\0") };
    if (this.over) return;
    const onread = { buffer: () => this.session.target(), callback: (count: number) => this.received(count) };
    const socket = connect({ ...place, onread }, () => this.session.start());
    this.socket = socket.setKeepAlive(true, KEEPALIVE_MS);
    socket.on("error", (error) => this.fail(error));
    socket.on("close", () => {
      this.packer.abandon();
      this.end({ kind: "cut", cause: "it closed the connection" });
    });
  }

  private received(count: number): boolean {
    this.liveness.heard();
    try {
      if (!this.over) this.session.received(count);
    } catch (error) {
      if (!(error instanceof PeerError)) throw error;
      this.end({ kind: "peer", cause: error.message });
    }
    return !this.over;
  }

  /** What a peer does not read is dropped in the end, so that its pings cannot fill our memory. */
  private write(bytes: Buffer): void {
    const { socket } = this;
    if (socket?.writable && socket.writableLength < 2 ** 20) socket.write(bytes);
  }

  private fail(error: unknown): void {
    const code = codeOf(error) ?? String(error);
    this.end({ kind: code === "ECONNREFUSED" || code === "ENOENT" ? "refused" : "cut", cause: code });
  }

  private end(ending: Ending): void {
    if (this.over) return;
    this.close();
    this.setup.onEnd(ending);
  }
}
