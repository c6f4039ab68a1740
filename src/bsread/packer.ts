// Builds a packed message from frames while their bytes arrive, with no object for each frame.
// The limits are checked at each frame's start, before any memory is set aside for it.
import { MAX_CHANNELS } from "./limits.js";
import { copyInto, type MessageMemory, release } from "./memory.js";
import { hasOwnPiece, MAX_FRAMES, OWN_PIECE, type Packed, viewOf } from "./packed.js";

/** Up to this length a loop is faster than a call into the runtime. */
const LOOP_BYTES = 64;

export class Packer {
  /** Where the bytes of the present frame go, if it is a piece of its own. They may be read straight into it. */
  piece: Buffer | null = null;
  private pieces: Buffer[] = [];
  private readonly table = new Uint32Array(1 + MAX_FRAMES);
  private frames = 0;
  private small = Buffer.allocUnsafeSlow(64 * 1024);
  private smallView = viewOf(this.small);
  private smallBytes = 0;
  private bytes = 0;
  /** Why the present message is being skipped. */
  private refusal: string | null = null;

  constructor(
    private readonly memory: MessageMemory,
    private readonly maxBytes: number,
  ) {}

  get empty(): boolean {
    return this.frames === 0 && this.refusal === null;
  }

  beginFrame(length: number, more: boolean): void {
    this.piece = null;
    this.bytes += length;
    if (this.bytes > this.maxBytes) this.refuse(`the message is larger than ${this.maxBytes} bytes`);
    if (this.frames === MAX_FRAMES) this.refuse(`more than ${MAX_CHANNELS} channels`);
    if (this.refusal !== null) return;
    const index = this.frames++;
    if (hasOwnPiece(index, length)) {
      // A second frame that is not the last is a data header, which the parser exchanges for the copy that it has.
      this.piece = index === 1 && more ? this.memory.allocateAlone(length) : this.memory.allocate(length);
      this.pieces.push(this.piece);
      this.table[1 + index] = length + OWN_PIECE;
    } else {
      this.table[1 + index] = length;
      if (this.smallBytes + length > this.small.length) this.grow(length);
    }
  }

  /** Takes `count` bytes of the present frame, which has had `done` before them. `view` is a view of `from`. */
  add(from: Buffer, view: DataView, at: number, count: number, done: number): void {
    if (this.refusal !== null) return;
    if (this.piece) {
      copyInto(this.piece, done, from.subarray(at, at + count));
      return;
    }
    const to = this.smallBytes;
    this.smallBytes += count;
    if (count > LOOP_BYTES) {
      from.copy(this.small, to, at, at + count);
      return;
    }
    let byte = 0;
    for (; byte + 4 <= count; byte += 4) this.smallView.setInt32(to + byte, view.getInt32(at + byte, true), true);
    for (; byte < count; byte++) this.small[to + byte] = from[at + byte];
  }

  /** The message, or why it was skipped. */
  finish(): Packed | string {
    const { refusal, pieces, frames, smallBytes } = this;
    this.reset();
    if (refusal !== null) return refusal;
    const tableBytes = 4 + 4 * frames;
    const head = this.memory.allocate(tableBytes + smallBytes);
    this.table[0] = frames;
    copyInto(head, 0, new Uint8Array(this.table.buffer, 0, tableBytes));
    copyInto(head, tableBytes, this.small.subarray(0, smallBytes));
    return [head, ...pieces];
  }

  /** Gives up a message whose rest will never come. */
  abandon(): void {
    release(this.pieces);
    this.reset();
  }

  private refuse(cause: string): void {
    if (this.refusal !== null) return;
    this.abandon();
    this.refusal = cause;
  }

  private reset(): void {
    this.piece = null;
    this.pieces = [];
    this.frames = 0;
    this.smallBytes = 0;
    this.bytes = 0;
    this.refusal = null;
  }

  private grow(length: number): void {
    const larger = Buffer.allocUnsafeSlow(2 * (this.smallBytes + length));
    this.small.copy(larger, 0, 0, this.smallBytes);
    this.small = larger;
    this.smallView = viewOf(larger);
  }
}
