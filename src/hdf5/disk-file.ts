// The file on the disk: reads and writes at a position, keeps the kernel's writeback going, and notices when the
// file is changed by anyone else.
import {
  closeSync,
  constants,
  fdatasync,
  fstatSync,
  fsyncSync,
  ftruncateSync,
  openSync,
  readSync,
  type StatsFs,
  statfsSync,
  writevSync,
} from "node:fs";
import { BLOCK, UncachedWriter } from "./uncached.js";

/** Writeback is started after this many bytes, so that the fsync on close has little left to do. */
const WRITEBACK_BYTES = 64 * 2 ** 20;
/** The file is looked at before a write if this long has passed since the last look. */
const LOOK_MS = 2;
/** How much later than our own write the file system may date it. */
const DATING_MS = 10;
const [EXT4, XFS, BTRFS, TMPFS, OVERLAY, ZFS] = [0xef53, 0x58465342, 0x9123683e, 0x01021994, 0x794c7630, 0x2fc12fc1];
/** These date a write by this host's clock, at once. Network file systems need not. */
const LOCAL_FILE_SYSTEMS = [EXT4, XFS, BTRFS, TMPFS, OVERLAY, ZFS];

/**
 * Whether direct and cached writes to one file may be mixed. It takes a file system that keeps the two in step,
 * and pages and blocks so small that no direct write shares one with a cached write. ARM's pages can be larger.
 */
const allowsDirectWrites = ({ type, bsize }: StatsFs): boolean =>
  (type === EXT4 || type === XFS) && bsize <= BLOCK && process.arch === "x64";

function openDirect(path: string): number | null {
  try {
    return constants.O_DIRECT ? openSync(path, constants.O_WRONLY | constants.O_DIRECT) : null;
  } catch {
    return null;
  }
}

export class DiskFile {
  readonly fd: number;
  /** Null where such writes are not to be had, or not safe. */
  readonly uncached: UncachedWriter | null;
  /** The length that we have given the file. */
  end: number;
  changedByOthers = false;
  private readonly direct: number | null;
  private readonly local: boolean;
  private writtenAt: number;
  private lookedAt = 0;
  private unsynced = 0;
  private writeback: Promise<void> | null = null;
  private writebackError: Error | null = null;

  constructor(path: string, writable: boolean) {
    this.fd = openSync(path, writable ? "r+" : "r");
    const fileSystem = writable ? statfsSync(path) : null;
    this.direct = fileSystem && allowsDirectWrites(fileSystem) ? openDirect(path) : null;
    this.uncached = this.direct === null ? null : new UncachedWriter(this.direct, this);
    this.local = fileSystem !== null && LOCAL_FILE_SYSTEMS.includes(fileSystem.type);
    ({ size: this.end, mtimeMs: this.writtenAt } = fstatSync(this.fd));
  }

  /** Fills `target`, with zeros beyond the end of the file. */
  read(target: Uint8Array, position: number): void {
    if (this.uncached?.isWriting(position, target.length)) this.uncached.drain();
    let done = 0;
    for (let count = -1; done < target.length && position + done < this.end && count !== 0; done += count) {
      count = readSync(this.fd, target, done, target.length - done, position + done);
    }
    target.fill(0, done);
  }

  write(pieces: Uint8Array[], position: number): void {
    if (pieces.length === 0) return;
    this.look();
    const began = Date.now();
    let at = position;
    // A write that is cut short reports no error. The next one names the cause.
    for (let rest = pieces; rest.length > 0; ) {
      let count = writevSync(this.fd, rest, at);
      at += count;
      let whole = 0;
      while (whole < rest.length && count >= rest[whole].length) count -= rest[whole++].length;
      rest = rest.slice(whole);
      if (count > 0) rest[0] = rest[0].subarray(count);
    }
    // The clock may have been set back meanwhile.
    this.wrote(position, at - position, Math.max(began, Date.now()));
  }

  wrote(position: number, length: number, time: number): void {
    this.end = Math.max(this.end, position + length);
    this.writtenAt = Math.max(this.writtenAt, time);
    // Also after writes past the page cache, since the disk has a cache of its own.
    this.unsynced += length;
    if (this.unsynced < WRITEBACK_BYTES || this.writeback) return;
    this.unsynced = 0;
    this.writeback = new Promise((resolve) => {
      fdatasync(this.fd, (error) => {
        this.writebackError ??= error;
        this.writeback = null;
        resolve();
      });
    });
  }

  truncate(length: number): void {
    this.look();
    const began = Date.now();
    ftruncateSync(this.fd, length);
    this.end = length;
    this.writtenAt = Math.max(began, Date.now());
  }

  /**
   * Compares the file with what we left. Our next write would cover the traces, so each burst of them begins with
   * this. While writes of ours are under way, only a file that has shrunk can be told from their work.
   */
  look(now = false): void {
    if (!now && performance.now() - this.lookedAt < LOOK_MS) return;
    this.lookedAt = performance.now();
    const { size, mtimeMs } = fstatSync(this.fd);
    const touched = size > this.end || (this.local && mtimeMs > this.writtenAt + DATING_MS);
    this.changedByOthers ||= size < this.end || (touched && !this.uncached?.isWriting());
  }

  /** Returns once all writes have reached the file. Throws if any has failed, in the background too. */
  drain(): void {
    this.uncached?.drain();
    if (this.writebackError) throw this.writebackError;
  }

  /** Resolves once what was written is on the disk itself, to the seconds that this took. */
  async sync(): Promise<number> {
    const start = performance.now();
    fsyncSync(this.fd);
    // The kernel reports a failed write only once, and that may have been to the writeback.
    await this.writeback;
    this.drain();
    return (performance.now() - start) / 1000;
  }

  close(): void {
    this.uncached?.drain();
    if (this.direct !== null) closeSync(this.direct);
    if (this.writeback) void this.writeback.then(() => closeSync(this.fd));
    else closeSync(this.fd);
  }
}
