// Loads h5wasm, and routes its file access through shadows.
import type { Stats } from "node:fs";
import { fileURLToPath } from "node:url";
import { ready } from "h5wasm/node";
import { messageOf } from "../system/errors.js";
import type { Shadow } from "./shadow.js";

export const h5: Awaited<typeof ready> = await ready;
h5.activate_throwing_error_handler();
h5.insert_plugin_search_path(fileURLToPath(new URL("./plugins", import.meta.url)), 0);

interface Stream {
  position: number;
}
type Transfer = (stream: Stream, heap: Int8Array, at: number, length: number, position?: number) => number;

/** The part of Emscripten's file system that HDF5's file driver reaches. */
interface FileSystem {
  open(path: string, flags: number, mode: number): Stream;
  getStream(fd: number): Stream;
  read: Transfer;
  write: Transfer;
  fstat(fd: number): Stats;
  ftruncate(fd: number, length: number): void;
}

/**
 * What HDF5 really opens. It is told this name too for a file that it writes, which may so be renamed meanwhile. For a
 * file that it reads it is told the real name, as it looks beside that for the files that links lead to.
 */
const STAND_IN = "/dev/null";
const system = h5.FS as unknown as FileSystem;
const original = { ...system };
const attached = new WeakMap<Stream, { shadow: Shadow; inode: number }>();
let opening: { shadow: Shadow; name: string } | null = null;
/** The files that HDF5 has read, those behind links included. */
export const pathsRead = new Set<string>();
let inodes = 0;
let lastOpened: string | null = null;

system.open = (path, flags, mode) => {
  const own = opening?.name === path ? opening : null;
  const stream = original.open(own ? STAND_IN : path, flags, mode);
  pathsRead.add(path);
  lastOpened = path;
  // HDF5 tells open files apart by their inodes.
  if (own) attached.set(stream, { shadow: own.shadow, inode: ++inodes });
  return stream;
};

for (const direction of ["read", "write"] as const) {
  system[direction] = (stream, heap, at, length, position) => {
    const shadow = attached.get(stream)?.shadow;
    if (!shadow) return original[direction](stream, heap, at, length, position);
    const [bytes, place] = [new Uint8Array(heap.buffer, at, length), position ?? stream.position];
    if (!shadow.intercept?.(direction, bytes, place)) shadow[direction](bytes, place);
    if (position === undefined) stream.position += length;
    return length;
  };
}

system.fstat = (fd) => {
  const file = attached.get(system.getStream(fd));
  return Object.assign(original.fstat(fd), file && { size: file.shadow.size, ino: file.inode });
};

system.ftruncate = (fd, length) => {
  const shadow = attached.get(system.getStream(fd))?.shadow;
  if (shadow) shadow.size = length;
  else original.ftruncate(fd, length);
};

/**
 * Opens a file in HDF5. `format` is the oldest file format that new objects may take: "earliest" groups have
 * the symbol tables that links.ts edits, and "1.10" datasets have a chunk index a fifth of the size.
 */
export function openShadow(
  shadow: Shadow,
  mode: "create" | "write" | "read",
  format: "earliest" | "1.10",
  name = STAND_IN,
): bigint {
  const access = { create: h5.H5F_ACC_TRUNC, write: h5.H5F_ACC_RDWR, read: h5.H5F_ACC_RDONLY }[mode];
  const low = format === "earliest" ? h5.H5F_LIBVER_EARLIEST : h5.H5F_LIBVER_V110;
  opening = { shadow, name };
  try {
    const id = h5.open(name, access, false, low, mode === "read" ? h5.H5F_LIBVER_LATEST : h5.H5F_LIBVER_V110);
    if (id < 0n) throw new Error("HDF5 cannot open the file");
    return id;
  } finally {
    opening = null;
  }
}

/** The address of an object's header, and the file that has it if an external link leads there. */
export function headerOf(file: bigint, path: string): { address: number; linkedFile: string | null } {
  lastOpened = null;
  const address = Number(Buffer.from(h5.create_object_reference(file, path)).readBigUInt64LE());
  return { address, linkedFile: lastOpened };
}

export function check(status: number, action: string): void {
  if (status < 0) throw new Error(`HDF5 failed to ${action}`);
}

/** HDF5's errors are whole stack traces. The innermost entry names the cause. */
export function causeOf(error: unknown): string {
  const text = messageOf(error);
  const innermost = [...text.matchAll(/#\d+: .*? in \w+\(\): (.*)/g)].at(-1);
  return innermost ? `HDF5: ${innermost[1]}` : text;
}

export function allocate(bytes: number): number {
  const address = h5._malloc(Math.max(bytes, 1)) >>> 0;
  if (address === 0) throw new Error(`HDF5 has no memory for ${bytes} bytes`);
  return address;
}

/** A view of HDF5's memory. It is valid until HDF5 is next called. */
export const memoryAt = (address: number, bytes: number): Buffer => Buffer.from(h5.HEAPU8.buffer, address, bytes);

let scratch = { address: 0, bytes: 0 };

/** The address of a reused block of at least this size. */
export function scratchOf(bytes: number): number {
  if (bytes > scratch.bytes || scratch.address === 0) {
    h5._free(scratch.address);
    scratch = { address: allocate(bytes), bytes };
  }
  return scratch.address;
}

export function copyIn(bytes: Uint8Array, address = scratchOf(bytes.length)): bigint {
  // `fill` is a plain memcpy, where `set` moves shared memory a byte at a time.
  if (bytes.length > 0) memoryAt(address, bytes.length).fill(bytes);
  return BigInt(address);
}
