// Reads an HDF5 file.
import { existsSync, realpathSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { firstBytesOf } from "./chunks.js";
import { type DatasetInfo, describeDataset } from "./describe.js";
import type { DiskFile } from "./disk-file.js";
import { check, h5, headerOf, memoryAt, openShadow, scratchOf } from "./library.js";
import { addressed, oddityOf } from "./number-layout.js";
import type { Addressed } from "./object-header.js";
import { Shadow } from "./shadow.js";
import { BITSHUFFLE, metadataOf, type RowFormat, rowBytes, swapped, typeOf } from "./types.js";

export type Attributes = Record<string, string | number>;

/** A virtual dataset's source may be virtual too. */
const DEEPEST_SOURCE = 4;
export const NOT_FOUND = "it is not to be found";
/** How a text of fixed length is filled up. */
const [ZERO_PADDED, SPACE_PADDED] = [1, 2];

/** The count, offset and stride that select whole rows. */
export function slab(first: number, count: number, shape: readonly number[]): [bigint[], bigint[], bigint[]] {
  const counts = [count, ...shape].map(BigInt);
  return [counts, counts.map((_, axis) => (axis === 0 ? BigInt(first) : 0n)), counts.map(() => 1n)];
}

export class Hdf5Reader {
  private bytes: Addressed | null = null;

  protected constructor(
    protected readonly shadow: Shadow,
    protected id: bigint,
    private readonly name = "",
  ) {}

  get disk(): DiskFile {
    return this.shadow.disk;
  }

  static read(path: string): Hdf5Reader {
    const shadow = new Shadow(path, false);
    const name = realpathSync(path);
    return new Hdf5Reader(shadow, openShadow(shadow, "read", "earliest", name), name);
  }

  list(group: string): string[] {
    return h5.get_names(this.id, group, false);
  }

  isGroup(path: string): boolean {
    return h5.get_type(this.id, path) === h5.H5G_GROUP;
  }

  isDataset(path: string): boolean {
    return h5.get_type(this.id, path) === h5.H5G_DATASET;
  }

  /** Whether it is a link that leads nowhere. */
  isBroken(path: string): boolean {
    return h5.get_type(this.id, path) >= h5.H5G_LINK;
  }

  /** The file that an external link leads to. */
  linkedFile(path: string): string {
    return h5.get_external_link(this.id, path).filename;
  }

  /** HDF5 reads a virtual dataset's source that it cannot find as zeros, so each is looked for here. */
  describe(path: string, depth = 0): DatasetInfo {
    const info = describeDataset(this.id, path);
    // A file that we are writing has no name here. Its types are our own, and may not be on the disk yet.
    if (this.name && info.format.type !== "string") info.opaque ??= this.oddityAt(path);
    for (const source of info.sources) info.opaque ??= this.faultOf(source, depth);
    return info;
  }

  private oddityAt(path: string): string | null {
    const { address, linkedFile } = headerOf(this.id, path);
    this.bytes ??= addressed(this.shadow);
    if (!linkedFile) return oddityOf(this.bytes, address);
    const linked = new Shadow(linkedFile, false);
    try {
      return oddityOf(addressed(linked), address);
    } finally {
      linked.close();
    }
  }

  private faultOf({ file, path }: DatasetInfo["sources"][number], depth: number): string | null {
    const folder = dirname(this.name);
    const places = file === "." ? [this.name] : [resolve(folder, file), resolve(folder, basename(file))];
    const found = places.find((place) => existsSync(place));
    const source = found && depth < DEEPEST_SOURCE ? Hdf5Reader.read(found) : null;
    try {
      const info = source?.isDataset(path) ? source.describe(path, depth + 1) : null;
      const fault = !info
        ? NOT_FOUND
        : info.framed
          ? `it is stored by bitshuffle_lz4 (filter ${BITSHUFFLE})`
          : info.opaque;
      return fault && `its values lie in ${file}:${path}, and ${fault}`;
    } finally {
      source?.close();
    }
  }

  /** Rows of a numeric dataset of that format, as little-endian bytes. A `count` of null reads a scalar dataset. */
  readRows(path: string, format: RowFormat, first: number, count: number | null): Uint8Array {
    return new Uint8Array(this.peekRows(path, format, first, count));
  }

  /** The same without a copy. They are valid until HDF5 is next called. */
  peekRows(
    path: string,
    format: RowFormat,
    first: number,
    count: number | null,
    bytes = (count ?? 1) * rowBytes(format),
  ): Uint8Array {
    const at = scratchOf(bytes);
    const [counts, start, strides] = count === null ? [null, null, null] : slab(first, count, format.shape);
    if (bytes > 0) check(h5.get_dataset_data(this.id, path, counts, start, strides, BigInt(at)), `read ${path}`);
    return memoryAt(at, bytes);
  }

  /** The texts as h5py gives them. One of fixed length may have a zero byte within it. */
  readStrings(path: string, first: number, count: number | null): Buffer[] {
    const { vlen, size, shape, strpad } = h5.get_dataset_metadata(this.id, path);
    const format = { type: "string", shape: shape?.slice(1) ?? [] } as const;
    const bytes = new Uint8Array(this.peekRows(path, format, first, count, (count ?? 1) * (vlen ? 4 : size)));
    if (vlen) return Array.from(new Uint32Array(bytes.buffer), takeBytes);
    return Array.from({ length: count ?? 1 }, (_, row) => {
      const text = Buffer.from(bytes.buffer, row * size, size);
      const padded = strpad === ZERO_PADDED || strpad === SPACE_PADDED;
      const end = padded
        ? text.findLastIndex((byte) => byte !== 0 && (strpad === ZERO_PADDED || byte !== 32)) + 1
        : text.indexOf(0);
      return end < 0 ? text : text.subarray(0, end);
    });
  }

  /**
   * The bitshuffle_lz4 frame of the chunk that begins at this row, by way of wasm/filter.wat. Empty for a chunk that
   * has none, as it was never written or not compressed. `readRows` then gives its values.
   */
  readCompressedRow(path: string, { format, bigEndian, chunkRows }: DatasetInfo, row: number): Buffer {
    const counts = firstBytesOf(format, 8);
    const at = scratchOf(rowBytes(format));
    const [, start, strides] = slab(row, 1, format.shape);
    check(h5.get_dataset_data(this.id, path, counts.map(BigInt), start, strides, BigInt(at)), `read ${path}`);
    const head = bigEndian ? swapped(memoryAt(at, 8), metadataOf(format.type).size) : memoryAt(at, 8);
    const [block, length] = [head.readUInt32LE(0), head.readUInt32LE(4)];
    const inside = block > 0 && length >= 12 && block + length <= h5.HEAPU8.length;
    if (!inside || memoryAt(block, 8).readBigUInt64BE() !== BigInt(chunkRows * rowBytes(format)))
      return Buffer.alloc(0);
    const frame = Buffer.from(memoryAt(block, length));
    h5._free(block);
    return frame;
  }

  attributeNames(path: string): string[] {
    return h5.get_attribute_names(this.id, path);
  }

  /** The attributes of the kinds we write: variable-length text, int64 and float64 scalars. */
  attributes(path: string): Attributes {
    const found: Attributes = Object.create(null);
    for (const name of h5.get_attribute_names(this.id, path)) {
      const metadata = h5.get_attribute_metadata(this.id, path, name);
      const type = typeOf(metadata);
      const known = type === "int64" || type === "float64" || (type === "string" && metadata.vlen);
      if (!known || metadata.total_size !== 1) continue;
      const at = scratchOf(8);
      check(h5.get_attribute_data(this.id, path, name, BigInt(at)), `read ${name} of ${path}`);
      if (type === "string") found[name] = takeString(at);
      else found[name] = type === "int64" ? Number(memoryAt(at, 8).readBigInt64LE()) : memoryAt(at, 8).readDoubleLE();
    }
    return found;
  }

  /** Lets go of the file. Changes that were not committed are lost. */
  close(): void {
    check(h5.close_file(this.id), "close the file");
    this.shadow.close();
  }
}

/** Reads and frees a string that HDF5 has handed out. */
function takeBytes(pointer: number): Buffer {
  const bytes = Buffer.from(memoryAt(pointer, pointer === 0 ? 0 : h5.HEAPU8.indexOf(0, pointer) - pointer));
  h5._free(pointer);
  return bytes;
}

const takeString = (at: number): string => takeBytes(memoryAt(at, 4).readUInt32LE()).toString();
