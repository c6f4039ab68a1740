// The ways in which a file can hold its channels.
//
//   aligned   a channel has a row for each of its stream's messages
//   compact   a channel has rows only where it had a value
//   broker    compact as PSI's broker writes it: a scalar is (N,), and each channel is at the root too
import type { Hdf5Reader } from "../hdf5/reader.js";
import type { RowFormat } from "../hdf5/types.js";

export const LAYOUTS = ["aligned", "compact", "broker"] as const;
export type Layout = (typeof LAYOUTS)[number];

export const isCompact = (layout: Layout): boolean => layout === "compact" || layout === "broker";

/** The format in which a layout stores a channel's values. */
export const formatIn = (layout: Layout, format: RowFormat): RowFormat =>
  layout === "broker" && format.shape.length === 1 && format.shape[0] === 1 ? { ...format, shape: [] } : format;

/** The file's own names at the root. A channel of such a name is only under /data. */
const RESERVED = ["data", "general", "general~", "acquisition", "parts"];

/** The paths at the root that this layout gives to the file's groups under /data. */
export function rootPathsOf(file: Hdf5Reader, layout: Layout): string[] {
  if (layout !== "broker" || !file.list("/").includes("data")) return [];
  return file.list("/data").flatMap((link) => (RESERVED.includes(link) ? [] : `/${link}`));
}
