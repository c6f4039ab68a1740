// Hands the memory of evicted messages on to new ones, so that a full ring allocates nothing.
import { type Packed, pack } from "../bsread/packed.js";
import { freeFrame } from "../system/memory.js";

const POOLED_FROM_BYTES = 16_384;
const MAX_SPARE_BYTES = 32 * 2 ** 20;

/** Rounds up by at most a sixteenth, so that compressed frames of similar sizes can take each other's place. */
function blockSize(length: number): number {
  const grain = 2 ** (Math.floor(Math.log2(length)) - 4);
  return Math.ceil(length / grain) * grain;
}

export class Pool {
  private readonly owned = new WeakSet<ArrayBufferLike>();
  private readonly spare = new Map<number, ArrayBufferLike[]>();
  private spareBytes = 0;

  /** Packs received frames into memory from the pool. The large ones are freed. */
  pack(frames: readonly Buffer[]): Packed {
    // The second of more than two frames is a data header, of which the parser keeps one copy for all.
    const staysPut = (part: Buffer, index: number): boolean =>
      index === 0 || (index === 1 && frames.length !== 2) || part.length < POOLED_FROM_BYTES;
    return pack(frames, (length) => this.take(length)).map((part, index) => {
      if (staysPut(part, index)) return part;
      const copy = this.take(part.length);
      copy.set(part);
      freeFrame(part);
      return copy;
    });
  }

  /** Nothing may use the message afterwards. */
  recycle(packed: Packed): void {
    for (const { buffer } of packed) {
      if (!this.owned.delete(buffer)) continue;
      // The spare blocks may be of sizes that the stream no longer has.
      if (this.spareBytes > MAX_SPARE_BYTES) {
        this.spare.clear();
        this.spareBytes = 0;
      }
      const blocks = this.spare.get(buffer.byteLength) ?? [];
      blocks.push(buffer);
      this.spare.set(buffer.byteLength, blocks);
      this.spareBytes += buffer.byteLength;
    }
  }

  private take(length: number): Buffer {
    if (length < POOLED_FROM_BYTES) return Buffer.allocUnsafe(length);
    const size = blockSize(length);
    const reused = this.spare.get(size)?.pop();
    if (reused) this.spareBytes -= size;
    const block = reused ?? Buffer.allocUnsafeSlow(size).buffer;
    this.owned.add(block);
    return Buffer.from(block, 0, length);
  }
}
