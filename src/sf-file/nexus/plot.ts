// Chooses the rows of a channel that a plot shows, and the shape in which a viewer understands them.
import type { Hdf5Reader } from "../../hdf5/reader.js";
import type { RowFormat } from "../../hdf5/types.js";
import type { Run, View } from "../../hdf5/views.js";
import { INDEX_NAMES } from "../names.js";
import { readFlags, readIds, seriesNames } from "../read/structure.js";

/** The rows of one of a channel's `data`, `data(1)`… that have a value. */
interface Piece {
  data: string;
  /** The paths of the datasets beside it, in the order of `INDEX_NAMES`. */
  index: string[];
  format: RowFormat;
  runs: Run[];
}

export interface Plot {
  pieces: Piece[];
  format: RowFormat;
  /** Whether the channel has values that do not fit this format. */
  partial: boolean;
}

/** A viewer takes `(N, 1)` for an image, so the axes of length 1 go. */
const squeezed = ({ shape }: RowFormat): number[] => shape.filter((length) => length !== 1);

/** The runs of ones among the flags, from the row `from` on. */
function runsOf(flags: Uint8Array, from = 0): Run[] {
  const runs: Run[] = [];
  for (let first = flags.indexOf(1, from); first >= 0; ) {
    const zero = flags.indexOf(0, first);
    const end = zero < 0 ? flags.length : zero;
    runs.push([first, end - first]);
    first = flags.indexOf(1, end);
  }
  return runs;
}

function piecesOf(file: Hdf5Reader, group: string): Piece[] {
  return seriesNames(file.list(group)).flatMap((series) => {
    const index = series.index.map((name) => `${group}/${name}`);
    let end = 0;
    return series.data.map((name): Piece => {
      const { rows, format, typeName } = file.describe(`${group}/${name}`);
      const present = readFlags(file, index[1], 0, rows ?? 0);
      // Where several share an index, each begins at the row at which the one before it ends.
      const runs = runsOf(present, end);
      end = present.length;
      return {
        data: `${group}/${name}`,
        index,
        format: typeName === "bool" ? { ...format, type: "uint8" } : format,
        runs,
      };
    });
  });
}

/** The values that have the channel's latest shape, as float64 if their type changed. Null if it has no value. */
export function plotOf(file: Hdf5Reader, group: string): Plot | null {
  const all = piecesOf(file, group).filter(({ runs, format }) => runs.length > 0 && !format.shape.includes(0));
  const latest = all.at(-1)?.format;
  if (!latest) return null;
  const kindOf = (format: RowFormat): string => `${format.type === "string"} ${squeezed(format)}`;
  const pieces = all.filter(({ format }) => kindOf(format) === kindOf(latest));
  const type = pieces.every(({ format }) => format.type === latest.type) ? latest.type : "float64";
  return { pieces, format: { type, shape: squeezed(latest) }, partial: pieces.length < all.length };
}

/** Cuts plots down to the pulses that they all have, so that one channel can be drawn against another. */
export function inCommon(file: Hdf5Reader, plots: Plot[]): Plot[] {
  if (plots.length < 2) return plots;
  const idsIn = ({ index, runs }: Piece): Float64Array => {
    const [first, count] = runs[runs.length - 1];
    return readIds(file, index[0], 0, first + count);
  };
  const sets = plots.map(({ pieces }) => {
    const set = new Set<number>();
    for (const piece of pieces) {
      const ids = idsIn(piece);
      for (const [first, count] of piece.runs) for (const id of ids.subarray(first, first + count)) set.add(id);
    }
    return set;
  });
  const shared = (piece: Piece): Piece => {
    const ids = idsIn(piece);
    const flags = Uint8Array.from(ids, (id) => Number(sets.every((set) => set.has(id))));
    // The rows before its first belong to an earlier piece. A row without a value has the id 0, which is in no set.
    return { ...piece, runs: runsOf(flags, piece.runs[0][0]) };
  };
  return plots.map((plot) => ({ ...plot, pieces: plot.pieces.map(shared) }));
}

/** The plot's rows of `data`, or of one of the datasets beside it. */
export function viewOf({ pieces, format }: Plot, dataset: string): View {
  if (dataset === "data")
    return { format, sources: pieces.map(({ data, format: { shape }, runs }) => ({ path: data, shape, runs })) };
  return {
    format: { type: dataset === "is_data_present" ? "uint8" : "int64", shape: [] },
    sources: pieces.map(({ index, runs }) => ({ path: index[INDEX_NAMES.indexOf(dataset)], shape: [], runs })),
  };
}
