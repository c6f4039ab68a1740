// The old bytes that a commit overwrites, so that a commit which is cut short can be undone.
//
// The journal stands at the very end of the file, where HDF5 does not look, for as long as the commit lasts.
// All its numbers are little-endian.
//
//   entry     position (8 bytes), length (4), and the old bytes. Entries follow each other, oldest first.
//   trailer   the journal's own position (8), the file's length at the last commit (8), a CRC-32 of the entries
//             and those two numbers (4), the version (4), and the signature "SFUNDO\r\n" (8).
import { crc32 } from "node:zlib";
import type { DiskFile } from "./disk-file.js";

const VERSION = 1;
const SIGNATURE = "SFUNDO\r\n";
const ENTRY_HEAD_BYTES = 12;
const TRAILER = { start: 0, fileSize: 8, checksum: 16, version: 20, signature: 24, bytes: 32 };
/** Entries are gathered in blocks of this size. None is longer than a page. */
const BLOCK_BYTES = 64 * 1024;

export interface Entry {
  position: number;
  bytes: Uint8Array;
}

const numberAt = (bytes: Buffer, at: number): number => Number(bytes.readBigUInt64LE(at));

const checksumOf = (blocks: readonly Buffer[], trailer: Buffer): number =>
  [...blocks, trailer.subarray(0, TRAILER.checksum)].reduce((sum, bytes) => crc32(bytes, sum), 0);

export class Journal {
  private block = Buffer.alloc(0);
  private used = 0;

  constructor(
    /** The file's length at the last commit. */
    readonly fileSize: number,
    private readonly fullBlocks: Buffer[] = [],
  ) {}

  /** The journal that a file ends with. Null if it has none, or one that was not written whole and so is not needed. */
  static find(disk: DiskFile): Journal | null {
    const end = disk.end - TRAILER.bytes;
    if (end < 0) return null;
    const trailer = Buffer.alloc(TRAILER.bytes);
    disk.read(trailer, end);
    const start = numberAt(trailer, TRAILER.start);
    if (trailer.toString("latin1", TRAILER.signature) !== SIGNATURE || start >= end) return null;
    const version = trailer.readUInt32LE(TRAILER.version);
    if (version !== VERSION) throw new Error(`it ends in a journal of version ${version}, which needs a newer release`);
    const entries = Buffer.alloc(end - start);
    disk.read(entries, start);
    if (checksumOf([entries], trailer) !== trailer.readUInt32LE(TRAILER.checksum)) return null;
    return new Journal(numberAt(trailer, TRAILER.fileSize), [entries]);
  }

  /** Keeps the part of `old` that `fresh` is about to change. HDF5 rewrites a whole structure to change a few bytes. */
  keep(position: number, old: Uint8Array, fresh: Uint8Array): void {
    let [from, to] = [0, Math.min(old.length, this.fileSize - position)];
    while (from < to && old[from] === fresh[from]) from++;
    while (from < to && old[to - 1] === fresh[to - 1]) to--;
    if (from >= to) return;
    if (this.used + ENTRY_HEAD_BYTES + to - from > this.block.length) this.startBlock();
    this.used = this.block.writeBigUInt64LE(BigInt(position + from), this.used);
    this.used = this.block.writeUInt32LE(to - from, this.used);
    this.block.set(old.subarray(from, to), this.used);
    this.used += to - from;
  }

  /** In the order in which they are to be put back, which is the newest first. */
  entries(): Entry[] {
    const entries: Entry[] = [];
    for (const block of this.blocks) {
      for (let at = 0; at < block.length; ) {
        const end = at + ENTRY_HEAD_BYTES + block.readUInt32LE(at + 8);
        entries.push({ position: numberAt(block, at), bytes: block.subarray(at + ENTRY_HEAD_BYTES, end) });
        at = end;
      }
    }
    return entries.reverse();
  }

  /** Writes it at `start`, beyond which the file must have nothing. An empty journal is not written. */
  writeTo(disk: DiskFile, start: number): void {
    const { blocks } = this;
    if (blocks.length === 0) return;
    const trailer = Buffer.alloc(TRAILER.bytes);
    trailer.writeBigUInt64LE(BigInt(start), TRAILER.start);
    trailer.writeBigUInt64LE(BigInt(this.fileSize), TRAILER.fileSize);
    trailer.writeUInt32LE(checksumOf(blocks, trailer), TRAILER.checksum);
    trailer.writeUInt32LE(VERSION, TRAILER.version);
    trailer.write(SIGNATURE, TRAILER.signature, "latin1");
    disk.write([...blocks, trailer], start);
  }

  private get blocks(): Buffer[] {
    return [...this.fullBlocks, this.block.subarray(0, this.used)].filter(({ length }) => length > 0);
  }

  private startBlock(): void {
    this.fullBlocks.push(this.block.subarray(0, this.used));
    this.block = Buffer.allocUnsafe(BLOCK_BYTES);
    this.used = 0;
  }
}
