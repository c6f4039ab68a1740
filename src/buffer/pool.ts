// Hands the memory of evicted messages on to new ones, so that a full ring allocates nothing.
//
// Small messages share a slab, which is reused once all of them are evicted. A block for each would make the
// garbage collector's pauses grow with the length of the ring.
import { type Packed, pack } from "../bsread/packed.js";
import { freeFrame } from "../system/memory.js";

const POOLED_FROM_BYTES = 16_384;
const SLAB_BYTES = 2 * 2 ** 20;
const SHARED_UP_TO_BYTES = SLAB_BYTES / 16;
const MAX_SPARE_BYTES = 32 * 2 ** 20;

/** Rounds up by at most a sixteenth, so that compressed frames of similar sizes can take each other's place. */
function blockSize(length: number): number {
  const grain = 2 ** (Math.floor(Math.log2(length)) - 4);
  return Math.ceil(length / grain) * grain;
}

export class Pool {
  /** How many pieces lie in each block. The slab that is being filled counts one more. */
  private readonly users = new WeakMap<ArrayBufferLike, number>();
  private readonly spare = new Map<number, ArrayBufferLike[]>();
  private spareBytes = 0;
  private slab = this.block(SLAB_BYTES);
  private filled = 0;

  /** Packs received frames into memory from the pool. The large ones are freed. */
  pack(frames: readonly Buffer[]): Packed {
    // The second of more than two frames is a data header, of which the parser keeps one copy for all.
    const staysPut = (piece: Buffer, index: number): boolean =>
      index === 0 || (index === 1 && frames.length !== 2) || piece.length < POOLED_FROM_BYTES;
    const allocate = (length: number): Buffer => (length <= SHARED_UP_TO_BYTES ? this.share(length) : this.own(length));
    return pack(frames, allocate).map((piece, index) => {
      if (staysPut(piece, index)) return piece;
      const copy = this.own(piece.length);
      copy.set(piece);
      freeFrame(piece);
      return copy;
    });
  }

  /** Nothing may use the message afterwards. */
  recycle(packed: Packed): void {
    for (const { buffer, byteOffset, length } of packed) {
      // A message that was refused gives its room back at once. Else a few sound ones could hold many slabs.
      if (buffer === this.slab && byteOffset + length === this.filled) this.filled = byteOffset;
      this.release(buffer);
    }
  }

  private own(length: number): Buffer {
    return Buffer.from(this.block(blockSize(length)), 0, length);
  }

  private share(length: number): Buffer {
    if (this.filled + length > SLAB_BYTES) {
      this.release(this.slab);
      this.slab = this.block(SLAB_BYTES);
      this.filled = 0;
    }
    this.users.set(this.slab, (this.users.get(this.slab) as number) + 1);
    this.filled += length;
    return Buffer.from(this.slab, this.filled - length, length);
  }

  private block(size: number): ArrayBufferLike {
    const reused = this.spare.get(size)?.pop();
    if (reused) this.spareBytes -= size;
    const block = reused ?? Buffer.allocUnsafeSlow(size).buffer;
    this.users.set(block, 1);
    return block;
  }

  private release(block: ArrayBufferLike): void {
    const users = this.users.get(block);
    if (!users) return;
    this.users.set(block, users - 1);
    if (users > 1) return;
    // The spare blocks may be of sizes that the stream no longer has.
    if (this.spareBytes > MAX_SPARE_BYTES) {
      this.spare.clear();
      this.spareBytes = 0;
    }
    const blocks = this.spare.get(block.byteLength) ?? [];
    blocks.push(block);
    this.spare.set(block.byteLength, blocks);
    this.spareBytes += block.byteLength;
  }
}
