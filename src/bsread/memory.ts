// The one owner of message memory. A message is read into blocks from here, and stays in them until its last user
// lets go. The blocks then take the next message, because reusing memory is many times faster than touching new.
//
// `allocate` counts as the first hold. Whoever keeps a message beyond the call that handed it over calls `hold`, and
// later `release`. A block that is never released is not reused, and the garbage collector frees it in the end.

const SLAB_BYTES = 2 * 2 ** 20;
/** Pieces up to this size share a slab. A block for each would make the collector's pauses grow with the ring. */
const SHARED_UP_TO_BYTES = SLAB_BYTES / 16;
const MAX_SPARE_BYTES = 96 * 2 ** 20;

interface Block {
  buffer: ArrayBufferLike;
  holds: number;
  /** The unused blocks of its memory, by size. */
  spares: Spares;
}

interface Spares {
  bySize: Map<number, Block[]>;
  bytes: number;
}

const blocks = new WeakMap<ArrayBufferLike, Block>();

/** Pieces that did not come from `allocate` are passed over, here and in `release`. */
export function hold(pieces: readonly Uint8Array[]): void {
  for (const { buffer } of pieces) {
    const block = blocks.get(buffer);
    if (block) block.holds++;
  }
}

export function release(pieces: readonly Uint8Array[]): void {
  for (const { buffer } of pieces) {
    const block = blocks.get(buffer);
    if (block && --block.holds === 0) setAside(block);
  }
}

function setAside(block: Block): void {
  const { spares, buffer } = block;
  // The spare blocks may be of sizes that the stream no longer has.
  if (spares.bytes > MAX_SPARE_BYTES) {
    spares.bySize.clear();
    spares.bytes = 0;
  }
  const sameSize = spares.bySize.get(buffer.byteLength) ?? [];
  sameSize.push(block);
  spares.bySize.set(buffer.byteLength, sameSize);
  spares.bytes += buffer.byteLength;
}

/** Rounds up by at most a sixteenth, so that compressed frames of similar sizes can take each other's place. */
function blockSize(length: number): number {
  const grain = 2 ** Math.max(10, Math.floor(Math.log2(length)) - 4);
  return Math.ceil(length / grain) * grain;
}

export class MessageMemory {
  private readonly spares: Spares = { bySize: new Map(), bytes: 0 };
  /** The slab that is being filled. It has one hold more than it has pieces. */
  private slab: Block | null = null;
  private filled = 0;

  /** With `forThreads`, a worker thread can read the messages where they lie. */
  constructor(private readonly forThreads = false) {}

  allocate(length: number): Buffer {
    if (length > SHARED_UP_TO_BYTES) return this.allocateAlone(length);
    // A slab whose pieces have all been released starts again, and so stays in the processor's cache.
    if (this.slab?.holds === 1) this.filled = 0;
    if (!this.slab || this.filled + length > SLAB_BYTES) {
      if (this.slab && --this.slab.holds === 0) setAside(this.slab);
      this.slab = this.block(SLAB_BYTES);
      this.filled = 0;
    }
    this.slab.holds++;
    this.filled += length;
    return Buffer.from(this.slab.buffer, this.filled - length, length);
  }

  /** For a piece that is released long before its neighbours, and would leave a hole in their slab. */
  allocateAlone(length: number): Buffer {
    return Buffer.from(this.block(blockSize(length)).buffer, 0, length);
  }

  /** Releases a message that was refused on arrival. Its room in the slab goes to the next. */
  refuse(pieces: readonly Buffer[]): void {
    for (const { buffer, byteOffset, length } of pieces) {
      if (buffer === this.slab?.buffer && byteOffset + length === this.filled) this.filled = byteOffset;
    }
    release(pieces);
  }

  private block(size: number): Block {
    const reused = this.spares.bySize.get(size)?.pop();
    if (reused) {
      this.spares.bytes -= size;
      reused.holds = 1;
      return reused;
    }
    const buffer = this.forThreads ? new SharedArrayBuffer(size) : Buffer.allocUnsafeSlow(size).buffer;
    const block = { buffer, holds: 1, spares: this.spares };
    blocks.set(buffer, block);
    return block;
  }
}

/** `fill` is a plain memcpy, where `set` and `copy` move memory that threads share a byte at a time. */
export function copyInto(target: Buffer, at: number, bytes: Uint8Array): void {
  if (bytes.length > 0) target.fill(bytes, at, at + bytes.length);
}
