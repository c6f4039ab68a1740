// Turns the bytes that follow a ZMTP greeting into messages and commands, however the network has split them.
// It names the memory for each read: a small staging area, or the very place where a large frame will stay.
import { type Packed, viewOf } from "../../bsread/packed.js";
import type { Packer } from "../../bsread/packer.js";
import { COMMAND, LONG, MORE, PeerError } from "./wire.js";

const STAGING_BYTES = 256 * 1024;
/** What is read into the staging area while a large frame is likely to come, since those bytes are copied. */
const PEEK_BYTES = 8 * 1024;
const DIRECT_FROM_BYTES = 32 * 1024;
const MAX_COMMAND_BYTES = 64 * 1024;
/** No sender has a frame this long. The bytes are out of step, and skipping that many would never end. */
const MAX_FRAME_BYTES = 2 ** 36;

export interface FrameListener {
  /** A string says why a message was skipped. */
  onMessage(message: Packed | string): void;
  onCommand(body: Buffer): void;
}

export class FrameReader {
  private readonly staging = Buffer.allocUnsafeSlow(STAGING_BYTES);
  private readonly view = viewOf(this.staging);
  /** The start of a frame's header, which waits at the front of the staging area for its rest. */
  private carried = 0;
  private inFrame = false;
  private flags = 0;
  private length = 0;
  private done = 0;
  private command: Buffer | null = null;
  /** Whether the next read goes straight into a frame. */
  private direct = false;
  /** The bytes since the last large frame. While they are few, the next is expected. */
  private sinceLarge = Number.POSITIVE_INFINITY;

  constructor(
    private readonly packer: Packer,
    private readonly listener: FrameListener,
  ) {}

  /** Whether a part of a message has arrived, and not its end. */
  get midMessage(): boolean {
    return this.inFrame || this.carried > 0 || !this.packer.empty;
  }

  /** Where the next bytes are to be read to. */
  target(): Buffer {
    const { piece } = this.packer;
    this.direct = this.inFrame && !this.command && piece !== null && this.length - this.done >= DIRECT_FROM_BYTES;
    if (piece && this.direct) return piece.subarray(this.done);
    return this.staging.subarray(this.carried, this.sinceLarge < PEEK_BYTES ? PEEK_BYTES : STAGING_BYTES);
  }

  /** Takes in the `count` bytes that were read to the last target. Throws a `PeerError` if they are no ZMTP. */
  received(count: number): void {
    if (this.direct) {
      this.done += count;
      if (this.done === this.length) this.endFrame();
      return;
    }
    const end = this.carried + count;
    this.carried = 0;
    for (let at = 0; at < end; ) {
      if (!this.inFrame) {
        const headerBytes = this.staging[at] & LONG ? 9 : 2;
        if (at + headerBytes > end) {
          this.carried = this.staging.copy(this.staging, 0, at, end);
          return;
        }
        this.beginFrame(at);
        at += headerBytes;
      }
      const taken = Math.min(this.length - this.done, end - at);
      if (this.command) this.staging.copy(this.command, this.done, at, at + taken);
      else this.packer.add(this.staging, this.view, at, taken, this.done);
      at += taken;
      this.done += taken;
      if (this.done === this.length) this.endFrame();
    }
  }

  private beginFrame(at: number): void {
    const flags = this.staging[at];
    const length =
      flags & LONG ? this.view.getUint32(at + 1) * 2 ** 32 + this.view.getUint32(at + 5) : this.staging[at + 1];
    if (flags > (MORE | LONG | COMMAND) || length > (flags & COMMAND ? MAX_COMMAND_BYTES : MAX_FRAME_BYTES)) {
      throw new PeerError("it sent bytes that are no ZeroMQ frame");
    }
    this.sinceLarge = length >= DIRECT_FROM_BYTES ? 0 : this.sinceLarge + length + 2;
    this.inFrame = true;
    this.flags = flags;
    this.length = length;
    this.done = 0;
    // A heartbeat may come between two frames of a message.
    if (flags & COMMAND) this.command = Buffer.alloc(length);
    else this.packer.beginFrame(length, (flags & MORE) !== 0);
  }

  private endFrame(): void {
    const { command } = this;
    this.inFrame = false;
    this.command = null;
    if (command) this.listener.onCommand(command);
    else if (!(this.flags & MORE)) this.listener.onMessage(this.packer.finish());
  }
}
