// Reads an HDF5 file.
import { check, h5, memoryAt, openShadow, scratchOf } from "./library.js";
import { Shadow } from "./shadow.js";
import { type RowFormat, rowBytes, typeOf } from "./types.js";

export type Attributes = Record<string, string | number>;

export interface DatasetInfo {
  /** Null for a scalar dataset. */
  rows: number | null;
  format: RowFormat;
  compressed: boolean;
}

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

  /** The file that an external link leads to. */
  linkedFile(path: string): string {
    return h5.get_external_link(this.id, path).filename;
  }

  describe(path: string): DatasetInfo {
    const metadata = h5.get_dataset_metadata(this.id, path);
    const type = typeOf(metadata);
    if (!type) throw new Error(`${path} holds neither numbers nor text`);
    const [rows = null, ...shape] = metadata.shape ?? [];
    const compressed =
      shape.length > 0 && metadata.chunks?.[0] === 1 && h5.get_dataset_filters(this.id, path).length > 0;
    return { rows, format: { type, shape }, compressed };
  }

  /** Rows of a numeric dataset of that format, as little-endian bytes. */
  readRows(path: string, format: RowFormat, first: number, count: number): Uint8Array {
    const bytes = count * rowBytes(format);
    const at = scratchOf(bytes);
    if (count > 0)
      check(h5.get_dataset_data(this.id, path, ...slab(first, count, format.shape), BigInt(at)), `read ${path}`);
    return new Uint8Array(memoryAt(at, bytes));
  }

  /** A scalar string dataset. Null for any other. */
  readText(path: string): string | null {
    const metadata = h5.get_dataset_metadata(this.id, path);
    if (typeOf(metadata) !== "string" || metadata.total_size !== 1) return null;
    const at = scratchOf(metadata.size + 8);
    check(h5.get_dataset_data(this.id, path, null, null, null, BigInt(at)), `read ${path}`);
    return metadata.vlen ? takeString(at) : memoryAt(at, metadata.size).toString().replace(/\0+$/, "");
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

/** Reads and frees the string whose pointer HDF5 left at `at`. */
function takeString(at: number): string {
  const pointer = memoryAt(at, 4).readUInt32LE();
  const text = pointer === 0 ? "" : h5.UTF8ToString(pointer);
  h5._free(pointer);
  return text;
}
