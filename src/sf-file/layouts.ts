// The ways in which a file can hold its channels.
//
//   aligned   a channel has a row for each of its stream's messages
//   compact   a channel has rows only where it had a value
//   broker    compact as PSI's broker writes it: a scalar is (N,), and each channel is at the root too
import type { RowFormat } from "../hdf5/types.js";

export const LAYOUTS = ["aligned", "compact", "broker"] as const;
export type Layout = (typeof LAYOUTS)[number];

export const isCompact = (layout: Layout): boolean => layout === "compact" || layout === "broker";

/** The format in which a layout stores a channel's values. */
export const formatIn = (layout: Layout, format: RowFormat): RowFormat =>
  layout === "broker" && format.shape.length === 1 && format.shape[0] === 1 ? { ...format, shape: [] } : format;

/** The file's own names at the root. A channel of such a name is only under /data. */
const RESERVED = ["data", "general", "general~", "acquisition", "parts"];

/** Those of the links under /data that a layout has at the root too. */
export const linksAtRoot = (layout: Layout, links: readonly string[]): string[] =>
  layout === "broker" ? links.filter((link) => !RESERVED.includes(link)) : [];
