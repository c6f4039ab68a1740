// The file as HDF5 sees it: the bytes on disk, with uncommitted changes laid over them.
//
// HDF5 writes metadata whenever its cache fills, so a file under its direct control is rarely consistent.
// Here nothing that was committed changes on disk before the next commit, and a commit writes all new bytes
// before it touches old ones. So a full disk leaves the last commit whole, and so does a kill, unless it
// falls into the milliseconds in which old bytes are rewritten. The pages also spare HDF5 most system calls.
import { closeSync, fdatasync, fstatSync, fsyncSync, ftruncateSync, openSync, readSync, writevSync } from "node:fs";
import { BLOCK, UNCACHED_FROM_BYTES, UncachedFile } from "./uncached.js";

const PAGE = 16 * 1024;
/** Transfers of this size bypass the pages where that is safe. */
const LARGE = 64 * 1024;
const CACHE_PAGES = 1024;
/** Writeback is started after this many bytes, so that the fsync on close has little left to do. */
const WRITEBACK_BYTES = 64 * 2 ** 20;

export class Shadow {
  size: number;
  private readonly fd: number;
  private readonly uncached: UncachedFile | null;
  private committed: number;
  /** Nothing on disk lies beyond this. */
  private diskEnd: number;
  private readonly pages = new Map<number, Uint8Array>();
  private readonly dirty = new Set<number>();
  private readonly spare: Uint8Array[] = [];
  private pageLimit = CACHE_PAGES;
  private unsynced = 0;
  private writeback: Promise<void> | null = null;
  private writebackError: Error | null = null;

  constructor(path: string, writable: boolean) {
    this.fd = openSync(path, writable ? "r+" : "r");
    this.uncached = writable ? UncachedFile.open(path) : null;
    this.size = fstatSync(this.fd).size;
    this.committed = this.size;
    this.diskEnd = this.size;
  }

  /** Fills `target`, with zeros beyond the end of the file. */
  read(target: Uint8Array, position: number): void {
    const large = target.length >= LARGE;
    if (large) this.readDisk(target, position);
    this.eachPage(position, target.length, !large, (page, at, done, length) => {
      target.set(page.subarray(at, at + length), done);
    });
  }

  write(bytes: Uint8Array, position: number): void {
    const direct = bytes.length >= LARGE && position >= this.committed;
    this.size = Math.max(this.size, position + bytes.length);
    if (direct) this.writeLarge(bytes, position);
    this.eachPage(position, bytes.length, !direct, (page, at, done, length, index) => {
      page.set(bytes.subarray(done, done + length), at);
      if (!direct) this.dirty.add(index);
    });
  }

  commit(): void {
    if (this.writebackError) throw this.writebackError;
    this.writeDirty(this.committed, this.size);
    if (this.diskEnd < this.size) ftruncateSync(this.fd, this.size);
    // In rising order, so the superblock tells of the new end before anything points beyond the old one.
    this.writeDirty(0, Math.min(this.committed, this.size));
    if (this.diskEnd > this.size) ftruncateSync(this.fd, this.size);
    this.diskEnd = this.size;
    this.dirty.clear();
    this.committed = this.size;
  }

  /** Returns once what was committed is on the disk itself. */
  async sync(): Promise<void> {
    fsyncSync(this.fd);
    // The kernel reports a failed write only once, and that may have been to the writeback.
    await this.writeback;
    if (this.writebackError) throw this.writebackError;
  }

  /** Discards what was not committed. */
  close(): void {
    this.uncached?.close();
    if (this.writeback) void this.writeback.then(() => closeSync(this.fd));
    else closeSync(this.fd);
  }

  private eachPage(
    position: number,
    total: number,
    load: boolean,
    visit: (page: Uint8Array, at: number, done: number, length: number, index: number) => void,
  ): void {
    for (let done = 0; done < total; ) {
      const index = Math.floor((position + done) / PAGE);
      const at = position + done - index * PAGE;
      const length = Math.min(PAGE - at, total - done);
      const page = this.pages.get(index) ?? (load ? this.load(index) : undefined);
      if (page) visit(page, at, done, length, index);
      done += length;
    }
  }

  private load(index: number): Uint8Array {
    if (this.pages.size >= this.pageLimit) this.evict();
    const page = this.spare.pop() ?? new Uint8Array(PAGE);
    this.readDisk(page, index * PAGE);
    this.pages.set(index, page);
    return page;
  }

  /** Keeps only the pages that have to wait for a commit. */
  private evict(): void {
    this.writeDirty(this.committed, this.size);
    for (const [index, page] of this.pages) {
      if (this.dirty.has(index) && index * PAGE < this.committed) continue;
      this.dirty.delete(index);
      this.pages.delete(index);
      if (this.spare.length < CACHE_PAGES) this.spare.push(page);
    }
    this.pageLimit = Math.max(CACHE_PAGES, this.pages.size + CACHE_PAGES / 2);
  }

  private writeDirty(from: number, to: number): void {
    let run: Uint8Array[] = [];
    let runStart = 0;
    let runEnd = 0;
    for (const index of Float64Array.from(this.dirty).sort()) {
      const start = Math.max(from, index * PAGE);
      const end = Math.min(to, (index + 1) * PAGE);
      if (start >= end) continue;
      if (start !== runEnd) {
        this.writeDisk(run, runStart);
        run = [];
        runStart = start;
      }
      run.push((this.pages.get(index) as Uint8Array).subarray(start - index * PAGE, end - index * PAGE));
      runEnd = end;
    }
    this.writeDisk(run, runStart);
  }

  private readDisk(target: Uint8Array, position: number): void {
    let done = 0;
    for (let count = -1; done < target.length && position + done < this.diskEnd && count !== 0; done += count) {
      count = readSync(this.fd, target, done, target.length - done, position + done);
    }
    target.fill(0, done);
  }

  private writeLarge(bytes: Uint8Array, position: number): void {
    let done = 0;
    if (this.uncached && bytes.length >= UNCACHED_FROM_BYTES) {
      done = (BLOCK - (position % BLOCK)) % BLOCK;
      this.writeDisk([bytes.subarray(0, done)], position);
      for (let count = -1; count !== 0; done += count)
        count = this.uncached.write(bytes.subarray(done), position + done);
      // The disk has a cache of its own.
      this.unsynced += done;
    }
    this.writeDisk([bytes.subarray(done)], position + done);
  }

  private writeDisk(pieces: Uint8Array[], position: number): void {
    // A write that is cut short reports no error. The next one names the cause.
    for (let at = position; pieces.length > 0; ) {
      let count = writevSync(this.fd, pieces, at);
      at += count;
      this.diskEnd = Math.max(this.diskEnd, at);
      this.unsynced += count;
      while (pieces.length > 0 && count >= pieces[0].length) count -= (pieces.shift() as Uint8Array).length;
      if (count > 0) pieces[0] = pieces[0].subarray(count);
    }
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
}
