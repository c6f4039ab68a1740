// Writes an HDF5 file. Nothing reaches the committed part of the file before `commit`.
// After any error, HDF5's own state is undefined: the file must be left as it is, and the thread must end.
import { isAscii, isUtf8 } from "node:buffer";
import { makeBoolean, STAND_IN_TYPE } from "./booleans.js";
import { catchChunks, MARKER, placeChunks } from "./chunks.js";
import { allocate, check, copyIn, h5, headerOf, memoryAt, openShadow, scratchOf } from "./library.js";
import { type Relinks, relink } from "./links.js";
import { type Attributes, Hdf5Reader, slab } from "./reader.js";
import { Shadow } from "./shadow.js";
import {
  BITSHUFFLE,
  type ElementMetadata,
  metadataOf,
  type RowFormat,
  rowBytes,
  STRING,
  type Value,
  type Whole,
} from "./types.js";
import { turnIntoViews, type View } from "./views.js";

type Metadata = Parameters<typeof h5.create_dataset>[3];

const UNLIMITED = 2n ** 64n - 1n;
/** HDF5's cache of metadata grows by several kB with each dataset that is resized. Opening the file anew empties it. */
const RESIZES_PER_OPENING = 2000;

const scalar = (element: ElementMetadata & { cset?: number }): Metadata =>
  ({ ...element, shape: [], maxshape: null }) as unknown as Metadata;

function prepare(value: Value): { texts: string[] | null; address: bigint; metadata: Metadata } {
  const items = [value].flat();
  const type = typeof items[0] === "string" ? "string" : typeof items[0] === "bigint" ? "int64" : "float64";
  const metadata = {
    ...scalar(metadataOf(type)),
    ...(Array.isArray(value) && { shape: [BigInt(items.length)] }),
  } as Metadata;
  if (type === "string")
    return { texts: items.map((text) => String(text).replaceAll("\0", "\uFFFD")), address: 0n, metadata };
  const numbers = type === "int64" ? BigInt64Array.from(items as bigint[]) : Float64Array.from(items as number[]);
  return { texts: null, address: copyIn(new Uint8Array(numbers.buffer)), metadata };
}

function rowsMetadata(format: RowFormat, chunkRows: number | "compressed", rows: number): Metadata {
  const element = metadataOf(format.type);
  const shape = format.shape.map(BigInt);
  const compressed = chunkRows === "compressed";
  const metadata = {
    ...element,
    shape: [BigInt(rows), ...shape],
    maxshape: [UNLIMITED, ...shape],
    chunks: [compressed ? 1n : BigInt(chunkRows), ...shape],
    // The filter's version, the element size, the default block size, and LZ4.
    ...(compressed && { compression: BITSHUFFLE, compression_opts: [0, 3, element.size, 0, 2] }),
  };
  return metadata as unknown as Metadata;
}

export class Hdf5File extends Hdf5Reader {
  private format: "earliest" | "1.10" = "earliest";
  private resizes = 0;
  private readonly views: { header: number; view: View }[] = [];

  /** Starts a file at `path`, where an empty one must exist. */
  static create(path: string): Hdf5File {
    const shadow = new Shadow(path, true);
    return new Hdf5File(shadow, openShadow(shadow, "create", "earliest"));
  }

  static open(path: string): Hdf5File {
    const shadow = new Shadow(path, true);
    return new Hdf5File(shadow, openShadow(shadow, "write", "earliest"));
  }

  /** Makes HDF5 load its filter now, while the process can still read its own installation. */
  static loadFilter(): void {
    const file = Hdf5File.create("/dev/null");
    const format = { type: "uint8", shape: [8] } as const;
    file.createRows("/probe", format, "compressed", 1);
    file.writeCompressedRows("/probe", format, 0, [new Uint8Array(8)]);
    file.close();
  }

  /** Only an `editable` group can be relinked. Making one between datasets has HDF5 open the file anew, twice. */
  createGroups(paths: readonly string[], editable = true): void {
    if (editable && paths.length > 0) this.use("earliest");
    for (const path of paths) check(h5.create_group(this.id, path, false), `create ${path}`);
  }

  relink(group: string, changes: Relinks): void {
    if (changes.size === 0) return;
    const address = headerOf(this.id, group).address;
    this.reopen(() => relink(this.shadow, address, changes));
  }

  /** Replaces a group at the root by one that `fill` populates. The old one's space is not reclaimed. */
  replaceGroup(name: string, fill: (path: string) => void): void {
    const spare = `${name}~`;
    this.createGroups([`/${spare}`]);
    fill(`/${spare}`);
    this.relink(
      "/",
      new Map([
        [name, spare],
        [spare, null],
      ]),
    );
  }

