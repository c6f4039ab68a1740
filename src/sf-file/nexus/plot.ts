// Chooses the rows of a channel that a plot shows, and the shape in which a viewer understands them.
import type { Hdf5Reader } from "../../hdf5/reader.js";
import type { RowFormat } from "../../hdf5/types.js";
import type { Run, View } from "../../hdf5/views.js";
import { INDEX_NAMES } from "../names.js";
import { presentRows, segmentsOf } from "../read/presence.js";
import type { ScannedChannel } from "../read/scanned.js";
import { readIds } from "../read/structure.js";

/** The rows of one of a channel's `data`, `data(1)`… that are shown. */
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

/** The runs of the flags that are set. The first flag is that of the row `firstRow`. */
function flaggedRuns(flags: Uint8Array, firstRow: number): Run[] {
  const runs: Run[] = [];
  for (let at = 0; at < flags.length; at++) {
    if (flags[at] === 0) continue;
    const zero = flags.indexOf(0, at);
    const end = zero < 0 ? flags.length : zero;
    runs.push([firstRow + at, end - at]);
    at = end;
  }
  return runs;
}

/** A frame that its detector calls bad is not shown. */
function piecesOf(file: Hdf5Reader, channel: ScannedChannel): Piece[] {
  const pathOf = (name: string): string => `${channel.path}/${name}`;
  return segmentsOf(channel).map(({ data, info, ids, flags, times, companions, rows }): Piece => {
    const present = presentRows(file, channel, flags, rows);
    const good = companions.includes("is_good_frame") ? presentRows(file, channel, "is_good_frame", rows) : null;
    return {
      data: pathOf(data),
      index: [ids, flags, times].map(pathOf),
      format: info.format,
      runs: flaggedRuns(good ? present.map((flag, row) => flag && good[row]) : present, rows[0]),
    };
  });
}

/** The values that have the channel's latest shape, as float64 if their type changed. Null if it has no value. */
export function plotOf(file: Hdf5Reader, channel: ScannedChannel): Plot | null {
  const all = piecesOf(file, channel).filter(({ runs, format }) => runs.length > 0 && !format.shape.includes(0));
  const latest = all.at(-1)?.format;
  if (!latest) return null;
  const kindOf = (format: RowFormat): string => `${format.type === "string"} ${squeezed(format)}`;
  const pieces = all.filter(({ format }) => kindOf(format) === kindOf(latest));
  const type = pieces.every(({ format }) => format.type === latest.type) ? latest.type : "float64";
  return { pieces, format: { type, shape: squeezed(latest) }, partial: pieces.length < all.length };
}

/** Cuts plots down to the pulses that they all have, so that one can be drawn against another. Null if there are none. */
export function inCommon(file: Hdf5Reader, plots: Plot[]): Plot[] | null {
  if (plots.length < 2) return plots;
  const runsWithIds = ({ index, runs }: Piece): [first: number, ids: Float64Array][] => {
    const [lastFirst, lastCount] = runs[runs.length - 1];
    const ids = readIds(file, index[0], 0, lastFirst + lastCount);
    return runs.map(([first, count]) => [first, ids.subarray(first, first + count)]);
  };
  const sets = plots.map(({ pieces }) => new Set(pieces.flatMap(runsWithIds).flatMap(([, ids]) => [...ids])));
  const isShared = (id: number): number => Number(sets.every((set) => set.has(id)));
  const shared = (piece: Piece): Piece => ({
    ...piece,
    runs: runsWithIds(piece).flatMap(([first, ids]) => flaggedRuns(Uint8Array.from(ids, isShared), first)),
  });
  const cut = plots.map((plot) => ({ ...plot, pieces: plot.pieces.map(shared).filter(({ runs }) => runs.length > 0) }));
  return cut[0].pieces.length > 0 ? cut : null;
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
