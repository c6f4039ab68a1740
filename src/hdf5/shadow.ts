// The file as HDF5 sees it: the bytes on disk, with uncommitted changes laid over them.
//
// HDF5 writes metadata whenever its cache fills, so a file under its direct control is rarely consistent.
// Here nothing that was committed changes on disk before the next commit, which has four steps:
//
//   1. Write the new bytes, beyond the old end. Nothing points to them yet.
//   2. Append a journal of the old bytes that are about to change.
//   3. Overwrite those.
//   4. Cut the journal off. This is the moment at which the commit has happened.
//
// Whoever opens a file that still ends in a journal sees the old bytes in their places. So a kill or a write error
// at any step leaves the last commit. The pages also spare HDF5 most system calls.
//
// The one exception is `fill`, which puts rows into a chunk at once. No committed row lies there.
import { DiskFile } from "./disk-file.js";
import { Journal } from "./journal.js";
import { BLOCK as PAGE } from "./uncached.js";

/** Transfers of this size bypass the pages where that is safe. */
const LARGE = 64 * 1024;
const UNCACHED_FROM_BYTES = 512 * 1024;
const CACHE_PAGES = 4096;
const NO_BYTES = new Uint8Array(0);
const ZEROS = new Uint8Array(2 ** 20);

export class Shadow {
  size: number;
  readonly disk: DiskFile;
  /** While it is set, it sees each of HDF5's transfers first, and returns true for those that are not to happen. */
  intercept: ((direction: "read" | "write", bytes: Uint8Array, position: number) => boolean) | null = null;
  private journal: Journal;
  /** Nothing has ever been written beyond this, so the file is all zeros there. */
  private touched: number;
  /** The chunks that have been given space which something committed may still be using. */
  private readonly reused = new Set<number>();
  /** The end of the last large write, too little for a block. It waits for the next, which usually joins on. */
  private carried = { bytes: NO_BYTES, position: 0 };
  private readonly pages = new Map<number, Uint8Array>();
  private readonly dirty = new Set<number>();
  private readonly spare: Uint8Array[] = [];
  private pageLimit = CACHE_PAGES;

  constructor(
    path: string,
    private readonly writable: boolean,
  ) {
    this.disk = new DiskFile(path, writable);
    const unfinished = Journal.find(this.disk);
    this.journal = unfinished ?? new Journal(this.disk.end);
    this.size = this.committed;
    this.touched = this.size;
    if (!unfinished) return;
    this.restoreOldBytes();
    if (writable) this.writeRestored();
  }

  /** If a commit to the file was cut short, puts the one before it back. */
  static async undoUnfinished(path: string): Promise<void> {
    const disk = new DiskFile(path, false);
    const unfinished = Journal.find(disk) !== null;
    disk.close();
    if (!unfinished) return;
    const shadow = new Shadow(path, true);
    await shadow.disk.sync();
    shadow.close();
  }

  /** Fills `target`, with zeros beyond the end of the file. */
  read(target: Uint8Array, position: number): void {
    const large = target.length >= (this.writable ? LARGE : PAGE);
    if (large) this.writeCarried();
    if (large) this.disk.read(target, position);
    if (large && !this.writable && this.dirty.size === 0) return;
    this.eachPage(position, target.length, !large, (page, at, done, length) => {
      target.set(page.subarray(at, at + length), done);
    });
  }

  write(bytes: Uint8Array, position: number): void {
    const fresh = position >= this.touched;
    this.extendTo(position + bytes.length);
    if (bytes.length >= LARGE && fresh) {
      this.writeThrough(bytes, position);
      return;
    }
    this.eachPage(position, bytes.length, true, (page, at, done, length, index) => {
      const piece = bytes.subarray(done, done + length);
      if (position + done < this.committed) this.journal.keep(position + done, page.subarray(at, at + length), piece);
      page.set(piece, at);
      this.dirty.add(index);
    });
  }

  /** Makes a chunk that HDF5 has placed read as zeros. In space that was never used, that takes no write. */
  reserve(chunk: number, length: number): void {
    if (chunk < this.touched) {
      this.reused.add(chunk);
      for (let at = 0; at < length; at += ZEROS.length) this.write(ZEROS.subarray(0, length - at), chunk + at);
    }
    this.extendTo(chunk + length);
  }

  /** Puts bytes into a chunk that was reserved. */
  fill(chunk: number, offset: number, bytes: Uint8Array): void {
    if (this.reused.has(chunk)) this.write(bytes, chunk + offset);
    else this.writeThrough(bytes, chunk + offset);
  }

  commit(): void {
    this.writeNewBytes();
    this.overwriteOldBytes();
    this.settle();
  }