  /** Makes `path` stand for the root of another file. The group that holds it cannot be relinked afterwards. */
  linkToFile(path: string, file: string): void {
    check(h5.create_external_link(this.id, file, "/", path), `link ${path}`);
  }

  /** A dataset with an unlimited first dimension, that has `rows` rows of zeros. A compressed chunk is one row. */
  createRows(path: string, format: RowFormat, chunkRows: number | "compressed", rows = 0): void {
    this.createDataset(path, format, BigInt(scratchOf(0)), rowsMetadata(format, chunkRows, 0));
    if (rows > 0) this.resize(path, format, rows);
  }

  /** A dataset that never grows, with its values. */
  createWhole(path: string, { format, rows, values }: Whole): void {
    if (!Array.isArray(values)) {
      const shape = rows === null ? [] : [rows, ...format.shape].map(BigInt);
      this.createDataset(path, format, copyIn(values), {
        ...scalar(metadataOf(format.type)),
        shape,
      } as unknown as Metadata);
    } else if (rows === null) {
      this.createText(path, values[0]);
    } else {
      this.createRows(path, { ...format, shape: [] }, Math.max(1, Math.min(rows, 4096)), rows);
      if (rows > 0) this.writeStrings(path, 0, values);
    }
  }

  /** The same, one chunk long, and with that chunk placed: one call into HDF5 in place of three. Returns its position. */
  createFirstChunk(path: string, format: RowFormat, chunkRows: number): number {
    this.use("1.10");
    const bytes = chunkRows * rowBytes(format);
    const address = scratchOf(bytes);
    memoryAt(address, 1)[0] = MARKER;
    return catchChunks(this.shadow, { path, count: 1, bytes }, bytes, () =>
      h5.create_dataset(this.id, path, BigInt(address), rowsMetadata(format, chunkRows, chunkRows)),
    )[0];
  }

  /** Of a chunk that it cuts, HDF5 clears the rest. `cleanChunk` is the position of one whose rest is zeros already. */
  resize(path: string, format: RowFormat, rows: number, cleanChunk?: number): void {
    this.shadow.intercept = cleanChunk === undefined ? null : (_direction, _bytes, position) => position === cleanChunk;
    check(h5.resize_dataset(this.id, path, [rows, ...format.shape].map(BigInt)), `resize ${path}`);
    this.shadow.intercept = null;
    if (++this.resizes % RESIZES_PER_OPENING === 0) this.reopen();
  }

  /** Gives `count` chunks from this row on their room, and returns their positions in the file. */
  placeChunks(path: string, format: RowFormat, row: number, chunkRows: number, count: number): number[] {
    const bytes = chunkRows * rowBytes(format);
    return placeChunks(this.id, this.shadow, { path, format, row, chunkRows, count, bytes });
  }

  /** Writes rows into a chunk that has been placed. They take no way through HDF5. */
  fillChunk(chunk: number, offset: number, bytes: Uint8Array): void {
    this.shadow.fill(chunk, offset, bytes);
  }

  writeRows(path: string, format: RowFormat, first: number, count: number, bytes: Uint8Array): void {
    this.store(path, format, first, count, copyIn(bytes));
  }

  /** Each string ends at its first zero byte, as HDF5's do. */
  writeStrings(path: string, first: number, strings: readonly Uint8Array[]): void {
    const total = strings.reduce((sum, text) => sum + 4 + text.length + 1, 0);
    const base = scratchOf(total);
    const block = memoryAt(base, total);
    let at = 4 * strings.length;
    for (const [index, text] of strings.entries()) {
      block.writeUInt32LE(base + at, 4 * index);
      block.set(text, at);
      block[at + text.length] = 0;
      at += text.length + 1;
    }
    this.store(path, { type: "string", shape: [] }, first, strings.length, BigInt(base));
  }

  /** Stores up to `MAX_CHUNKS` bitshuffle_lz4 frames as the chunks of the rows from `row` on, by way of wasm/filter.wat. */
  writeCompressedRows(path: string, format: RowFormat, row: number, frames: readonly Uint8Array[]): void {
    const seeds = frames.map(({ length }, index) => {
      const block = allocate(length);
      memoryAt(block, 1)[0] = MARKER + index;
      return new Uint8Array(Uint32Array.of(block, length).buffer);
    });
    const bytes = frames.map(({ length }) => length);
    const placing = { path, format, row, chunkRows: 1, count: frames.length, bytes, seeds };
    for (const [index, position] of placeChunks(this.id, this.shadow, placing).entries())
      this.fillChunk(position, 0, frames[index]);
  }

