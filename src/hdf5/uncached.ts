// Writes large frames past the page cache, for as long as the disk takes them quickly.
// Filling the cache is the writer's largest cost on a fast disk. On a slow one, the cache is what absorbs a stall.
import { closeSync, constants, openSync, writevSync } from "node:fs";

/** Offsets, lengths and memory must be multiples of the disk's block size, which is at most this. */
export const BLOCK = 4096;
export const UNCACHED_FROM_BYTES = 2 ** 20;
const PIECE_BYTES = 4 * 2 ** 20;
const SLOWEST_BYTES_PER_MS = 400_000;
/** How far the writes may fall behind that rate, and for how long the cache then takes over. */
const MAX_LAG_MS = 250;
const REST_MS = 10_000;

let staging: Buffer | null = null;

export class UncachedFile {
  private lagMs = 0;
  private restsUntil = 0;

  private constructor(private readonly fd: number) {}

  /** Null where the system or the file system has no such writes. */
  static open(path: string): UncachedFile | null {
    try {
      return constants.O_DIRECT ? new UncachedFile(openSync(path, constants.O_WRONLY | constants.O_DIRECT)) : null;
    } catch {
      return null;
    }
  }

  /** Writes whole blocks from the start of `bytes`. Returns how many bytes that were, which may be none. */
  write(bytes: Uint8Array, position: number): number {
    const start = performance.now();
    if (start < this.restsUntil || bytes.length < BLOCK) return 0;
    // The one kind of memory that JavaScript can have aligned.
    staging ??= Buffer.from(new WebAssembly.Memory({ initial: PIECE_BYTES / 65_536 }).buffer);
    const length = Math.min(PIECE_BYTES, bytes.length - (bytes.length % BLOCK));
    let written = 0;
    try {
      written = writevSync(this.fd, [staging.subarray(0, length).fill(bytes.subarray(0, length))], position);
    } catch {
      // If the fault is not peculiar to such writes, the cached one that follows reports it.
    }
    const end = performance.now();
    this.lagMs = Math.max(0, this.lagMs + end - start - written / SLOWEST_BYTES_PER_MS);
    if (written < length || this.lagMs > MAX_LAG_MS) {
      this.restsUntil = end + REST_MS;
      this.lagMs = 0;
    }
    return written;
  }

  close(): void {
    closeSync(this.fd);
  }
}
