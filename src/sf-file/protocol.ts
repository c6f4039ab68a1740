// What the main thread and the file worker say to each other.
import type { Channel } from "../bsread/channel.js";
import type { Asked, FileReport, Layout, StreamReport } from "./report.js";

export const FILE_COMPRESSIONS = ["none", "keep", "bitshuffle_lz4"] as const;

export interface FileOptions {
  compression: (typeof FILE_COMPRESSIONS)[number];
  layout: Layout;
  flushIntervalMs: number;
  /** Whether rows go to numbered parts, with the file itself as their master. */
  rolling: boolean;
}

export interface Head {
  asked: Asked;
  /** By their paths, such as `general/user`. */
  parameters: Record<string, string>;
}

/** A header's channels, with null for those that are not to be written. */
export type Selection = readonly (Channel | null)[];

/** Where a stream stands. Without parts, `part` is 0 and `inPart` covers all rows. */
export interface Standing {
  whole: StreamReport;
  part: number;
  inPart: StreamReport;
  /** For the parts after `part`, which hold no row of this stream. */
  beyond: StreamReport;
  /** No pulse id among the rows is above this. */
  highest: number;
}

/** Rows of this size are handed over, and their room handed back, one by one. */
export const LARGE_ROW_BYTES = 256 * 1024;

export interface RowRequest {
  type: "row";
  file: number;
  stream: number;
  part: number;
  selection: number;
  pulseId: number;
  nanoseconds: bigint;
  /** When the row was queued, on the clock of `sharedNow`. */
  queuedAt: number;
  /** The flattened message: at this offset of the shared memory, or in memory of its own. */
  place: number | ArrayBuffer;
  length: number;
  headBytes: number;
}

export type FileRequest =
  | { type: "open"; path: string; options: FileOptions; head: Head; streams: StreamReport[] }
  | { type: "progress"; head: Head; streams: Standing[] }
  | { type: "leave"; stream: number; standing: Standing; next: number }
  | { type: "close"; head: Head; streams: Standing[] };

export type Request =
  | RowRequest
  | (FileRequest & { file: number })
  | { type: "selection"; id: number; channels: Selection }
  | { type: "forget_selections" };

export interface Closed {
  report: FileReport;
  /** For each stream. */
  undecodable: number[];
  seconds: number;
  syncSeconds: number;
}

export type FileReply =
  { type: "opened" } | { type: "flushed"; rows: number; undecodable: number[] } | ({ type: "closed" } & Closed);

export type Reply =
  | (FileReply & { file: number })
  | { type: "ready" }
  | { type: "taken"; rows: number }
  | { type: "warning"; topic: string; text: string }
  | { type: "failed"; cause: string };

export interface WorkerSetup {
  memory: SharedArrayBuffer;
  /** Holds the number of the file whose close was last asked for, which a flush of it need not be finished for. */
  closing: Int32Array;
  loadFilter: boolean;
}

/** Milliseconds on a steady clock that all threads share. */
export const sharedNow = (): number => Number(process.hrtime.bigint()) / 1e6;