  /**
   * Commits and syncs. If a sync fails, the commit is undone. The first sync comes before any old byte changes, so
   * that a disk which has lost rows is found out while the file still says that it is unfinished.
   * Resolves to the seconds that the syncs took.
   */
  async commitDurably(): Promise<number> {
    this.writeNewBytes();
    let seconds = await this.disk.sync();
    this.overwriteOldBytes();
    try {
      seconds += await this.disk.sync();
    } catch (error) {
      this.tryToUndo();
      throw error;
    }
    this.settle();
    return seconds;
  }

  /** Discards what was not committed. */
  close(): void {
    this.disk.close();
  }

  /** The file's length at the last commit. */
  private get committed(): number {
    return this.journal.fileSize;
  }

  private writeNewBytes(): void {
    this.writeCarried();
    this.disk.drain();
    this.writeDirty(this.committed, this.size);
  }

  /** Steps 2 to 4. A file that is to shrink keeps its length so far, as the commit may yet be undone. */
  private overwriteOldBytes(): void {
    const { disk } = this;
    const end = Math.max(this.committed, this.size);
    this.journal.writeTo(disk, Math.max(disk.end, end));
    try {
      // In rising order, so that a program which reads meanwhile hears of the new end before anything points there.
      this.writeDirty(0, Math.min(this.committed, this.size));
      if (disk.end !== end) disk.truncate(end);
    } catch (error) {
      this.tryToUndo();
      throw error;
    }
  }

  /** Takes the bytes on disk as the state to which later commits fall back. */
  private settle(): void {
    if (this.disk.end !== this.size) this.disk.truncate(this.size);
    this.dirty.clear();
    this.reused.clear();
    this.journal = new Journal(this.size);
  }

  /** Makes the pages show the last commit. */
  private restoreOldBytes(): void {
    this.dirty.clear();
    this.size = this.committed;
    for (const { bytes, position } of this.journal.entries()) {
      this.eachPage(position, bytes.length, true, (page, at, done, length, index) => {
        page.set(bytes.subarray(done, done + length), at);
        this.dirty.add(index);
      });
    }
  }

  private writeRestored(): void {
    this.writeDirty(0, this.committed);
    this.settle();
  }

  /** Puts the last commit back on disk, for the readers that know nothing of the journal. */
  private tryToUndo(): void {
    try {
      if (!Journal.find(this.disk)) this.journal.writeTo(this.disk, this.disk.end);
      this.restoreOldBytes();
      this.writeRestored();
    } catch {
      // The disk still fails. The caller reports the first error, and the journal stays for the next to open the file.
    }
  }

  private extendTo(end: number): void {
    this.size = Math.max(this.size, end);
    this.touched = Math.max(this.touched, end);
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
    if (this.carried.bytes.length > 0 && this.carried.position === index * PAGE) this.writeCarried();
    const loaded = this.pages.get(index);
    if (loaded) return loaded;
    if (this.pages.size >= this.pageLimit) this.evict();
    const page = this.spare.pop() ?? new Uint8Array(PAGE);
    this.disk.read(page, index * PAGE);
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
        this.disk.write(run, runStart);
        run = [];
        runStart = start;
      }
      run.push((this.pages.get(index) as Uint8Array).subarray(start - index * PAGE, end - index * PAGE));
      runEnd = end;
    }
    this.disk.write(run, runStart);
  }

  /** Writes to the disk now, and keeps the pages that are in memory in step. */
  private writeThrough(bytes: Uint8Array, position: number): void {
    this.eachPage(position, bytes.length, false, (page, at, done, length) => {
      page.set(bytes.subarray(done, done + length), at);
    });
    const { uncached } = this.disk;
    if (!uncached || bytes.length < UNCACHED_FROM_BYTES) {
      this.disk.write([bytes], position);
      return;
    }
    this.disk.look();
    if (this.carried.position + this.carried.bytes.length !== position) this.writeCarried();
    const lead = this.carried.bytes;
    const start = lead.length > 0 ? 0 : (PAGE - (position % PAGE)) % PAGE;
    const end = bytes.length - ((position + bytes.length) % PAGE);
    if (start > 0) this.writeEdge(bytes.subarray(0, start), position);
    uncached.write(lead, bytes.subarray(start, end), position + start - lead.length);
    this.carried = { bytes: new Uint8Array(bytes.subarray(end)), position: position + end };
  }

  private writeCarried(): void {
    const { bytes, position } = this.carried;
    this.carried = { bytes: NO_BYTES, position: 0 };
    if (bytes.length > 0) this.writeEdge(bytes, position);
  }

  /** The piece of a block at the edge of a large write goes by way of its page, so as not to wait for the disk. */
  private writeEdge(bytes: Uint8Array, position: number): void {
    if (position >= this.committed) this.write(bytes, position);
    else this.disk.write([bytes], position);
  }
}
