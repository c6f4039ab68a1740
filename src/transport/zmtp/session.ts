// Our side of one ZMTP connection, from the greeting on, with the NULL mechanism. It does no I/O itself.
import { release } from "../../bsread/memory.js";
import type { Packed } from "../../bsread/packed.js";
import type { Packer } from "../../bsread/packer.js";
import { FrameReader } from "./frames.js";
import {
  command,
  frame,
  GREETING_BYTES,
  GREETING_REST,
  GREETING_START,
  PEERS,
  PeerError,
  parseCommand,
  readyCommand,
  SOCKET_TYPES,
  type SocketKind,
  socketTypeOf,
} from "./wire.js";

export interface SessionListener {
  write(bytes: Buffer): void;
  /** The peer is of the right kind, and messages may come. */
  onOpen(): void;
  /** A string says why a message was skipped. */
  onMessage(message: Packed | string): void;
  /** With the time, on the steady clock, at which the ping was sent. */
  onPong(pingedAt: number): void;
}

export class Session {
  open = false;
  /** Whether the peer speaks version 3.1, and so answers a ping. */
  hasHeartbeats = false;
  /** Whether the peer has pinged us, which some do in version 3.0 too. It then expects to hear from us. */
  peerPings = false;
  private pingedAt: number | null = null;
  private readonly greeting = Buffer.alloc(GREETING_BYTES[3]);
  private greeted = 0;
  private version: 2 | 3 | null = null;
  private readonly frames: FrameReader;

  constructor(
    private readonly kind: SocketKind,
    packer: Packer,
    private readonly listener: SessionListener,
  ) {
    this.frames = new FrameReader(packer, {
      onMessage: (message) => this.onMessage(message),
      onCommand: (body) => this.onCommand(body),
    });
  }

  get midMessage(): boolean {
    return this.frames.midMessage;
  }

  get awaitsPong(): boolean {
    return this.pingedAt !== null;
  }

  start(): void {
    this.listener.write(GREETING_START);
  }

  /** Where the next bytes are to be read to. */
  target(): Buffer {
    const wanted = this.greetingBytes;
    return this.greeted < wanted ? this.greeting.subarray(this.greeted, wanted) : this.frames.target();
  }

  /** Takes in the `count` bytes that were read to the last target. Throws a `PeerError` to end the connection. */
  received(count: number): void {
    if (this.greeted === this.greetingBytes) {
      this.frames.received(count);
      return;
    }
    this.greeted += count;
    if (this.greeting[0] !== 0xff) throw new PeerError("it does not speak ZeroMQ");
    if (this.greeted < this.greetingBytes) return;
    if (this.version === null) this.chooseVersion();
    else if (this.version === 2) this.checkPeer(SOCKET_TYPES[this.greeting[11]] ?? "unknown");
    else this.endGreeting();
  }

  send(text: string): void {
    this.listener.write(frame(Buffer.from(text)));
  }

  /** Does nothing while an earlier ping is unanswered, so that it is clear which one an answer belongs to. */
  ping(): void {
    if (this.awaitsPong) return;
    this.pingedAt = performance.now();
    this.listener.write(command("PING", Buffer.alloc(2)));
  }

  pong(context: Buffer = Buffer.alloc(0)): void {
    this.listener.write(command("PONG", context));
  }

  private get greetingBytes(): number {
    return this.version === null ? GREETING_START.length : GREETING_BYTES[this.version];
  }

  private chooseVersion(): void {
    const major = this.greeting[10];
    if (!(this.greeting[9] & 1) || major === 0) throw new PeerError("it does not speak ZMTP 2.0 or later");
    this.version = major < 3 ? 2 : 3;
    // Version 2.0 goes on with the socket type, and an empty identity.
    this.listener.write(this.version === 2 ? Buffer.from([SOCKET_TYPES.indexOf(this.kind), 0, 0]) : GREETING_REST);
  }

  private endGreeting(): void {
    const mechanism = this.greeting.toString("latin1", 12, 32).replace(/\0+$/, "");
    if (mechanism !== "NULL") throw new PeerError(`it asks for the security mechanism ${JSON.stringify(mechanism)}`);
    this.hasHeartbeats = this.greeting[10] > 3 || this.greeting[11] >= 1;
    this.listener.write(readyCommand(this.kind));
  }

  private checkPeer(type: string): void {
    const [wanted] = PEERS[this.kind];
    if (!PEERS[this.kind].includes(type)) throw new PeerError(`it is a ${type} socket, not a ${wanted} socket`);
  }

  private onCommand(body: Buffer): void {
    const { name, data } = parseCommand(body);
    if (name === "ERROR") throw new PeerError(`it refused us: ${JSON.stringify(data.toString("latin1", 1))}`);
    if (!this.open) {
      if (name !== "READY") throw new PeerError("it did not finish its handshake");
      this.checkPeer(socketTypeOf(data));
      this.begin();
    } else if (name === "PING") {
      this.peerPings = true;
      this.pong(data.subarray(2, 18));
    } else if (name === "PONG" && this.pingedAt !== null) {
      const { pingedAt } = this;
      this.pingedAt = null;
      this.listener.onPong(pingedAt);
    }
  }

  private onMessage(message: Packed | string): void {
    if (this.open) {
      this.listener.onMessage(message);
      return;
    }
    // In version 2.0 the first message is the peer's identity.
    if (typeof message !== "string") release(message);
    if (this.version !== 2) throw new PeerError("it did not finish its handshake");
    this.begin();
  }

  private begin(): void {
    this.open = true;
    if (this.kind === "SUB") this.listener.write(this.hasHeartbeats ? command("SUBSCRIBE") : frame(Buffer.from([1])));
    this.listener.onOpen();
  }
}
