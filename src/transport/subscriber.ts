// One subscriber's connection to a PUB port of ours. It has at most one message under way, and no queue. ZeroMQ's own
// PUB socket keeps a queue for each subscriber, bounded in messages and not in bytes.
import type { Socket } from "node:net";
import { MessageMemory, release } from "../bsread/memory.js";
import { Packer } from "../bsread/packer.js";
import { Session } from "./zmtp/session.js";
import { LONG, MORE, PeerError } from "./zmtp/wire.js";

/** A subscriber that takes this long over its handshake, or over one message, is hung up on. It reconnects by itself. */
const PATIENCE_MS = 10_000;
const KEEPALIVE_MS = 10_000;
const MAX_SUBSCRIPTION_BYTES = 4096;
/** Smaller frames are copied together, as each piece of a write has its cost. */
const IN_PLACE_FROM_BYTES = 16 * 1024;

const memory = new MessageMemory();

const headBytes = ({ length }: Buffer): number => (length > 255 ? 9 : 2);

/** A message's bytes on the wire. Large frames are not copied, so they must be held until it has been sent. */
export function onTheWire(frames: readonly Buffer[]): Buffer[] {
  const copied = (frame: Buffer): number => (frame.length < IN_PLACE_FROM_BYTES ? frame.length : 0);
  const small = Buffer.allocUnsafe(frames.reduce((sum, frame) => sum + headBytes(frame) + copied(frame), 0));
  const pieces: Buffer[] = [];
  let [start, at] = [0, 0];
  for (const [index, frame] of frames.entries()) {
    const long = headBytes(frame) > 2;
    small[at] = (index < frames.length - 1 ? MORE : 0) | (long ? LONG : 0);
    at = long ? small.writeBigUInt64BE(BigInt(frame.length), at + 1) : small.writeUInt8(frame.length, at + 1);
    at += frame.copy(small, at, 0, copied(frame));
    if (copied(frame) === frame.length) continue;
    pieces.push(small.subarray(start, at), frame);
    start = at;
  }
  return [...pieces, small.subarray(start)];
}

export class Subscriber {
  private readonly session: Session;
  private sending = false;
  private readonly deadline: NodeJS.Timeout;

  /** Its subscriptions are passed over, since a SUB socket also filters what it receives. */
  constructor(
    private readonly socket: Socket,
    onOpen: () => void,
  ) {
    const packer = new Packer(memory, MAX_SUBSCRIPTION_BYTES);
    this.session = new Session("PUB", packer, {
      // Answers to pings must not pile up behind a message that is stuck.
      write: (bytes) => socket.writable && socket.writableLength === 0 && socket.write(bytes),
      onOpen,
      onMessage: (message) => typeof message !== "string" && release(message),
      onPong: () => {},
    });
    this.deadline = setTimeout(() => this.ready || this.close(), PATIENCE_MS).unref();
    socket.setNoDelay().setKeepAlive(true, KEEPALIVE_MS);
    socket.on("data", (bytes) => this.receive(bytes));
    socket.on("error", () => {});
    socket.on("close", () => {
      clearTimeout(this.deadline);
      packer.abandon();
    });
    this.session.start();
  }

  get open(): boolean {
    return this.session.open && this.socket.writable;
  }

  get ready(): boolean {
    return this.open && !this.sending;
  }

  /** Call it only while it is ready. `onDone` is called once the pieces are no longer read, sent or not. */
  send(pieces: readonly Buffer[], onDone: () => void): void {
    const done = (): void => {
      this.sending = false;
      onDone();
    };
    this.sending = true;
    this.deadline.refresh();
    this.socket.cork();
    for (const [index, piece] of pieces.entries())
      this.socket.write(piece, index === pieces.length - 1 ? done : undefined);
    this.socket.uncork();
  }

  close(): void {
    this.socket.destroy();
  }

  private receive(bytes: Buffer): void {
    try {
      for (let at = 0; at < bytes.length; ) {
        const count = bytes.copy(this.session.target(), 0, at);
        this.session.received(count);
        at += count;
      }
    } catch (error) {
      if (!(error instanceof PeerError)) throw error;
      this.close();
    }
  }
}
