// What a dataset holds, and whether we can read that exactly.
import { h5 } from "./library.js";
import { BITSHUFFLE, ENUM, metadataOf, type RowFormat, rowBytes, typeOf } from "./types.js";

export interface DatasetInfo {
  /** Null for a scalar dataset. */
  rows: number | null;
  format: RowFormat;
  typeName: string;
  /** Why its values cannot be read, if they cannot. */
  opaque: string | null;
  /** Whether each chunk is whole rows, compressed by bitshuffle_lz4. */
  framed: boolean;
  /** Whether each such chunk is one little-endian row, as in our own files. */
  compressed: boolean;
  bigEndian: boolean;
  chunkRows: number;
  /** Whether its numbers stand for names. Booleans do not count. */
  named: boolean;
  /** For a virtual dataset, where its values lie. */
  sources: { file: string; path: string }[];
}

const LAST_BUILT_IN_FILTER = 6;
const FILTER_NAMES: Record<number, string> = {
  307: "bzip2",
  32000: "lzf",
  32001: "blosc",
  32004: "lz4",
  32015: "zstd",
};
/** By the bitshuffle filter's fifth parameter. */
const BITSHUFFLE_NAMES: Record<number, string> = { 2: "bitshuffle_lz4", 3: "bitshuffle with zstd" };
const CLASS_NAMES = [
  "integer",
  "float",
  "time",
  "text",
  "bitfield",
  "opaque",
  "compound",
  "reference",
  "enum",
  "variable-length",
  "array",
];

type Filter = ReturnType<typeof h5.get_dataset_filters>[number];

function describeFilter({ id, name, cd_values }: Filter): string {
  const bitshuffle = BITSHUFFLE_NAMES[cd_values[4]] ?? "bitshuffle without compression";
  return `${id === BITSHUFFLE ? bitshuffle : (FILTER_NAMES[id] ?? name.split(";")[0])} (filter ${id})`;
}

export function describeDataset(file: bigint, path: string): DatasetInfo {
  const metadata = h5.get_dataset_metadata(file, path);
  const { chunks, size, enum_type } = metadata;
  const type = typeOf(metadata);
  const [rows = null, ...shape] = metadata.shape ?? [];
  const bool = enum_type?.nmembers === 2 && enum_type.members.FALSE === 0 && enum_type.members.TRUE === 1;
  const format: RowFormat = bool ? { type: "uint8", shape, bool } : { type: type ?? "uint8", shape };
  const filters = chunks ? h5.get_dataset_filters(file, path) : [];
  const foreign = filters.find(({ id }) => id > LAST_BUILT_IN_FILTER);
  const lz4 = foreign?.id === BITSHUFFLE && foreign.cd_values[4] === 2;
  // A frame is fetched through its row's first eight bytes.
  const wholeRows = chunks?.slice(1).join() === shape.join() && rowBytes(format) >= 8 && type !== "string";
  const framed = lz4 && wholeRows && filters.length === 1 && foreign.cd_values[2] === metadataOf(format.type).size;
  const bigEndian = size > 1 && type !== "string" && !metadata.littleEndian;
  const faults = [
    !type && `its type is ${CLASS_NAMES[metadata.type]} of ${size} bytes`,
    metadata.type === ENUM && bigEndian && "its type is a big-endian enum",
    bool && size > 1 && `its type is a boolean of ${size} bytes`,
    (!metadata.shape || shape.includes(0)) && "its rows have no elements",
    type === "string" && shape.some((length) => length > 1) && "it has more than one text in a row",
    foreign &&
      !framed &&
      `it is stored by ${describeFilter(foreign)}${lz4 ? ` in chunks of ${chunks?.join("×")}` : ""}`,
  ];
  return {
    rows,
    format,
    typeName: bool ? "bool" : (type ?? "other"),
    opaque: faults.find((fault) => typeof fault === "string") ?? null,
    framed,
    compressed: framed && !bigEndian && shape.length > 0 && chunks?.[0] === 1,
    bigEndian,
    chunkRows: chunks?.[0] ?? rows ?? 1,
    named: metadata.type === ENUM && !bool,
    sources: (metadata.virtual_sources ?? []).map(({ file_name, dset_name }) => ({ file: file_name, path: dset_name })),
  };
}
