// Reads an HDF5 file.
import { firstBytesOf } from "./chunks.js";
import type { DiskFile } from "./disk-file.js";
import { check, h5, memoryAt, openShadow, scratchOf } from "./library.js";
import { Shadow } from "./shadow.js";
import { BITSHUFFLE, ENUM, type RowFormat, rowBytes, typeOf } from "./types.js";

export type Attributes = Record<string, string | number>;

export interface DatasetInfo {
  /** Null for a scalar dataset. */
  rows: number | null;
  format: RowFormat;
  typeName: string;
  /** Whether its values cannot be read, for their type or their compression. */
  opaque: boolean;
  /** Whether each row is a chunk of its own, compressed by bitshuffle_lz4. */
  compressed: boolean;
  chunkRows: number;
}

const LAST_BUILT_IN_FILTER = 6;

/** The count, offset and stride that select whole rows. */
export function slab(first: number, count: number, shape: readonly number[]): [bigint[], bigint[], bigint[]] {
  const counts = [count, ...shape].map(BigInt);
  return [counts, counts.map((_, axis) => (axis === 0 ? BigInt(first) : 0n)), counts.map(() => 1n)];
}

export class Hdf5Reader {
  protected constructor(
    protected readonly shadow: Shadow,
    protected id: bigint,
  ) {}

  get disk(): DiskFile {
    return this.shadow.disk;
  }

  static read(path: string): Hdf5Reader {
    const shadow = new Shadow(path, false);
    return new Hdf5Reader(shadow, openShadow(shadow, "read", "earliest"));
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

  /** The file that an external link leads to. */
  linkedFile(path: string): string {
    return h5.get_external_link(this.id, path).filename;
  }

  describe(path: string): DatasetInfo {
    const metadata = h5.get_dataset_metadata(this.id, path);
    const type = typeOf(metadata);
    const [rows = null, ...shape] = metadata.shape ?? [];
    const filters = metadata.chunks ? h5.get_dataset_filters(this.id, path).map(({ id }) => id) : [];
    const compressed =
      filters.join() === `${BITSHUFFLE}` && shape.length > 0 && metadata.chunks?.join() === [1, ...shape].join();
    return {
      rows,
      format: { type: type ?? "uint8", shape },
      typeName: type === "uint8" && metadata.type === ENUM ? "bool" : (type ?? "other"),
      opaque: !type || (!compressed && filters.some((id) => id > LAST_BUILT_IN_FILTER)),
      compressed,
      chunkRows: metadata.chunks?.[0] ?? rows ?? 1,
    };
  }

  /** Rows of a numeric dataset of that format, as little-endian bytes. */
  readRows(path: string, format: RowFormat, first: number, count: number): Uint8Array {
    const bytes = count * rowBytes(format);
    const at = scratchOf(bytes);
    if (count > 0)
      check(h5.get_dataset_data(this.id, path, ...slab(first, count, format.shape), BigInt(at)), `read ${path}`);
    return new Uint8Array(memoryAt(at, bytes));
  }

  readStrings(path: string, first: number, count: number): Buffer[] {
    const { vlen, size, shape } = h5.get_dataset_metadata(this.id, path);
    if (shape?.slice(1).some((length) => length !== 1)) throw new Error(`${path} has more than one text in a row`);
    const length = count * (vlen ? 4 : size);
    const at = scratchOf(length);
    if (count > 0)
      check(
        h5.get_dataset_data(this.id, path, ...slab(first, count, shape?.slice(1) ?? []), BigInt(at)),
        `read ${path}`,
      );
    const bytes = new Uint8Array(memoryAt(at, length));
    if (vlen) return Array.from(new Uint32Array(bytes.buffer), takeBytes);
    return Array.from({ length: count }, (_, row) => Buffer.from(bytes.buffer, row * size, size));
  }

  /** The bitshuffle_lz4 frame that is a row's chunk, by way of wasm/filter.wat. Empty for a row that has none. */
  readCompressedRow(path: string, format: RowFormat, row: number): Buffer {
    const counts = firstBytesOf(format, 8);
    const at = scratchOf(rowBytes(format));
    const [, start, strides] = slab(row, 1, format.shape);
    check(h5.get_dataset_data(this.id, path, counts.map(BigInt), start, strides, BigInt(at)), `read ${path}`);
    const [block, length] = [0, 4].map((offset) => memoryAt(at, 8).readUInt32LE(offset));
    const frame = Buffer.from(memoryAt(block, length));
    h5._free(block);
    return frame;
  }

  /** A scalar string dataset. Null for any other. */
  readText(path: string): string | null {
    const metadata = h5.get_dataset_metadata(this.id, path);
    if (typeOf(metadata) !== "string" || metadata.total_size !== 1) return null;
    const at = scratchOf(metadata.size + 8);
    check(h5.get_dataset_data(this.id, path, null, null, null, BigInt(at)), `read ${path}`);
    return metadata.vlen ? takeString(at) : memoryAt(at, metadata.size).toString().replace(/\0+$/, "");
  }

  /** A small dataset of int64 or float64: one number, or a list. Null for any other. */
  readNumbers(path: string): number | bigint | (number | bigint)[] | null {
    const metadata = h5.get_dataset_metadata(this.id, path);
    const type = typeOf(metadata);
    if (!metadata.shape || metadata.shape.length > 1 || (type !== "int64" && type !== "float64")) return null;
    const bytes = 8 * metadata.total_size;
    const at = scratchOf(bytes);
    check(h5.get_dataset_data(this.id, path, null, null, null, BigInt(at)), `read ${path}`);
    const { buffer } = new Uint8Array(memoryAt(at, bytes));
    const numbers = type === "int64" ? [...new BigInt64Array(buffer)] : [...new Float64Array(buffer)];
    return metadata.shape.length === 0 ? numbers[0] : numbers;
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