  /** A scalar string of fixed length. */
  createText(path: string, text: string | Buffer): void {
    const bytes = Buffer.from(text.length > 0 ? text : "\0");
    const cset = !isAscii(bytes) && isUtf8(bytes) ? 1 : 0;
    const metadata = scalar({ type: STRING, size: bytes.length, signed: false, vlen: false, cset });
    check(h5.create_dataset(this.id, path, copyIn(bytes), metadata), `create ${path}`);
  }

  /**
   * Changes an object's attributes from `before` to `after`. Numbers are int64, but for those that `floats`
   * names. Text has variable length.
   */
  setAttributes(path: string, after: Attributes, before: Attributes = {}, floats: readonly string[] = []): void {
    for (const name of Object.keys(before)) {
      if (before[name] !== after[name]) check(h5.delete_attribute(this.id, path, name), `delete ${name} of ${path}`);
    }
    for (const [name, value] of Object.entries(after)) {
      if (before[name] === value) continue;
      this.setAttribute(path, name, typeof value === "string" || floats.includes(name) ? value : BigInt(value));
    }
  }

  setAttribute(path: string, name: string, value: Value): void {
    const { texts, address, metadata } = prepare(value);
    const status = texts
      ? h5.create_vlen_str_attribute(this.id, path, name, texts, metadata)
      : h5.create_attribute(this.id, path, name, address, metadata);
    check(status, `write ${name} of ${path}`);
  }

  /** A small dataset that is written whole. */
  createValue(path: string, value: Value): void {
    const { texts, address, metadata } = prepare(value);
    const status = texts
      ? h5.create_vlen_str_dataset(this.id, path, texts, metadata)
      : h5.create_dataset(this.id, path, address, metadata);
    check(status, `create ${path}`);
  }

  /** Makes `path` another name for what is at `target`. */
  link(path: string, target: string): void {
    check(h5.create_soft_link(this.id, target, path), `link ${path}`);
  }

  /** Gives the object at `target` a second name, which is as good as its first. */
  hardLink(path: string, target: string): void {
    check(h5.create_hard_link(this.id, target, path), `link ${path}`);
  }

  /** A dataset that shows rows of others. It is empty until `finishViews` is called. */
  createView(path: string, view: View): void {
    this.use("earliest");
    const metadata = { ...scalar(metadataOf(view.format.type)), shape: [0, ...view.format.shape].map(BigInt) };
    check(h5.create_dataset(this.id, path, BigInt(scratchOf(0)), metadata as Metadata), `create ${path}`);
    this.views.push({ header: headerOf(this.id, path).address, view });
  }

  finishViews(): void {
    if (this.views.length > 0) this.reopen(() => turnIntoViews(this.shadow, this.views.splice(0)));
  }

  /** Brings the file on disk up to date, in a state that any reader can open. */
  commit(): void {
    check(h5.flush(this.id), "flush the file");
    this.shadow.commit();
  }

  /**
   * Commits for the last time, and resolves to the seconds that the disk took to sync. If it fails to, the file stays
   * as the commit before left it. Close `disk` afterwards.
   */
  async finish(): Promise<number> {
    check(h5.close_file(this.id), "close the file");
    return this.shadow.commitDurably();
  }

  /** Changes a finished file, and finishes it again. If that fails, the file stays as it was finished before. */
  async amend(change: () => void): Promise<number> {
    this.format = "earliest";
    this.id = openShadow(this.shadow, "write", this.format);
    change();
    return this.finish();
  }

  private createDataset(path: string, { bool }: RowFormat, values: bigint, metadata: Metadata): void {
    // Only an object header of the earliest format has no checksum, and so can be edited.
    this.use(bool ? "earliest" : "1.10");
    check(
      h5.create_dataset(this.id, path, values, bool ? ({ ...metadata, ...STAND_IN_TYPE } as Metadata) : metadata),
      `create ${path}`,
    );
    const address = bool && headerOf(this.id, path).address;
    if (address) this.reopen(() => makeBoolean(this.shadow, address));
  }

  private store(path: string, format: RowFormat, first: number, count: number, address: bigint): void {
    check(h5.set_dataset_data(this.id, path, ...slab(first, count, format.shape), address), `write ${path}`);
  }

  private use(format: "earliest" | "1.10"): void {
    if (format === this.format) return;
    this.format = format;
    this.reopen();
  }

  private reopen(whileClosed?: () => void): void {
    check(h5.close_file(this.id), "close the file");
    whileClosed?.();
    this.id = openShadow(this.shadow, "write", this.format);
  }
}
