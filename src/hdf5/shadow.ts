// The file as HDF5 sees it: the bytes on disk, with uncommitted changes laid over them.
//
// HDF5 writes metadata whenever its cache fills, so a file under its direct control is rarely consistent.
// Here nothing that was committed changes on disk before the next commit, and a commit writes all new bytes
// before it touches old ones. So a full disk leaves the last commit whole, and so does a kill, unless it
// falls into the milliseconds in which old bytes are rewritten. The pages also spare HDF5 most system calls.
//
// The one exception is `fill`, which puts rows into a chunk at once. No committed row lies there.
import { DiskFile } from "./disk-file.js";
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
  private committed: number;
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

  constructor(path: string, writable: boolean) {
    this.disk = new DiskFile(path, writable);
    this.size = this.disk.end;
    this.committed = this.size;
    this.touched = this.size;
  }

  /** Fills `target`, with zeros beyond the end of the file. */
  read(target: Uint8Array, position: number): void {
    const large = target.length >= LARGE;
    if (large) this.writeCarried();
    if (large) this.disk.read(target, position);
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
      page.set(bytes.subarray(done, done + length), at);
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
    const { disk } = this;
    this.writeCarried();
    disk.drain();
    this.writeDirty(this.committed, this.size);
    if (disk.end < this.size) disk.truncate(this.size);
    // In rising order, so the superblock tells of the new end before anything points beyond the old one.
    this.writeDirty(0, Math.min(this.committed, this.size));
    if (disk.end > this.size) disk.truncate(this.size);
    this.dirty.clear();
    this.reused.clear();
    this.committed = this.size;
  }

  /** Discards what was not committed. */
  close(): void {
    this.disk.close();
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
