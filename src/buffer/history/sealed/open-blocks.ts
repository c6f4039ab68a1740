// Which blocks stay in memory: those that a reader is in the midst of.
import { type Block, dropSpareMemory } from "./block.js";
import type { BlockPlace } from "./layout.js";

const MOST = 32;
const MOST_BYTES = 192 * 2 ** 20;
const IDLE_MS = 2000;

export class OpenBlocks {
  /** In the order of their last use. */
  private readonly blocks = new Map<BlockPlace, { block: Block; usedAt: number }>();
  private askedAt = 0;

  /** It comes held. */
  take(place: BlockPlace): Block | undefined {
    this.askedAt = performance.now();
    const block = this.blocks.get(place)?.block;
    block?.hold();
    return block;
  }

  keep(place: BlockPlace, block: Block, now: number): void {
    block.hold();
    this.drop(place);
    this.blocks.set(place, { block, usedAt: now });
    this.passTime(now);
  }

  drop(place: BlockPlace): void {
    this.blocks.get(place)?.block.release();
    this.blocks.delete(place);
  }

  passTime(now: number): void {
    let bytes = 0;
    for (const { block } of this.blocks.values()) bytes += block.bytes;
    for (const [place, { block, usedAt }] of this.blocks) {
      const fits = this.blocks.size === 1 || (this.blocks.size <= MOST && bytes <= MOST_BYTES);
      if (fits && now - usedAt < IDLE_MS) return;
      bytes -= block.bytes;
      this.drop(place);
    }
    if (now - this.askedAt > IDLE_MS) dropSpareMemory();
  }
}
