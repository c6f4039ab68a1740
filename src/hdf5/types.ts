// The element types of datasets, and how h5wasm spells them.

export type NumericType = `${"int" | "uint"}${8 | 16 | 32 | 64}` | `float${32 | 64}`;

/** What each row of a dataset holds. */
export interface RowFormat {
  type: NumericType | "string";
  /** Empty for a one-dimensional dataset. */
  shape: readonly number[];
  /** Whether its uint8 are booleans to h5py. */
  bool?: boolean;
}

/** What an attribute or a small dataset can hold. A bigint is stored as int64, and a number as float64. */
export type Value = string | bigint | number | string[] | bigint[] | number[];

/** All of a dataset: numbers as little-endian bytes, or one text for each row. A scalar dataset has null for `rows`. */
export interface Whole {
  format: RowFormat;
  rows: number | null;
  values: Uint8Array | Buffer[];
}

export interface ElementMetadata {
  type: number;
  size: number;
  signed: boolean;
  vlen: boolean;
}

/** The number of the HDF5 filter. */
export const BITSHUFFLE = 32008;

const INTEGER = 0;
export const FLOAT = 1;
export const STRING = 3;
export const ENUM = 8;

const known = new Map<string, ElementMetadata>();

export function metadataOf(type: RowFormat["type"]): ElementMetadata {
  if (!known.has(type)) known.set(type, spell(type));
  return known.get(type) as ElementMetadata;
}

function spell(type: RowFormat["type"]): ElementMetadata {
  if (type === "string") return { type: STRING, size: 4, signed: false, vlen: true };
  const size = Number(type.replace(/\D+/, "")) / 8;
  return { type: type.startsWith("float") ? FLOAT : INTEGER, size, signed: !type.startsWith("u"), vlen: false };
}

/** Null for the classes that no bsread channel has. */
export function typeOf({ type, size, signed }: ElementMetadata): RowFormat["type"] | null {
  if (type === STRING) return "string";
  if (type === FLOAT) return size === 4 || size === 8 ? (`float${8 * size}` as NumericType) : null;
  const whole = (type === INTEGER || type === ENUM) && [1, 2, 4, 8].includes(size);
  return whole ? (`${signed ? "int" : "uint"}${8 * size}` as NumericType) : null;
}

/** A string counts as its pointer. */
export const rowBytes = ({ type, shape }: RowFormat): number =>
  shape.reduce((bytes, length) => bytes * length, metadataOf(type).size);

export const sameFormat = (a: RowFormat, b: RowFormat): boolean =>
  a.type === b.type && a.shape.length === b.shape.length && a.shape.every((length, axis) => length === b.shape[axis]);

/** Changes the byte order of elements of this size, in place. */
export const swapped = (bytes: Buffer, size: number): Buffer =>
  size === 2 ? bytes.swap16() : size === 4 ? bytes.swap32() : bytes.swap64();
