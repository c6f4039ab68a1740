// A slice: some channels of a run of messages, as columns. Each message is a row, and no row has an object of its own.
// Frames are as they were sent. Whoever is handed a slice calls `release(slice.held)` when done with it.
import type { Channel } from "./channel.js";
import type { Packed } from "./packed.js";

/** One frame for each row. Where a row has none, it is empty. */
export interface Frames {
  bytes: Buffer;
  /** Row r lies in `bytes` from `offsets[r]` to `offsets[r + 1]`. */
  offsets: Uint32Array;
  /** By row, the large frames that were left where they lay. They take no room in `bytes`. */
  large: Map<number, Buffer>;
}

/** What the data header says of a channel, from `row` up to the next definition. */
export interface Definition {
  row: number;
  /** Null while the header does not list it. */
  channel: Channel | null;
  /** Its place in the header's list, or -1. */
  position: number;
}

/** A name that a header lists twice has two columns, in the header's order. */
export interface Column {
  name: string;
  /** The first is for row 0. */
  definitions: Definition[];
  values: Frames;
  /** Null unless they were asked for. */
  timestamps: Frames | null;
}

export interface Slice {
  /** The number of rows, which is at least 1. */
  length: number;
  /** Rising. It leaps where messages were lost, and from one boot to the next. */
  seq: Float64Array;
  boot: Float64Array;
  malformed: Float64Array;
  arrival: Float64Array;
  pulseId: Float64Array;
  /** The main header's timestamp. Both are NaN where it has none. */
  sec: Float64Array;
  ns: Float64Array;
  /** `checksumOf` each whole message. Null unless they were asked for. */
  checksum: Uint32Array | null;
  /** All names in the data header, from `row` on. The array mostly stays the same one while the names do. */
  names: { row: number; names: readonly string[] }[];
  /** The picked channels that any row lists. */
  columns: Column[];
  /** By row, the messages that have no columns, such as Array-1.0. They come whatever was picked, and list no names. */
  whole: Map<number, Packed>;
  /** The message memory that `large` and `whole` lie in. */
  held: Buffer[];
}

/** Whether a channel is wanted. Its answers are remembered for as long as the same function is passed. */
export type Picks = (name: string) => boolean;

export interface SliceLimits {
  rows: number;
  /** About how many bytes of frames. The first row always comes. */
  bytes: number;
  /** Whether the channels' timestamp frames are wanted. */
  timestamps: boolean;
  checksums: boolean;
}

export const frameAt = ({ bytes, offsets, large }: Frames, row: number): Buffer =>
  large.get(row) ?? bytes.subarray(offsets[row], offsets[row + 1]);
